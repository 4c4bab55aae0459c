"""The slow but sure way toward the solution: every point feasible, and every step down in f."""

import numpy as np

from subot.solver.newton.small_problem import SmallProblem
from subot.solver.passes.scanner import Scan, Scanner

MOST_STEPS = 100  # of Newton on the small problem, each of which may only halve a weight
SHORTEST = 1e-9


def descend(
    scanner: Scanner, small: SmallProblem, scan: Scan, tol: float, most_passes: int
) -> tuple[Scan, int]:
    """Go from a feasible scan until the error is under `tol`. Return the last, and the passes.

    The small problem is convex and has the true gradient, so its solution lies downhill.
    """
    passes, length = 0, 1.0
    while scan.error > tol and passes < most_passes:
        small.forget_factor()
        problem = scan.survey, scan.rates, scan.rates, tol
        step = small.solve(*problem, MOST_STEPS)
        if step is None or not _fall(scan, small.strengths, step) > 0:
            step = small.solve(*problem, 1)
        if step is None or not (fall := _fall(scan, small.strengths, step)) > 0:
            break
        length = min(1.0, 4 * length)
        while passes < most_passes:
            passes += 1
            trial = scanner.scan(scan.point.moved(length * step))
            feasible = trial is not None and trial.error < np.inf
            if trial and feasible and _fall(trial, small.strengths, step) > -0.5 * fall:
                scan = trial
                scanner.tighten(scan.listed, scan.point)
                break
            length /= 2
            if length < SHORTEST:
                return scan, passes
    return scan, passes


def _fall(scan: Scan, strengths: np.ndarray, step: np.ndarray) -> float:
    """How fast f falls along `step`."""
    return float((scan.mass - strengths) @ step)
