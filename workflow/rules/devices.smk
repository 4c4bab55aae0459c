# Where a fit job runs, and what it asks for. study/planning/gpus.py has the principle.
from functools import cache

from subot.optional import require_torch
from subot.study.planning import gpus
from subot.study.planning import resources as needs


def given_resources(rulename):
    """What the command line and the profile give a rule."""
    settings = workflow.resource_settings
    given = {**(settings.default_resources or {}), **settings.overwrite_resources.get(rulename, {})}
    return {name: getattr(resource, "raw", resource) for name, resource in given.items()}


def gpu_request(wildcards, rulename):
    return gpus.request(SETTINGS.wants_gpu(int(wildcards.size)), given_resources(rulename))


def device_of(resources):
    return or_stop(gpus.device_of, SETTINGS.device, resources)


def planned_device(wildcards, rulename):
    return device_of(given_resources(rulename) | {"gpu": gpu_request(wildcards, rulename)})


def uses_torch(wildcards, rulename):
    return SETTINGS.solver == "sgd" or planned_device(wildcards, rulename) is not None


def fit_environment(rule):
    """The conda environment of a rule that fits."""

    def environment(wildcards):
        needs_torch = USES_CONDA and uses_torch(wildcards, getattr(rules, rule).rule.name)
        return TORCH_ENVIRONMENT if needs_torch else ENVIRONMENT

    return environment


def fit_memory(wildcards, attempt, rulename):
    return attempt * (needs.SNAKEMAKE_MB + fit_process_mb(wildcards, rulename))


def fit_process_mb(wildcards, rulename):
    return needs.memory_mb(int(wildcards.size), SETTINGS.solver, uses_torch(wildcards, rulename))


def matrix_memory(wildcards, attempt):
    return attempt * (needs.SNAKEMAKE_MB + needs.stored_matrix_job_mb(int(wildcards.size)))


def batch_fits(wildcards):
    return len(batch_seeds(wildcards)) * len(SETTINGS.grid_at(int(wildcards.size)))


def batch_runtime(wildcards, attempt):
    size = int(wildcards.size)
    return attempt * needs.runtime_minutes(size, batch_fits(wildcards), SETTINGS.solver)


def single_runtime(wildcards, attempt):
    return attempt * needs.runtime_minutes(int(wildcards.size), needs.COLD_FIT, SETTINGS.solver)


def expected_seconds(job):
    if job.rule.name not in ("fit", "fit_single"):
        return needs.SECONDS_OF_RULE.get(job.rule.name, needs.SECONDS_PER_JOB) * job.is_shell
    fits = batch_fits(job.wildcards) if job.rule.name == "fit" else needs.COLD_FIT
    return needs.expected_seconds(int(job.wildcards.size), fits, SETTINGS.solver)


# The next two give no input files. As input functions, they refuse before any job starts.
def ready_for(rule):
    def no_files(wildcards):
        rulename = getattr(rules, rule).rule.name
        check_memory(f"L={wildcards.size}", fit_process_mb(wildcards, rulename))
        device = planned_device(wildcards, rulename)
        if uses_torch(wildcards, rulename) and not USES_CONDA:
            or_stop(require_torch, f"device={device}" if device else "solver=sgd")
        if gpus.is_gpu(device):
            limit_jobs_on_gpus()
        return []

    return no_files


def room_for_matrix(wildcards):
    size = int(wildcards.size)
    check_memory(f"the cost matrix of L={size}", needs.stored_matrix_job_mb(size))
    return []


def check_memory(what, needed_mb):
    or_stop(PLAN.check_memory, what, needed_mb, workflow.local_exec)


@cache
def limit_jobs_on_gpus():
    """On this machine, that is. A cluster counts its own, and `--resources gpu=N` overrules."""
    if workflow.local_exec and workflow.is_main_process and "gpu" not in workflow.global_resources:
        usable = 1 if ":" in (SETTINGS.device or "") else max(1, len(gpus.visible()))
        workflow.register_resource("gpu", usable * SETTINGS.jobs_per_gpu)
