"""The job that fits the small networks of figures 1 to 3."""

from subot.jobs import Job
from subot.study.distributions import Scenario
from subot.study.examples import example_fits
from subot.study.planning.settings import MAIN_SCENARIO
from subot.tables import write_table


def fit(job: Job) -> None:
    scenario = job.settings["definition"] and Scenario(**job.settings["definition"])
    write_table(job.outputs[0], example_fits(MAIN_SCENARIO, scenario), job.settings)
