"""Takes a predicted point to the solution at its β: pass, solve the small problem, pass again."""

from typing import NamedTuple

import numpy as np

from subot.model.point import Point
from subot.solver.newton.anderson import Anderson
from subot.solver.newton.small_problem import SmallProblem
from subot.solver.passes.scanner import Scan, Scanner

PATIENCE = 6  # passes allowed without halving the error
LINEAR_ERROR = 0.05  # under this the far links respond linearly, and steps may be combined


class Correction(NamedTuple):
    scan: Scan | None  # the best feasible point met
    passes: int


def correct(
    scanner: Scanner, small: SmallProblem, point: Point, known: Point, tol: float, most_passes: int
) -> Correction:
    """Iterate from `point` until the true error is under `tol`, or progress stops.

    `known` is a feasible point nearby, whose rates stand in for those not yet to be trusted.
    """
    best = surveyed = None
    passes = 0
    mark, marked_at, leeway = np.inf, 0, 0.0
    mixer = Anderson(small.rows)
    while passes < most_passes:
        passes += 1
        scan = scanner.rescan(surveyed, point, leeway) if surveyed else None
        if scan is None:
            if surveyed:
                scanner.regroup(surveyed.listed, point)
            if (scan := (surveyed := scanner.scan(point))) is None:
                break
        if scan.error < (best.error if best else np.inf):
            best = scan
        if scan.error < mark / 2:
            mark, marked_at = scan.error, passes
        leeway = max(0.4 * tol, 0.02 * scan.error)
        finished = scan.error <= tol or passes - marked_at >= PATIENCE
        if not finished:
            if scan.error >= 1:
                small.forget_factor()
            step = small.solve(scan.survey, scan.rates, _start(scan, known), tol)
            if step is None:
                break
            if scan.error > LINEAR_ERROR:
                mixer = Anderson(small.rows)
            else:
                step = mixer.mix(step, scan.survey.far_stiffness)
            point = point.moved(step)
        if scan is surveyed and scanner.is_loose(scan):
            scanner.tighten(scan.listed, point)
        if finished:
            break
    return Correction(best, passes)


def _start(scan: Scan, known: Point) -> np.ndarray:
    """Positive rates for the small problem to start from."""
    if scan.error < 1:
        return scan.rates
    familiar = known.rates(scan.survey.near)
    return np.where(scan.rates > 0.5 * familiar, scan.rates, familiar)
