"""From single fits to mean curves and their transition points."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, make_interp_spline

AVERAGED = ("m_mst", "slope", "mean_cost", "mean_multiplier")
PEAK_SEARCH_POINTS = 4001


def spline(ln_beta_hat: np.ndarray, values: np.ndarray) -> BSpline:
    """Through values along the first axis. Quintic, so that the slope's peak is smooth too."""
    return make_interp_spline(ln_beta_hat, values, k=5 if len(ln_beta_hat) > 7 else 3)


def mean_curves(fits: pd.DataFrame) -> pd.DataFrame:
    """Means over seeds with their standard errors. `slope` is d m_MST / d ln β̂."""
    parts = []
    for key, ladders in _ladders(fits):
        grid = ladders.index.to_numpy()
        columns = {name: ladders[name].to_numpy() for name in AVERAGED if name != "slope"}
        columns["slope"] = spline(grid, columns["m_mst"])(grid, nu=1)
        curve = pd.DataFrame(key | {"ln_beta_hat": grid, "seeds": columns["m_mst"].shape[1]})
        for name in AVERAGED:
            curve[name] = columns[name].mean(axis=1)
            curve[f"{name}_err"] = pd.DataFrame(columns[name]).sem(axis=1)
        parts.append(curve)
    return pd.concat(parts, ignore_index=True)


def transition_points(fits: pd.DataFrame, resamples: int) -> pd.DataFrame:
    """Where each mean curve is steepest, with errors from a bootstrap over seeds.

    The values are NaN if the steepest point is an end of the grid, and the errors if there is only
    one seed.
    """
    rows = []
    for key, ladders in _ladders(fits):
        grid, shares = ladders.index.to_numpy(), ladders["m_mst"].to_numpy()
        seeds = shares.shape[1]
        counts = np.random.default_rng(0).multinomial(seeds, np.full(seeds, 1 / seeds), resamples)
        peak = steepest(grid, shares.mean(axis=1, keepdims=True))[:, 0]
        spread = np.full(3, np.nan)
        if seeds > 1:
            # The plain bootstrap is too narrow by this factor, which matters with few seeds.
            spread = steepest(grid, shares @ counts.T / seeds).std(axis=1) * np.sqrt(
                seeds / (seeds - 1)
            )
        row = key | {"seeds": seeds}
        for name, value, error in zip(("ln_beta_t", "m_t", "slope_max"), peak, spread, strict=True):
            row |= {name: value, f"{name}_err": error if np.isfinite(value) else np.nan}
        rows.append(row)
    return pd.DataFrame(rows)


def steepest(grid: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Place, value and slope at the steepest point of each column of `curves`."""
    fine, step = np.linspace(grid[0], grid[-1], PEAK_SEARCH_POINTS, retstep=True)
    smooth = spline(grid, curves)
    top = smooth(fine, nu=1).argmax(axis=0)
    value, slope, bend, twist = (smooth(fine, nu=nu)[top, np.arange(top.size)] for nu in range(4))
    with np.errstate(all="ignore"):
        offset = np.clip(np.nan_to_num(-bend / twist), -step, step)
    peaks = np.array([fine[top] + offset, value + slope * offset, slope + bend * offset / 2])
    return np.where((top == 0) | (top == fine.size - 1), np.nan, peaks)


def _ladders(fits: pd.DataFrame) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """For each scenario and size, the fits with ln β̂ down the rows and seeds across."""
    if not fits["converged"].all():
        raise ValueError("a fit that has not converged cannot enter an average")
    values = [name for name in AVERAGED if name != "slope"]
    for (scenario, size), group in fits.groupby(["scenario", "L"], sort=False):
        yield (
            {"scenario": scenario, "L": size},
            group.pivot(index="ln_beta_hat", columns="seed", values=values),
        )
