"""The effects of a gravity model's terms, with errors that assume nothing about the scatter."""

from typing import Any

import numpy as np
import pandas as pd

from subot.networks.models.curvature import Curvature
from subot.networks.models.gravity import Gravity
from subot.networks.models.node_terms import components

CURVE_POINTS = 120


def spare_links(fit: Gravity) -> int:
    """The degrees of freedom: the fitted links, less the parameters."""
    row_part, col_part = components(fit.shares > 0)
    nodes = np.count_nonzero(row_part >= 0) + np.count_nonzero(col_part >= 0)
    parts = np.unique(row_part[row_part >= 0]).size
    return int(np.count_nonzero(fit.shares) - (nodes - parts) - fit.free.sum())


def robust_covariance(fit: Gravity, curvature: Curvature, flows: np.ndarray) -> np.ndarray:
    """The sandwich estimate (HC1). NaN if there are no more links than parameters."""
    meat = np.zeros((fit.terms.size,) * 2)
    for rows in fit.terms.row_chunks():
        scores = curvature.residuals(rows) * (flows[rows] / fit.total - fit.shares[rows])
        scores = scores.reshape(len(meat), -1)
        meat += scores @ scores.T
    bread, spare = curvature.inverse(fit.free), spare_links(fit)
    return bread @ meat @ bread * (np.count_nonzero(fit.shares) / spare if spare > 0 else np.nan)


def term_table(fit: Gravity, covariance: np.ndarray) -> list[dict[str, Any]]:
    """Each term's effect on ln w. Those of a learnt shape mean nothing one by one."""
    terms, table = fit.terms, []
    for name, place in terms.named.items():
        if terms.shape.name == "learnt" and name not in terms.covariates:
            continue
        status, effect = "estimated", fit.effects[place]
        stderr = np.sqrt(np.maximum(covariance[place, place], 0))
        if fit.runaway[place]:
            status, effect, stderr = "separating", fit.runaway[place] * np.inf, np.nan
        elif not fit.free[place]:
            status, effect, stderr = "collinear", np.nan, np.nan
        table.append(
            {"name": name, "effect": float(effect), "stderr": float(stderr), "status": status}
        )
    return table


def shape_curve(fit: Gravity, covariance: np.ndarray, flows: np.ndarray) -> pd.DataFrame:
    """The effect of the cost on ln w, against that of the median cost of a unit of flow.

    It spans the costs of the links in use, and is empty if the fit does not fix it.
    """
    terms, own, used = fit.terms, fit.terms.of_shape, flows > 0
    step = 1 + np.count_nonzero(used) // 2**20
    costs = terms.cost[used]
    median = np.quantile(costs[::step], 0.5, method="inverted_cdf", weights=flows[used][::step])
    levels = np.linspace(0, 1, CURVE_POINTS // 2)
    even = np.linspace(costs.min(), costs.max(), levels.size)
    grid = np.unique(np.r_[np.quantile(costs[::step], levels**2), even, median])
    values = np.empty((own.stop, grid.size))
    terms.shape.fill(grid, values)
    values -= values[:, grid == median]
    variance = np.einsum("kg,kl,lg->g", values, covariance[own, own], values)
    curve = pd.DataFrame(
        {"cost": grid, "effect": fit.effects[own] @ values, "stderr": np.sqrt(variance.clip(0))}
    )
    return curve if fit.free[0] and not fit.runaway[0] else curve[:0]
