import numpy as np
import pytest
import torch
from oracles import problem
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

import subot
from subot import optional
from subot.solver.passes import pass_torch

FAKE = torch.device("cpu", 7)


class PretendGpu(TorchFunctionMode):
    """Treats tensors made on `FAKE` as a GPU's: they mix with no host data, and need `.cpu()`."""

    def __init__(self):
        super().__init__()
        self.sent = self.fetched = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        operands = [
            x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor | np.ndarray)
        ]
        places = {
            getattr(x, "on_gpu", False) for x in operands if isinstance(x, np.ndarray) or x.dim()
        }
        on_gpu = any(getattr(x, "on_gpu", False) for x in operands)
        assert len(places) < 2, f"{name} mixes host and device"
        assert not (on_gpu and name in ("numpy", "__array__")), (
            "a device tensor was read as an array"
        )
        result = function(*args, **kwargs)
        if name == "cpu":
            self.fetched += result.numel()
            return result.clone()
        if kwargs.get("device") == FAKE:
            self.sent += sum(x.size for x in operands if isinstance(x, np.ndarray))
            on_gpu = True
        for tensor in tree_leaves(result):
            if isinstance(tensor, torch.Tensor):
                tensor.on_gpu = on_gpu
        return result


@pytest.mark.parametrize(
    ("cost", "shape"), [("uniform", (300, 260)), ("plane", (140, 600)), ("ties", (5, 90))]
)
def test_the_torch_pass_gives_the_numba_answer(cost, shape):
    costs, rows, cols = problem(*shape, cost)
    costs[np.arange(5), np.arange(5)] = np.inf
    sweeps = (
        subot.sweep(costs, rows, cols, beta_hats=[0, 3, 1e6, np.inf], tol=1e-10, device=device)
        for device in (None, "cpu")
    )
    for numba, other in zip(*sweeps, strict=True):
        np.testing.assert_allclose(other.weights, numba.weights, rtol=1e-5, atol=1e-9)
        assert other.mst_share == pytest.approx(numba.mst_share, abs=1e-9)


def test_host_and_device_never_mix_and_the_costs_go_over_once(monkeypatch):
    monkeypatch.setattr(pass_torch, "MARKS_PER_SYNC", 200_000)
    case = problem(900, strengths="equal")
    with PretendGpu() as gpu:
        fit = subot.fit(*case, beta_hat=2, device=FAKE)
    assert fit.mst_share == pytest.approx(subot.fit(*case, beta_hat=2).mst_share)
    assert case[0].size <= gpu.sent < 1.2 * case[0].size
    assert 0 < gpu.fetched < case[0].size


def test_the_pretend_gpu_catches_a_tensor_left_on_the_host(monkeypatch):
    monkeypatch.setattr(
        pass_torch.TorchPasses, "_upload", lambda self, array: torch.as_tensor(array)
    )
    with PretendGpu(), pytest.raises(AssertionError, match="mixes host and device"):
        subot.fit(*problem(20), beta=1, device=FAKE)


@pytest.mark.parametrize("device", ["cuda:99", "abacus", "meta"])
def test_a_missing_device_is_named(device):
    with pytest.raises(ValueError, match=f"'{device}' is not available"):
        subot.fit(*problem(3), beta=1, device=device)


def test_a_device_without_float64_is_named():
    class NoDoubles(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            if (kwargs or {}).get("dtype") == torch.float64:
                raise TypeError("this backend has no float64")
            return function(*args, **(kwargs or {}))

    with NoDoubles(), pytest.raises(ValueError, match="'cpu' has no float64"):
        subot.fit(*problem(3), beta=1, device="cpu")


@pytest.mark.parametrize("options", [{"device": "cpu"}, {"solver": "sgd"}])
def test_without_torch_the_message_says_how_to_install_it(options, monkeypatch):
    monkeypatch.setattr(optional, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"pip install torch|make torch"):
        subot.fit(*problem(3), beta=1, **options)


@pytest.mark.parametrize("beta_hat", [0, 3])
def test_algorithm_1_agrees_with_newton(beta_hat):
    cost, rows, cols = problem(24, 30)
    cost[0, 0] = np.inf
    sgd = subot.fit(
        cost - 1, rows, cols, beta_hat=beta_hat, solver="sgd", tol=1e-7, max_iter=20_000
    )
    newton = subot.fit(cost, rows, cols, beta_hat=beta_hat)
    np.testing.assert_allclose(sgd.weights, newton.weights, rtol=1e-4)
    assert sgd.mst_share == pytest.approx(newton.mst_share, abs=1e-5)
    missed = (
        np.abs(sgd.weights.sum(axis=1) - rows).sum() + np.abs(sgd.weights.sum(axis=0) - cols).sum()
    )
    assert sgd.perc_error == pytest.approx(missed / 2 / rows.sum(), rel=1e-4)


def test_algorithm_1_resumes_from_saved_multipliers():
    case, options = problem(24, strengths="equal"), {"beta_hat": 2, "solver": "sgd", "tol": 1e-3}
    fit, rounds = None, 0
    with pytest.warns(subot.ConvergenceWarning):
        while not (fit and fit.converged) and rounds < 50:
            start = fit and (fit.row_multipliers, fit.col_multipliers)
            fit, rounds = subot.fit(*case, **options, max_iter=20, start=start), rounds + 1
    assert fit.converged
    assert rounds > 1
