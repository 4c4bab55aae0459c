"""Fits a batch of instances along the β grid, reporting progress and surviving a kill."""

import json
import math
import time
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from subot.files import atomic
from subot.model.fit import Fit
from subot.model.problem import Problem
from subot.solver.exact.feasibility import pose
from subot.solver.fitter import ConvergenceWarning, Fitter, Options
from subot.solver.newton import path as newton
from subot.solver.newton.snapshot import restore, snapshot
from subot.study.instances import Instance

Row = dict[str, Any]
LOG_SECONDS = 1.0
# Only the first seeds are compared with the exact plan, so that it adds little to a study's time.
LARGEST_COMPARED, COMPARED_ROWS, FEWEST_COMPARED = 4096, 2048, 2


def describe(instance: Instance, ln_beta_hat: float, fit: Fit, problem: Problem) -> Row:
    """A row of the fits table. Raises if the fit has not converged."""
    if not fit.converged:
        raise ValueError(
            f"the fit of {instance.name}, L={instance.size}, seed={instance.seed}, "
            f"ln_beta_hat={ln_beta_hat:g} did not converge: its error is {fit.error:.2g}"
        )
    rows, cols = fit.row_multipliers, fit.col_multipliers
    # βU + s·t + σ·θ = L² gives the mean cost without another pass over the links.
    beta_energy = instance.size**2 - problem.row_strengths @ rows - problem.col_strengths @ cols
    return {
        "scenario": instance.name,
        "L": instance.size,
        "seed": instance.seed,
        "ln_beta_hat": ln_beta_hat,
        "m_mst": fit.mst_share,
        "error": fit.error,
        "converged": fit.converged,
        "mean_cost": float(beta_energy / (fit.beta * problem.row_strengths.sum())),
        "mean_multiplier": float(problem.mean_weight * (rows.mean() + cols.mean())),
    }


def quiet_fit(fitter: Fitter, ln_beta_hat: float) -> Fit:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return fitter.fit(math.exp(ln_beta_hat))  # `describe` turns a failure into an error


def is_compared(instance: Instance) -> bool:
    seeds = max(FEWEST_COMPARED, COMPARED_ROWS // instance.size)
    return instance.size <= LARGEST_COMPARED and instance.seed < seeds


def exact_links(problem: Problem, threads: int | None) -> np.ndarray | None:
    """Which links the exact plan uses, or None if that fit does not converge."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        optimum = Fitter(problem, Options(tol=1e-6, threads=threads)).fit(math.inf)
    return optimum.weights > 0 if optimum.converged else None


def tree_in_plan(fit: Fit, in_plan: np.ndarray | None) -> float:
    """The share of the tree's links that are in the exact plan."""
    return math.nan if in_plan is None else float(in_plan[fit.tree.rows, fit.tree.cols].mean())


@dataclass
class Batch:
    """The finished fits of a batch, and the solver's state after the last of them."""

    rows: list[Row] = field(default_factory=list)
    multipliers: list[np.ndarray] = field(default_factory=list)  # (t, θ) of the first rows
    state: list[np.ndarray] = field(default_factory=list)
    solve_seconds: float = 0.0

    def save(self, path: Path) -> None:
        record = json.dumps([self.rows, len(self.multipliers), self.solve_seconds])
        with atomic(path) as partial:
            np.savez(
                partial, np.frombuffer(record.encode(), np.uint8), *self.multipliers, *self.state
            )

    @staticmethod
    def load(path: Path) -> "Batch":
        """The batch as last saved, or an empty one."""
        try:
            with path.open("rb") as file, np.load(file) as saved:
                record, *arrays = saved.values()
        except FileNotFoundError:
            return Batch()
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            print(f"{path} is damaged ({error}), so the batch starts again", flush=True)
            return Batch()
        rows, kept, seconds = json.loads(record.tobytes())
        print(f"resuming after {len(rows)} finished fits", flush=True)
        return Batch(rows, arrays[:kept], arrays[kept:], seconds)


def climb(
    instances: Iterable[tuple[Instance, np.ndarray, np.ndarray]],
    grid: Sequence[float],
    options: Options,
    kept_seeds: int,
    checkpoint: Path,
    checkpoint_seconds: float,
) -> Batch:
    """Fit each (instance, strengths) at every ln β̂, keeping multipliers of the first seeds."""
    batch = Batch.load(checkpoint)
    saved_at = logged_at = time.monotonic()
    for number, (instance, rows, cols) in enumerate(instances):
        done = len(batch.rows) - number * len(grid)
        if done >= len(grid):
            continue
        fitter = Fitter(pose(instance.remade_costs(), rows, cols), options)
        in_plan = exact_links(fitter.problem, options.threads) if is_compared(instance) else None
        (solver,) = fitter.solvers
        if done and isinstance(solver, newton.Path):
            restore(solver, batch.state)
        for ln_beta_hat in grid[done:]:
            started = time.monotonic()
            fit = quiet_fit(fitter, ln_beta_hat)
            row = describe(instance, ln_beta_hat, fit, fitter.problem)
            batch.rows.append(row | {"tree_in_plan": tree_in_plan(fit, in_plan)})
            if number < kept_seeds:
                batch.multipliers.append(np.array([fit.row_multipliers, fit.col_multipliers]))
            now = time.monotonic()
            batch.solve_seconds += now - started
            if now - saved_at >= checkpoint_seconds and isinstance(solver, newton.Path):
                batch.state = snapshot(solver)
                batch.save(checkpoint)
                saved_at = time.monotonic()
            if now - logged_at >= min(LOG_SECONDS, checkpoint_seconds):
                logged_at = now
                print(
                    f"seed {instance.seed}, ln_beta_hat {ln_beta_hat:g} "
                    f"({grid.index(ln_beta_hat) + 1} of {len(grid)}): m_mst {fit.mst_share:.6f}, "
                    f"error {fit.error:.1e}, {batch.solve_seconds:.0f} s so far",
                    flush=True,
                )
        del fit, fitter, solver  # or two cost matrices would be held at once
    return batch
