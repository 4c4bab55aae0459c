"""Exact transport by POT's network simplex, made safe for forbidden links and wild costs."""

import os
import sys
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np

BACKEND_SWITCHES = [
    f"POT_BACKEND_DISABLE_{name}" for name in ("PYTORCH", "JAX", "CUPY", "TENSORFLOW")
]
FLOW_NOISE = 1e-14  # of the total: a smaller flow is rounding


@cache
def pot() -> ModuleType:
    """POT without the deep-learning libraries that it would load on sight.

    This copy is then hidden, so that a caller's own `import ot` still gets every backend.
    """
    if "ot" in sys.modules:
        return sys.modules["ot"]
    unset = [name for name in BACKEND_SWITCHES if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        return import_module("ot")
    finally:
        for name in unset:
            del os.environ[name]
        for name in [name for name in sys.modules if name.partition(".")[0] == "ot"]:
            del sys.modules[name]


def network_simplex(
    cost: np.ndarray, row_strengths: np.ndarray, col_strengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An optimal plan and the nodes' potentials, for finite costs between 0 and about 1."""
    total = row_strengths.sum()
    plan, log = pot().emd(
        row_strengths / total, col_strengths / col_strengths.sum(), cost, numItermax=2**62, log=True
    )
    if log["warning"]:
        raise RuntimeError(f"exact transport failed: {log['warning']}")
    # A node lighter than the noise keeps its flows, or it would have none.
    row, col = plan.nonzero()
    lighter_end = np.minimum(row_strengths[row], col_strengths[col]) / total
    noise = plan[row, col] < np.minimum(FLOW_NOISE, 1e-3 * lighter_end)
    plan[row[noise], col[noise]] = 0.0
    plan *= total
    return plan, np.concatenate((log["u"], log["v"]))


def cheapest_plan(
    cost: np.ndarray, row_strengths: np.ndarray, col_strengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An optimal plan, the potentials, and the links on which some optimal plan may have flow.

    The simplex resolves costs only to rounding of the largest. So high costs are capped, and the
    cap is raised until no flow takes a capped link. The strengths must be feasible.
    """
    row_least = cost.min(axis=1)
    reduced = cost - row_least[:, None]
    col_least = reduced.min(axis=0)
    reduced -= col_least
    allowed = np.isfinite(reduced)
    positive = allowed & (reduced > 0)
    highest = reduced.max(where=positive, initial=0.0) or 1.0
    cap = min(1e6 * reduced.min(where=positive, initial=highest), 2 * highest)
    cap = max(cap, min(100 * _low_quantile(reduced, positive), 2 * highest))
    while True:
        capped = np.minimum(reduced, cap)
        capped /= cap
        plan, potentials = network_simplex(capped, row_strengths, col_strengths)
        if not plan[capped == 1].any() or cap > 4 * highest * sum(cost.shape):
            break
        cap *= 30
    plan[~allowed] = 0.0
    rows = row_least.size
    capped -= potentials[:rows, None]
    capped -= potentials[rows:]
    rounding = 1e-15 * (sum(cost.shape) + (np.abs(row_least).max() + col_least.max()) / cap)
    tight = (capped <= min(rounding, 1e-9)) & (reduced < cap) | (plan > 0)
    return plan, potentials * cap + np.concatenate((row_least, col_least)), tight


def _low_quantile(reduced: np.ndarray, positive: np.ndarray) -> float:
    step = max(1, reduced.size // 10_007) | 1
    sample = reduced.ravel()[::step][positive.ravel()[::step]]
    return float(np.quantile(sample, 0.1)) if sample.size else 0.0
