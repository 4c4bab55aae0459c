from snakemake.exceptions import WorkflowError

from subot.study.planning.settings import MAIN_SCENARIO, NAME_PATTERN

ENVIRONMENT = "../../envs/environment.yaml"
TORCH_ENVIRONMENT = "../../envs/environment-torch.yaml"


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
    return PYTHON


def run_options(wildcards, input, resources):
    return json.dumps(PLAN.run_options() | {"device": device_of(resources)})
