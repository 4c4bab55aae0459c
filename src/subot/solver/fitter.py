"""Fits one problem at one β after another, each from the last."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from subot.model.fit import Fit
from subot.model.problem import Block, Problem
from subot.model.solution import Solution
from subot.optional import require_torch
from subot.solver.exact.optimum import solve_optimum
from subot.solver.newton.path import Path
from subot.solver.passes.devices import pass_maker


class ConvergenceWarning(UserWarning):
    """A fit stopped before it met its tolerance."""


class BlockSolver(Protocol):
    def solve(self, beta_hat: float, tol: float, max_iter: int) -> Solution: ...


@dataclass(frozen=True)
class Options:
    tol: float = 1e-9
    max_iter: int = 2000
    solver: Literal["newton", "sgd"] = "newton"
    device: str | None = None
    threads: int | None = None
    learning_rate: float = 0.1
    momentum: float = 0.9

    def __post_init__(self) -> None:
        rules = {
            "solver": (self.solver in ("newton", "sgd"), "'newton' or 'sgd'"),
            "tol": (0 < self.tol < 1, "between 0 and 1"),
            "max_iter": (self.max_iter >= 1, "at least 1"),
            "threads": (self.threads is None or self.threads >= 1, "at least 1"),
            "learning_rate": (0 < self.learning_rate < math.inf, "positive"),
            "momentum": (0 <= self.momentum < 1, "at least 0 and under 1"),
        }
        for name, (holds, rule) in rules.items():
            if not holds:
                raise ValueError(f"{name} must be {rule}, but is {getattr(self, name)!r}")


class Fitter:
    def __init__(self, problem: Problem, options: Options, start: np.ndarray | None = None) -> None:
        """`start` holds multipliers, rows then columns, for Algorithm 1 to resume from."""
        self.problem, self._options, self._start = problem, options, start
        if options.solver == "sgd":
            require_torch("solver='sgd'")
        self._make_passes = pass_maker(options.device, options.threads)

    @cached_property
    def solvers(self) -> list[BlockSolver]:
        return [self._solver_for(block) for block in self.problem.blocks]

    def fit(self, beta_hat: float, beta: float | None = None) -> Fit:
        """Pass `beta` too if that is what the caller gave, so that it comes back unrounded."""
        problem, tol, max_iter = self.problem, self._options.tol, self._options.max_iter
        potentials = None
        if math.isinf(beta_hat):
            parts, potentials = solve_optimum(
                problem, lambda face: Path(face, self._make_passes).solve(0.0, tol, max_iter)
            )
        else:
            solutions = [solver.solve(beta_hat, tol, max_iter) for solver in self.solvers]
            parts = list(zip(problem.blocks, solutions, strict=True))
        beta = beta_hat / problem.mean_weight if beta is None else beta
        measure = "perc_error" if self._options.solver == "sgd" else "error"
        fit = Fit(beta, beta_hat, True, problem, tuple(parts), potentials)
        if getattr(fit, measure) <= tol:
            return fit
        warnings.warn(
            f"the fit at beta_hat={beta_hat:g} did not converge: its {measure} is "
            f"{getattr(fit, measure):.2g}, above tol={tol:g} (max_iter={max_iter})",
            ConvergenceWarning,
            stacklevel=3,
        )
        return Fit(beta, beta_hat, False, problem, tuple(parts), potentials)

    def _solver_for(self, block: Block) -> BlockSolver:
        options, start = self._options, None
        if options.solver == "newton":
            return Path(block, self._make_passes)
        from subot.solver.sgd import GradientDescent

        if self._start is not None:
            nodes = np.concatenate((block.rows, self.problem.row_strengths.size + block.cols))
            start = self._start[nodes] * self.problem.mean_weight
            if not np.isfinite(start).all():
                raise ValueError("start must be finite at every node that has strength")
        return GradientDescent(
            block, options.device, options.learning_rate, options.momentum, start
        )
