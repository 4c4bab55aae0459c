"""Jobs that make instances."""

import numpy as np

from subot.files import atomic
from subot.jobs import Job
from subot.study.distributions import Scenario
from subot.study.instances import Instance
from subot.tables import write_table


def batch(job: Job) -> None:
    rows = []
    for seed in range(job.settings["first"], job.settings["last"] + 1):
        made = instance(job, seed)
        row_strengths, col_strengths = made.strengths()
        recipe = {"seed": seed, "cost_key": f"{made.cost_key:016x}"}
        rows.append(recipe | {"row_strengths": row_strengths, "col_strengths": col_strengths})
    write_table(job.outputs[0], rows, job.settings)


def cost_matrix(job: Job) -> None:
    with atomic(job.outputs[0]) as partial:
        np.save(partial, instance(job, job.settings["seed"]).cost_matrix())


def instance(job: Job, seed: int) -> Instance:
    scenario = Scenario(**job.settings["definition"])
    return Instance(job.settings["scenario"], scenario, job.settings["L"], seed)
