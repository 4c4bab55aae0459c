"""`fit` and `sweep`."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from subot.model.fit import Fit
from subot.model.inputs import as_array, one_of
from subot.solver.exact.feasibility import pose
from subot.solver.fitter import Fitter, Options


def fit(
    cost: Any,
    row_strengths: Any,
    col_strengths: Any,
    beta: float | None = None,
    *,
    beta_hat: float | None = None,
    tol: float = 1e-9,
    **options: Any,
) -> Fit:
    """Fit the ensemble with mean weights w = 1/(βC + t + θ) to the strengths.

    The model is that of Buffa et al., arXiv:2504.10444.

    Parameters
    ----------
    cost
        N×M costs, or `Distances`. `inf` forbids a link.
    row_strengths, col_strengths
        Non-negative, with equal totals. They are matched to the cost's labels if both have some.
        A strength under 1e-15 of the total counts as zero.
    beta, beta_hat
        Give one, from 0 to `inf`. β̂ = Kβ, where K is the mean weight of an allowed link.
    tol
        The largest relative miss of any strength; for `solver="sgd"`, the paper's `perc_error`.
    **options
        `max_iter`, `unstored`, `progress`, `device`, `threads` and `solver`; for `solver="sgd"`
        also `learning_rate`, `momentum` and `start`. See docs/api.md.

    Raises
    ------
    ValueError
        If the input is malformed, or no network on the allowed links has these strengths.

    Warns
    -----
    ConvergenceWarning
        If `tol` is not met. The fit then has `converged == False`.
    """
    name, value = one_of(beta=beta, beta_hat=beta_hat)
    (coupling,) = _couplings([value], name)
    fitter = _fitter(cost, row_strengths, col_strengths, tol=tol, **options)
    if name == "beta":
        return fitter.fit(coupling * fitter.problem.mean_weight, coupling)
    return fitter.fit(coupling)


def sweep(
    cost: Any,
    row_strengths: Any,
    col_strengths: Any,
    betas: Iterable[float] | None = None,
    *,
    beta_hats: Iterable[float] | None = None,
    tol: float = 1e-6,
    **options: Any,
) -> Iterator[Fit]:
    """Yield a fit for each of `betas` or `beta_hats`, each started from those before it.

    Any order works, and ascending order is fastest. The other arguments are those of `fit`.
    """
    name, values = one_of(betas=betas, beta_hats=beta_hats)
    couplings = _couplings(values, name)
    fitter = _fitter(cost, row_strengths, col_strengths, tol=tol, **options)
    if name == "betas":
        return (fitter.fit(beta * fitter.problem.mean_weight, beta) for beta in couplings)
    return (fitter.fit(beta_hat) for beta_hat in couplings)


def _couplings(values: Iterable[float], name: str) -> list[float]:
    couplings = [float(value) for value in values]
    for value in couplings:
        if not value >= 0:
            raise ValueError(f"{name} must be from 0 to inf, but got {value}")
    return couplings


def _fitter(
    cost: Any,
    row_strengths: Any,
    col_strengths: Any,
    start: Any = None,
    unstored: str | None = None,
    **options: Any,
) -> Fitter:
    checked = Options(**options)
    problem = pose(cost, row_strengths, col_strengths, unstored)
    if start is not None:
        if checked.solver != "sgd":
            raise ValueError("start is for solver='sgd'; use sweep to warm-start Newton")
        sides = [as_array(side, "start", 1) for side in start]
        if tuple(side.size for side in sides) != problem.costs.shape:
            raise ValueError(f"start must be (t, θ), with lengths {problem.costs.shape}")
        start = np.concatenate(sides)
    return Fitter(problem, checked, start)
