"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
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
    return numba.njit(nogil=True, error_model="numpy", cache=True, **options)(function)


@intrinsic
def add_square(typing_context: Any, total: Any, value: Any) -> Any:
    """total + value², fused. LLVM would not fuse a square that is added to two sums."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, value = arguments
        kind = ir.FunctionType(value.type, [value.type] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [value.type], kind)
        return builder.call(fused, [value, value, total])

    return numba.float64(numba.float64, numba.float64), generate
