"""From single fits to mean curves and their transition points."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, make_interp_spline

PEAK_SEARCH_POINTS = 4001
LEAST_SLOPE = 1e-4  # a lower peak may be no more than the fits' tolerance


class Ladder(NamedTuple):
    """One quantity of one scenario and size, with ln β̂ down the rows and seeds across."""

    scenario: str
    size: int
    grid: np.ndarray
    values: np.ndarray

    @property
    def seeds(self) -> int:
        return self.values.shape[1]

    @property
    def mean(self) -> np.ndarray:
        return self.values.mean(axis=1, keepdims=True)

    def bootstrap(self, measure: Callable[[np.ndarray], np.ndarray], resamples: int) -> Any:
        """The error of `measure`, which takes curves as columns. NaN if there is one seed."""
        seeds = self.seeds
        if seeds == 1:
            return np.nan
        counts = np.random.default_rng(0).multinomial(seeds, np.full(seeds, 1 / seeds), resamples)
        # The plain bootstrap is too narrow by this factor, which matters with few seeds.
        return measure(self.values @ counts.T / seeds).std(axis=1) * np.sqrt(seeds / (seeds - 1))


def ladders(fits: pd.DataFrame, quantity: str = "m_mst") -> Iterator[Ladder]:
    if not fits["converged"].all():
        raise ValueError("a fit that has not converged cannot enter an average")
    for (scenario, size), group in fits.groupby(["scenario", "L"], sort=False):
        table = group.pivot(index="ln_beta_hat", columns="seed", values=quantity)
        yield Ladder(scenario, size, table.index.to_numpy(), table.to_numpy())


def spline(places: np.ndarray, values: np.ndarray) -> BSpline:
    """Through values along the first axis. Quintic, so that the slope's peak is smooth too."""
    return make_interp_spline(places, values, k=5 if len(places) > 7 else 3)


def mean_curves(fits: pd.DataFrame) -> pd.DataFrame:
    """Means over seeds with their standard errors. `slope` is d m_MST / d ln β̂."""
    names = "m_mst", "mean_cost", "mean_multiplier"
    parts = (
        _averaged(
            shares,
            m_mst=shares.values,
            slope=spline(shares.grid, shares.values)(shares.grid, nu=1),
            mean_cost=costs.values,
            mean_multiplier=multipliers.values,
        )
        for shares, costs, multipliers in zip(*(ladders(fits, name) for name in names), strict=True)
    )
    return pd.concat(parts, ignore_index=True)


def heat_curves(fits: pd.DataFrame) -> pd.DataFrame:
    """The heat capacity of a link at fixed mean strengths, −β̂² d(U/W)/dβ̂."""
    parts = []
    for costs in ladders(fits, "mean_cost"):
        # U/W is linear in β̂ at one end and in 1/β̂ at the other, so a spline follows it far better
        # in z = β̂/(β̂ + middle) than in ln β̂.
        middle = np.exp(costs.grid.mean())
        z = 1 / (1 + middle * np.exp(-costs.grid))
        capacity = -middle * z[:, None] ** 2 * spline(z, costs.values)(z, nu=1)
        parts.append(_averaged(costs, heat_capacity=capacity))
    return pd.concat(parts, ignore_index=True)


def overlap_curves(fits: pd.DataFrame) -> pd.DataFrame:
    """The share of the tree's links that are in the exact plan, on the seeds that have it."""
    compared = ladders(fits.dropna(subset="tree_in_plan"), "tree_in_plan")
    parts = [_averaged(shares, tree_in_plan=shares.values) for shares in compared]
    if parts:
        return pd.concat(parts, ignore_index=True)
    no_rows = fits[["scenario", "L", "ln_beta_hat"]].head(0)
    return no_rows.assign(seeds=0, tree_in_plan=np.nan, tree_in_plan_err=np.nan)


def _averaged(ladder: Ladder, **quantities: np.ndarray) -> pd.DataFrame:
    key = {"scenario": ladder.scenario, "L": ladder.size}
    curve = pd.DataFrame(key | {"ln_beta_hat": ladder.grid, "seeds": ladder.seeds})
    for name, values in quantities.items():
        curve[name], curve[f"{name}_err"] = values.mean(axis=1), pd.DataFrame(values).sem(axis=1)
    return curve


def transition_points(fits: pd.DataFrame, resamples: int) -> pd.DataFrame:
    """Where each mean curve is steepest, with errors from a bootstrap over seeds.

    The values are NaN if the steepest point is an end of the grid or the curve is flat, and the
    errors if there is only one seed.
    """
    rows = []
    for ladder in ladders(fits):
        measure = partial(steepest, ladder.grid)
        peak = measure(ladder.mean)[:, 0]
        spread = np.where(np.isfinite(peak), ladder.bootstrap(measure, resamples), np.nan)
        row = {"scenario": ladder.scenario, "L": ladder.size, "seeds": ladder.seeds}
        for name, value, error in zip(("ln_beta_t", "m_t", "slope_max"), peak, spread, strict=True):
            row |= {name: value, f"{name}_err": error}
        rows.append(row)
    return pd.DataFrame(rows)


def steepest(grid: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Place, value and slope at the steepest point of each column of `curves`."""
    fine, step = np.linspace(grid[0], grid[-1], PEAK_SEARCH_POINTS, retstep=True)
    smooth = spline(grid, curves)
    top = smooth(fine, nu=1).argmax(axis=0)
    places, which = np.unique(top, return_inverse=True)
    value, slope, bend, twist = (
        smooth(fine[places], nu=nu)[which, np.arange(top.size)] for nu in range(4)
    )
    with np.errstate(all="ignore"):
        offset = np.clip(np.nan_to_num(-bend / twist), -step, step)
    peaks = np.array([fine[top] + offset, value + slope * offset, slope + bend * offset / 2])
    return np.where((top == 0) | (top == fine.size - 1) | (slope < LEAST_SLOPE), np.nan, peaks)
