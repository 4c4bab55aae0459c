"""Jobs that fit instances."""

import resource
import sys
import time

import numpy as np
import psutil

from subot.jobs import Job
from subot.jobs.instances import instance
from subot.solver.exact.feasibility import pose
from subot.solver.fitter import Fitter, Options
from subot.study.ladder import climb, describe, quiet_fit
from subot.tables import read_arrow, write_table


def batch(job: Job) -> None:
    fits, multipliers = job.outputs
    stored = (
        (
            instance(job, row["seed"]),
            np.array(row["row_strengths"]),
            np.array(row["col_strengths"]),
        )
        for row in read_arrow(job.inputs[0]).to_pylist()
    )
    kept = job.settings["kept"]
    checkpoint = fits.with_suffix(f".kept{kept}.npz")
    interval = job.options["checkpoint_seconds"]
    done = climb(stored, job.settings["ln_beta_hat"], _options(job), kept, checkpoint, interval)
    with_multipliers = [
        row | {"row_multipliers": pair[0], "col_multipliers": pair[1]}
        for row, pair in zip(done.rows, done.multipliers, strict=False)
    ]
    write_table(multipliers, with_multipliers, job.settings)
    write_table(fits, done.rows, job.settings, usage=_usage(done.solve_seconds))
    for stale in fits.parent.glob(f"{fits.stem}.kept*.npz"):
        stale.unlink()


def single(job: Job) -> None:
    made, ln_beta_hat = instance(job, job.settings["seed"]), job.settings["ln_beta_hat"]
    problem = pose(made.remade_costs(), *made.strengths())
    fit = quiet_fit(Fitter(problem, _options(job)), ln_beta_hat)
    row = describe(made, ln_beta_hat, fit, problem) | {
        "beta": fit.beta,
        "row_strengths": problem.row_strengths,
        "col_strengths": problem.col_strengths,
        "row_multipliers": fit.row_multipliers,
        "col_multipliers": fit.col_multipliers,
    }
    write_table(job.outputs[0], [row], job.settings)


def _options(job: Job) -> Options:
    device, max_iter = job.options["device"], job.options["max_iter"]
    return Options(**job.settings["options"], device=device, max_iter=max_iter, threads=job.threads)


def _usage(solve_seconds: float) -> dict[str, float]:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "solve_seconds": solve_seconds,
        "job_seconds": time.time() - psutil.Process().create_time(),
        "cpu_seconds": time.process_time(),
        "peak_mb": peak / 1e6 * (1 if sys.platform == "darwin" else 1024),
    }
