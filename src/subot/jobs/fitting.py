"""Jobs that make instances and fit them."""

import resource
import sys
import time

import numpy as np
import psutil

from subot.files import atomic
from subot.jobs import Job
from subot.solver.fitter import Fitter, Options
from subot.study.distributions import Scenario
from subot.study.examples import example_fits
from subot.study.instances import Instance
from subot.study.ladder import climb, describe, quiet_fit
from subot.study.planning.settings import MAIN_SCENARIO
from subot.tables import read_arrow, write_table


def instances(job: Job) -> None:
    rows = []
    for seed in range(job.settings["first"], job.settings["last"] + 1):
        instance = _instance(job, seed)
        row_strengths, col_strengths = instance.strengths()
        recipe = {"seed": seed, "cost_key": f"{instance.cost_key:016x}"}
        rows.append(recipe | {"row_strengths": row_strengths, "col_strengths": col_strengths})
    write_table(job.outputs[0], rows, job.settings)


def batch(job: Job) -> None:
    fits, multipliers = job.outputs
    stored = (
        (
            _instance(job, row["seed"]),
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
    instance, ln_beta_hat = _instance(job, job.settings["seed"]), job.settings["ln_beta_hat"]
    problem = instance.problem(*instance.strengths())
    fit = quiet_fit(Fitter(problem, _options(job)), ln_beta_hat)
    row = describe(instance, ln_beta_hat, fit, problem) | {
        "beta": fit.beta,
        "row_strengths": problem.row_strengths,
        "col_strengths": problem.col_strengths,
        "row_multipliers": fit.row_multipliers,
        "col_multipliers": fit.col_multipliers,
    }
    write_table(job.outputs[0], [row], job.settings)


def cost_matrix(job: Job) -> None:
    with atomic(job.outputs[0]) as partial:
        np.save(partial, _instance(job, job.settings["seed"]).cost_matrix())


def examples(job: Job) -> None:
    scenario = job.settings["definition"] and Scenario(**job.settings["definition"])
    write_table(job.outputs[0], example_fits(MAIN_SCENARIO, scenario), job.settings)


def _instance(job: Job, seed: int) -> Instance:
    scenario = Scenario(**job.settings["definition"])
    return Instance(job.settings["scenario"], scenario, job.settings["L"], seed)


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
