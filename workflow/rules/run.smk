# What happens once in a run: reading the config, planning, and fixing the code that jobs get.
import shlex

from snakemake.logging import logger
from snakemake.utils import update_config

from subot.files import write_text
from subot.study.planning import recovery
from subot.study.planning.config_files import read_config
from subot.study.planning.plan import Plan, digest
from subot.study.planning.settings import checked
from subot.study.planning.source import Source

IS_MODULE = not workflow.modifier.is_main_snakefile()
USES_CONDA = any(
    method.name == "CONDA" for method in workflow.deployment_settings.deployment_method
)


def or_stop(function, *arguments):
    """A refusal ends the run in one line, with no traceback."""
    try:
        return function(*arguments)
    except (ValueError, ImportError, OSError) as error:
        sys.exit(f"error: {error}")


DEFAULTS_FILE = workflow.source_path("../../config/config.yaml")
if isinstance(workflow.current_basedir, LocalSourceFile):  # so that messages name no cached copy
    DEFAULTS_FILE = str(
        Path(str(workflow.current_basedir)).resolve().parents[1] / "config/config.yaml"
    )
DEFAULTS = or_stop(read_config, DEFAULTS_FILE, "config/config.yaml")
SOURCE = Source.read()
if PLANNED:
    COPY = PLANNED["source"]
else:
    # Under another workflow the locks may belong to runs that never load this one.
    ALIVE = or_stop(recovery.join_the_living, not IS_MODULE)
    COPY = str(or_stop(SOURCE.copy_into, recovery.COPIES))


def full_config():
    if PLANNED:
        return PLANNED["config"]
    # A module with a `config:` of its own skips `configfile:`.
    full = DEFAULTS if workflow.modifier.skip_configfile else {}
    # The GPU profiles say so by this scope. Their `config` or `set-resources` would be replaced
    # by any --config or --set-resources on the command line.
    if "gpu" in workflow.resource_settings.overwrite_resource_scopes:
        full.setdefault("device", "cuda")
    update_config(full, config)
    return full


def plan():
    return Plan(or_stop(checked, CONFIG), SOURCE)


def rules_digest():
    """Of this workflow's files, and not those of one that loads it."""
    here = workflow.current_basedir
    folder = os.path.commonprefix([here.join(name).get_path_or_uri(True) for name in "ab"])
    texts = []
    for file in workflow.included:
        if file.get_path_or_uri(True).startswith(folder):
            with workflow.sourcecache.open(file) as opened:
                texts.append(opened.read())
    return digest(texts)


def hand_over():
    """Leave cluster jobs what was planned. Return the command that starts Python in a job."""
    if not PLANNED:
        planned = {"config": CONFIG, "source": COPY, "rules": rules_digest()}
        text = json.dumps(planned, default=str)
        os.environ[HANDOVER] = f"{COPY}/{digest(text)}.json"
        or_stop(write_text, Path(os.environ[HANDOVER]), text)
        workflow.register_envvars(HANDOVER)
    elif PLANNED["rules"] != rules_digest():
        # Only nodes that do not share Snakemake's source cache see such an edit.
        # Raised here, the reason would stay on the node. Snakemake shows a failed job's own log.
        reason = "error: the workflow's rules were edited during the run. Start it again"
        return shlex.join(["sh", "-c", 'echo "$0"; exit 1', reason])
    interpreter = "python" if USES_CONDA else shlex.quote(sys.executable)
    return f'PYTHONPATH={COPY}"${{PYTHONPATH:+:$PYTHONPATH}}" {interpreter} -P'


def announce():
    """Say where the fits run, and tell a progress bar how much work each job is."""
    work, sizes_on = {}, {}
    for job in workflow.dag.needrun_jobs():
        work[job.jobid] = expected_seconds(job)
        if job.rule.name in ("fit", "fit_single"):
            device = device_of(job.resources) or "the CPU"
            sizes_on.setdefault(device, set()).add(int(job.wildcards.size))
    places = [
        f"Fits of L = {', '.join(map(str, sorted(sizes)))} run on {device}."
        for device, sizes in sizes_on.items()
    ]
    logger.info(" ".join(places), extra={"work": work})
