"""The solver by itself: curves, single fits on hard costs, threads and growth with L."""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import subot
from benchmarks.measure import Result, agreement, medians, read_seconds, reads_per_beta
from benchmarks.problems import HARD_CASES, Case, case, curve, full_size, hard_case

READS = {  # must and aim
    "gaussian": (4.5, 3),
    "beta_cost": (4.5, 3),
    "lognormal": (6.5, 4),
    "powerlaw": (6.5, 4),
    "plane": (15, 8),
}


def curves() -> Iterator[Result]:
    for name, targets in READS.items():
        value, detail = reads_per_beta(case(name, full_size()), repeats=5)
        yield Result(f"Reads per β, {name}", value, *targets, detail=detail)


def hard_fits() -> Iterator[Result]:
    for name in HARD_CASES:
        subot.fit(*hard_case(name, 576), beta_hat=1e4)  # compiles
        problem = hard_case(name, full_size())
        for beta_hat in 100, 10_000:
            seconds, error = _timed_fit(problem, beta_hat)
            reads = seconds / read_seconds(problem)
            detail = f"{seconds:.2f} s, error {error:.0e} in float64"
            yield Result(
                f"Reads of one fit, {name}, β̂ = {beta_hat}", reads, 1500, 500, False, detail
            )


def _timed_fit(problem: Case, beta_hat: float) -> tuple[float, float]:
    """The seconds, and the error of the weights themselves."""
    fits = []
    (seconds,) = medians(
        lambda: fits.append(subot.fit(*problem, beta_hat=beta_hat, tol=1e-6)), repeats=1
    )
    sums = np.concatenate([fits[0].weights.sum(axis=axis) for axis in (1, 0)])
    error = np.abs(sums / np.concatenate(problem[1:]) - 1).max()
    if not error <= 1e-6:
        sys.exit(f"the fit at beta_hat={beta_hat:g} misses a strength by {error:g}")
    return seconds, error


def scaling() -> Iterator[Result]:
    size = full_size()
    problem, smaller = case("gaussian", size), case("gaussian", size // 4)
    fits = [partial(subot.fit, *problem, beta_hat=11, threads=threads) for threads in (1, 2)]
    same = agreement(fits[0]().row_multipliers, fits[1]().row_multipliers, 0)
    one, two = medians(*fits, repeats=7)
    detail = f"{one:.2f} s and {two:.2f} s at β̂ = 11; {same}"
    yield Result("Speed-up of one fit on two threads", one / two, 1.5, 1.8, True, detail)
    small, large = medians(lambda: curve(smaller), lambda: curve(problem), repeats=3)
    measure = f"Growth of a curve's time, L = {size // 4} to {size}"
    yield Result(measure, large / small, 16, detail=f"{small:.2f} s to {large:.2f} s")


ROWS = {"curves": curves, "hard": hard_fits, "scaling": scaling}
