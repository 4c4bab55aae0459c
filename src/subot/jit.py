"""The one way kernels are compiled."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from llvmlite.binding import get_host_cpu_name
from numba.extending import intrinsic


def kernel(function: Callable[..., Any]) -> Any:
    """Compile with strict IEEE arithmetic."""
    return _compile(function, fastmath=False)


def inlined_kernel(function: Callable[..., Any]) -> Any:
    """A strict kernel for the body of a loop that must vectorise."""
    return _compile(function, fastmath=False, forceinline=True)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """Compile with sums free to be reordered, so that they vectorise. `inf` stays meaningful."""
    return _compile(function, fastmath={"reassoc", "nsz", "contract"})


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    folder, users_folder = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return numba.njit(nogil=True, error_model="numpy", cache=bool(folder), **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


@cache
def _cache_folder() -> Path | None:
    """A writable folder named for all the kernels' source and for this processor, if there is one.

    numba's own check misses an edit to a kernel that another file calls, and its index can mix up
    two kinds of processor that fill one folder at the same moment.
    """
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    digest = hashlib.sha256(b"".join(source for source in sources if b"kernel\n" in source))
    digest.update(f"{numba.__version__}{get_host_cpu_name()}".encode())
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folder = Path(numba.config.CACHE_DIR or home_cache, "subot", digest.hexdigest()[:16])
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else None


@intrinsic
def add_square(typing_context: Any, total: Any, value: Any) -> Any:
    """total + value², fused. LLVM would not fuse a square that is added to two sums."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, value = arguments
        kind = ir.FunctionType(value.type, [value.type] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [value.type], kind)
        return builder.call(fused, [value, value, total])

    return numba.float64(numba.float64, numba.float64), generate
