import json
import shlex
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError

ROOT = Path(str(workflow.current_basedir)).resolve().parents[1]
ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")

# Jobs run the Python that runs Snakemake, unless conda gives them another.
uses_conda = any(
    method.name == "CONDA" for method in workflow.deployment_settings.deployment_method
)
PYTHON = "python" if uses_conda else shlex.quote(sys.executable)
if (ROOT / "src" / "subot").is_dir():  # a checkout runs its own source
    sys.path.insert(0, str(ROOT / "src"))
    PYTHON = f"PYTHONPATH={shlex.quote(str(ROOT/ 'src'))} {PYTHON}"

from subot.study.planning import resources as needs
from subot.study.planning.plan import Plan, digest
from subot.study.planning.settings import MAIN_SCENARIO, NAME_PATTERN, checked


def plan_for(config):
    # A profile that gives the fits a GPU should see it used, whatever --config replaces.
    asks_for_gpu = "gpu" in workflow.resource_settings.overwrite_resources.get("fit", {})
    try:
        return Plan(checked(({"device": "cuda"} if asks_for_gpu else {}) | config))
    except ValueError as error:
        sys.exit(f"error: {error}")


def stamp(stage):
    """A file that is new whenever the stage's settings are, even if .snakemake/ has been lost."""
    if stage not in STAGES:
        raise WorkflowError(f"the config has no {stage.replace('_', ' ', 1)}")
    return f"{RESULTS}/settings/{stage}/{digest(STAGES[stage])}.json"


def all_stamps():
    return [stamp(stage) for stage in STAGES]


def settings_of(stage):
    return json.dumps(STAGES[stage])


def scenario_stamp(wildcards):
    return stamp(f"scenario_{wildcards.scenario}")


def with_numbers(settings, wildcards):
    """The settings and the job's own numbers, as JSON."""
    numbers = {
        name: int(wildcards[name]) for name in ("first", "last", "seed") if name in wildcards.keys()
    }
    return json.dumps(settings | numbers | {"L": int(wildcards.size)})


def current(settings, wildcards):
    if digest(settings) != wildcards.key:
        raise WorkflowError(f"the folder {wildcards.key} belongs to other settings or code")
    return settings


def instance_settings(wildcards):
    return with_numbers(current(PLAN.instance_settings(wildcards.scenario), wildcards), wildcards)


def batch_seeds(wildcards):
    return range(int(wildcards.first), int(wildcards.last) + 1)


def batch_settings(wildcards):
    settings = current(PLAN.fit_settings(wildcards.scenario, int(wildcards.size)), wildcards)
    kept = sum(seed < SETTINGS.keep_multipliers for seed in batch_seeds(wildcards))
    return with_numbers(settings | {"kept": kept}, wildcards)


def batch_instances(wildcards):
    # Not ancient(): when a kill left one incomplete, Snakemake would remake it and then stop.
    return PLAN.instances_of(rules.fit.output.fits.format(**wildcards))


def single_settings(wildcards):
    beta = {"ln_beta_hat": float(wildcards.ln_beta_hat)}
    return with_numbers(PLAN.solver_settings(wildcards.scenario) | beta, wildcards)


def cost_settings(wildcards):
    return with_numbers(PLAN.instance_settings(wildcards.scenario), wildcards)


# Snakemake reruns nothing for a change in a param that takes `input`. That suits these two, since
# neither the interpreter's path nor the device changes a result.
def python(wildcards, input):
    return f"{PYTHON} -P"


def run_options(wildcards, input):
    return json.dumps(PLAN.run_options())


def room_for(what, needed_mb):
    """No input files. As an input function, it refuses before any job starts."""
    try:
        PLAN.check_memory(what, needed_mb, runs_here=not workflow.non_local_exec)
    except ValueError as error:
        sys.exit(f"error: {error}")
    return []


def room_for_fit(wildcards):
    return room_for(f"L={wildcards.size}", fit_memory(wildcards, attempt=1))


def room_for_matrix(wildcards):
    return room_for(f"the cost matrix of L={wildcards.size}", matrix_memory(wildcards, attempt=1))


def fit_memory(wildcards, attempt):
    return attempt * PLAN.memory_mb(int(wildcards.size))


def matrix_memory(wildcards, attempt):
    return attempt * needs.stored_matrix_job_mb(int(wildcards.size))


def batch_runtime(wildcards, attempt):
    size = int(wildcards.size)
    fits = len(batch_seeds(wildcards)) * len(SETTINGS.grid_at(size))
    return attempt * needs.runtime_minutes(size, fits, SETTINGS.solver)


def single_runtime(wildcards, attempt):
    return attempt * needs.runtime_minutes(int(wildcards.size), 20, SETTINGS.solver)
