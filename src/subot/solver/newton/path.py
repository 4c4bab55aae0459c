"""Follows the solution of one block along β, from β = 0 or from the last β solved."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from subot.model.point import ZERO_BETA, Point
from subot.model.problem import Block
from subot.model.solution import Solution
from subot.solver.newton import dense
from subot.solver.newton.cold_start import cost_offsets, guess_at_zero
from subot.solver.newton.corrector import correct
from subot.solver.newton.predictor import MOST_POINTS, Extrapolation, Solved
from subot.solver.newton.small_problem import SmallProblem
from subot.solver.passes.devices import PassMaker
from subot.solver.passes.groups import SAMPLED_COLUMNS, group_of_each_row, group_rows
from subot.solver.passes.scanner import Scan, Scanner

WAYPOINT_TOL = 0.03  # for a β that is only passed through
EXACT_WAYPOINT_TOL = 1e-5  # the same on hard costs, where only close points extrapolate
SHORTEST_STRIDE, LONGEST_STRIDE = 0.3, 3.0  # in ln β
MOST_PASSES = 60  # at one β, before a shorter stride or the exact Hessian is tried
HANDOVER_TOL = 0.2  # from here the exact Hessian needs only a few steps
RESOLVED = 1e17  # β̂ times one of the smaller costs; past this, rounding outweighs the rates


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
        group = group_of_each_row(groups)
        self.scanner = Scanner(make_passes(block.costs, groups), self._strengths, group)
        self.small = SmallProblem(self._strengths, group)
        self.progress = Progress()
        self._budget = 0

    def solve(self, beta_hat: float, tol: float, max_iter: int) -> Solution:
        """The solution at β̂, or the best point found in `max_iter` passes and exact steps."""
        beta, self._budget = max(beta_hat, ZERO_BETA), max_iter
        if beta > self._greatest_beta:
            raise ValueError(
                f"beta_hat={beta_hat:g} is beyond what float64 resolves for these costs: "
                f"the limit is {self._greatest_beta:.2g}. Use inf for the optimum"
            )
        if beta < self._beta / 3:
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
        beta, known = self._next_beta(progress.last, goal), progress.last.point
        if beta != goal:
            tol = max(tol, EXACT_WAYPOINT_TOL if progress.needs_exact_hessian else WAYPOINT_TOL)
        if known.beta == ZERO_BETA:
            start = Point.at(beta, known.multipliers + beta * self._offsets)
            self.scanner.shortlist = None  # it was chosen blind to the costs
            self._settle(start, start, tol)
        else:
            self._settle(self._predict(progress.last, beta), known, tol)

    def _next_beta(self, last: Scan, goal: float) -> float:
        beta, stride = last.point.beta, self.progress.stride
        if self._budget <= 0:
            return goal
        if beta == ZERO_BETA:
            # Uneven strengths give small rates, which feel the cost sooner.
            small_rate = math.sqrt(np.clip(last.limits.min(), 1e-6, 1.0))
            first = 0.5 * stride**2 * small_rate / self._cost_scale
            return goal if goal < 1.5 * first else first
        distance = math.log(goal / beta)
        strides = math.ceil(abs(distance) / stride - 1e-9)
        return goal if strides <= 1 else beta * math.exp(distance / strides)

    def _predict(self, last: Scan, beta: float) -> Point:
        """Extrapolate, then solve the small problem on extrapolated far sums, with no pass."""
        solved = self.progress.solved
        usable = solved[1:] if len(solved) > 2 and solved[0].point.beta == ZERO_BETA else solved
        extrapolation = Extrapolation.to(beta, usable)
        point = extrapolation.point()
        if len(extrapolation.solved) < 3 or self.progress.needs_exact_hessian:
            return point
        survey, start = extrapolation.survey(last.survey)
        step = self.small.solve(survey, point.rates(survey.near), start, WAYPOINT_TOL)
        return point if step is None else point.moved(step)

    def _settle(self, start: Point, known: Point, tol: float) -> None:
        """Solve at the β of `start`, given a feasible point `known` at this β or a close one."""
        progress, scan = self.progress, None
        rough = max(tol, HANDOVER_TOL) if progress.needs_exact_hessian else tol
        if self._budget > 0:
            most = min(MOST_PASSES, self._budget)
            scan, passes = correct(self.scanner, self.small, start, known, rough, most)
            self._budget -= passes
            if scan and scan.error <= tol:
                self._accept(scan, easy=passes <= 2)
                return
            lost = scan is None or scan.error > HANDOVER_TOL
            if lost and start.beta != self._beta and progress.stride > SHORTEST_STRIDE:
                progress.stride /= 2
                return
        point, steps = scan.point if scan else dense.made_feasible(self._costs, start, known), 0
        if min(self._costs.shape) <= dense.LONGEST_SHORT_SIDE and self._budget > 0:
            point, steps = dense.newton(self._costs, self._strengths, point, tol / 2, self._budget)
            self._budget -= steps
            progress.needs_exact_hessian = start.beta != ZERO_BETA
        self._accept(self.scanner.scan_feasible(point), easy=steps <= 6)

    @property
    def _beta(self) -> float:
        return self.progress.last.point.beta if self.progress.last else ZERO_BETA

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
    def _greatest_beta(self) -> float:
        sizes = np.abs(self._sample[:: 1 + self._rows // 64]).ravel()
        sizes = np.sort(sizes[(sizes > 0) & (sizes < np.inf)])
        return RESOLVED / float(sizes[sizes.size // 20]) if sizes.size else RESOLVED

    @cached_property
    def _offsets(self) -> np.ndarray:
        return cost_offsets(self.scanner, self._rows, self._strengths.size)

    @cached_property
    def _cost_scale(self) -> float:
        """The mean cost once row and column terms are taken out: 1/β̂ where cost starts to tell."""
        offsets = self._offsets
        reduced = self._sample + offsets[: self._rows, None] + offsets[self._rows + self._sampled]
        return max(float(reduced.mean(where=np.isfinite(reduced))), 1e-100)
