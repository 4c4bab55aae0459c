"""torch, which only GPUs and Algorithm 1 need."""

import shlex
import sys
from importlib.util import find_spec
from pathlib import Path


def require_torch(feature: str) -> None:
    if find_spec("torch") is None:
        set_up_by_make = Path(sys.prefix, "installed").exists()
        pip = f"{shlex.quote(sys.executable)} -m pip install torch"
        raise ImportError(
            f"{feature} needs PyTorch, which is not installed. Add it with "
            f"`{'make torch' if set_up_by_make else pip}`"
        )
