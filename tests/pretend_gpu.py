"""A stand-in for a GPU, which counts what would cost time on a real one."""

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

FAKE = torch.device("cpu", 7)
WAITING = {"cpu", "nonzero", "item", "tolist", "masked_select", "unique"} | {
    f"__{name}__" for name in ("bool", "int", "float", "index")
}


class PretendGpu(TorchFunctionMode):
    """Treats tensors made on `FAKE` as a GPU's: they mix with no host data, and need `.cpu()`.

    An operation is a call that makes or changes data there, or moves it, so a view is none.
    A wait is a call that cannot return before the device has finished its work.
    """

    def __init__(self):
        super().__init__()
        self.operations = self.waits = self.sent = self.fetched = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        operands = [
            x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor | np.ndarray)
        ]
        there = [x for x in operands if getattr(x, "on_gpu", False)]
        assert not there or all(x.ndim == 0 or getattr(x, "on_gpu", False) for x in operands), (
            f"{name} mixes host and device"
        )
        assert not (there and name in ("numpy", "__array__")), (
            "a device tensor was read as an array"
        )
        versions = [x._version for x in there]
        result = function(*args, **kwargs)
        arrives = kwargs.get("device") == FAKE and not there
        if not (there or arrives):
            return result

        if arrives and operands:
            self.sent += sum(int(np.prod(x.shape)) for x in operands)
            self.waits += not kwargs.get("non_blocking")
        masked = name == "__getitem__" and any(x.dtype == torch.bool for x in there[1:])
        self.waits += name in WAITING or masked
        made = [x for x in tree_leaves(result) if isinstance(x, torch.Tensor)]
        fresh = {*map(_memory, made)} - {*map(_memory, there)}
        changed = versions != [x._version for x in there]
        self.operations += bool(fresh or changed or name in WAITING)
        if name == "cpu":
            self.fetched += result.numel()
            return result.clone()
        for tensor in made:
            tensor.on_gpu = True
        return result


def _memory(tensor):
    return tensor.untyped_storage().data_ptr()
