"""Arithmetic that the CPU's kernels share, compiled for float64 or float32."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, overload

from subot.model.point import compiled_rate


@intrinsic
def multiply_add(typing_context: Any, a: Any, b: Any, total: Any) -> Any:
    """total + ab, fused. LLVM would not fuse a product that goes into two sums."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [arguments[0].type], kind)
        return builder.call(fused, arguments)

    return total(total, total, total), generate


def link_rate(beta: float, cost: float, coarse_sum: float, fine_sum: float) -> float:
    """`rate`, in kernels. A float32 cost is too rough to need the fine parts, and skips them."""
    raise NotImplementedError


@overload(link_rate)
def _link_rate_for_types(beta, cost, coarse_sum, fine_sum):  # type: ignore[no-untyped-def]
    if cost == numba.float32:
        return lambda beta, cost, coarse_sum, fine_sum: multiply_add(beta, cost, coarse_sum)
    return lambda beta, cost, coarse_sum, fine_sum: compiled_rate(beta, cost, coarse_sum, fine_sum)
