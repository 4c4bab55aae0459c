"""Follows the solution of one block along β, from β = 0 or from the last β solved."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from subot.model.point import ZERO_BETA, Point
from subot.model.problem import Block
from subot.model.solution import Solution
from subot.solver import dense
from subot.solver.cold_start import cost_offsets, guess_at_zero
from subot.solver.corrector import correct
from subot.solver.devices import PassMaker
from subot.solver.groups import SAMPLED_COLUMNS, group_rows
from subot.solver.predictor import MOST_POINTS, Extrapolation, Solved
from subot.solver.scanner import Scan, Scanner
from subot.solver.small_problem import SmallProblem

WAYPOINT_TOL = 0.03  # for a β that is only passed through
SHORTEST_STRIDE, LONGEST_STRIDE = 0.1, 3.0  # in ln β
MOST_PASSES = 60  # at one β, before a shorter stride or the exact Hessian is tried


@dataclass
class Progress:
    """What the next β depends on, beside the scanner's shortlist and the preconditioner's kind."""

    solved: list[Solved] = field(default_factory=list)
    last: Scan | None = None
    stride: float = 1.0
    needs_exact_hessian: bool = False


class Path:
    def __init__(self, block: Block, make_passes: PassMaker) -> None:
        self._costs, self._strengths, self._rows = block.costs, block.strengths, block.rows.size
        cols = block.cols.size
        self._sampled = np.unique(np.linspace(0, cols - 1, SAMPLED_COLUMNS).astype(int))
        self._sample = block.costs.columns(self._sampled)
        groups = group_rows(self._sample, self._strengths[: self._rows])
        self.scanner = Scanner(make_passes(block.costs, groups), self._strengths, self._rows)
        self.small = SmallProblem(self._strengths, groups)
        self.progress = Progress()
        self._budget = 0

    def solve(self, beta_hat: float, tol: float, max_iter: int) -> Solution:
        """The solution at β̂, or the best point found in `max_iter` passes and exact steps."""
        beta, self._budget = max(beta_hat, ZERO_BETA), max_iter
        if self.progress.last and beta < self.progress.last.point.beta / 3:
            self.progress = Progress()
        while self.progress.last is None or self.progress.last.point.beta != beta:
            self._advance(beta, tol)
        if self.progress.last.error > tol and self._budget > 0:
            self._settle(self.progress.last.point, self.progress.last.point, tol)
        scan = self.progress.last
        return Solution(scan.point, scan.mass, self.scanner.tree(scan))

    def _advance(self, goal: float, tol: float) -> None:
        """Take one stride toward `goal`, or shorten the stride."""
        progress = self.progress
        self.small.forget_factor()
        if progress.last is None:
            start = guess_at_zero(self._strengths[: self._rows], self._strengths[self._rows :])
            self._settle(start, start, tol if goal == ZERO_BETA else max(tol, WAYPOINT_TOL))
            return
        beta, known = self._next_beta(progress.last.point.beta, goal), progress.last.point
        tol = tol if beta == goal else max(tol, WAYPOINT_TOL)
        if known.beta == ZERO_BETA:
            start = Point.at(beta, known.multipliers + beta * self._offsets)
            self._settle(start, start, tol)
        else:
            self._settle(self._predict(progress.last, beta, tol), known, tol)

    def _next_beta(self, beta: float, goal: float) -> float:
        stride = self.progress.stride
        if self._budget <= 0:
            return goal
        if beta == ZERO_BETA:
            return min(goal, 0.2 * math.exp(stride) / self._cost_scale)
        distance = math.log(goal / beta)
        strides = math.ceil(abs(distance) / stride - 1e-9)
        return goal if strides <= 1 else beta * math.exp(distance / strides)

    def _predict(self, last: Scan, beta: float, tol: float) -> Point:
        """Extrapolate, then solve the small problem on extrapolated far sums, which needs no pass."""
        solved = self.progress.solved
        usable = solved[1:] if len(solved) > 2 and solved[0].point.beta == ZERO_BETA else solved
        extrapolation = Extrapolation.to(beta, usable)
        point = extrapolation.point()
        if len(extrapolation.solved) < 3 or self.progress.needs_exact_hessian:
            return point
        survey, start = extrapolation.survey(last.survey)
        step = self.small.solve(survey, point.rates(survey.near), start, tol)
        return point if step is None else point.moved(step)

    def _settle(self, start: Point, known: Point, tol: float) -> None:
        """Solve at the β of `start`, given a feasible point `known` at this β or a close one."""
        progress, scan = self.progress, None
        if not progress.needs_exact_hessian and self._budget > 0:
            most = min(MOST_PASSES, self._budget)
            scan, passes = correct(self.scanner, self.small, start, known, tol, most)
            self._budget -= passes
            if scan and scan.error <= tol:
                self._accept(scan, easy=passes <= 2)
                return
            lost = scan is None or scan.error > WAYPOINT_TOL
            if lost and known.beta != start.beta and progress.stride > SHORTEST_STRIDE:
                progress.stride = min(progress.stride, abs(math.log(start.beta / known.beta))) / 2
                return
        point, steps = scan.point if scan else dense.made_feasible(self._costs, start, known), 0
        if min(self._costs.shape) <= dense.LONGEST_SHORT_SIDE and self._budget > 0:
            point, steps = dense.newton(self._costs, self._strengths, point, tol / 2, self._budget)
            self._budget -= steps
            if not progress.needs_exact_hessian and known.beta != ZERO_BETA:
                progress.needs_exact_hessian, progress.stride = True, 1.0
            elif steps > 8:
                progress.stride = max(progress.stride / 2, 0.5)
        self._accept(self.scanner.scan_feasible(point), easy=steps <= 4)

    def _accept(self, scan: Scan, easy: bool) -> None:
        progress = self.progress
        # A point too close to the new one would make the extrapolation ill-conditioned.
        apart = [
            each
            for each in progress.solved
            if abs(math.log(each.point.beta / scan.point.beta)) > 1e-3
        ]
        progress.solved = [*apart, Solved(scan.point, scan.mass)][-MOST_POINTS:]
        progress.last = scan
        if easy and apart:
            progress.stride = min(1.5 * progress.stride, LONGEST_STRIDE)

    @cached_property
    def _offsets(self) -> np.ndarray:
        return cost_offsets(self.scanner.passes, self._rows, self._strengths.size)

    @cached_property
    def _cost_scale(self) -> float:
        """The mean cost once row and column terms are taken out: 1/β̂ where cost starts to tell."""
        offsets = self._offsets
        reduced = self._sample + offsets[: self._rows, None] + offsets[self._rows + self._sampled]
        return max(float(reduced.mean(where=np.isfinite(reduced))), 1e-100)
