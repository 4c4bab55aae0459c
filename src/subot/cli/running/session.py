"""Runs Snakemake in this process, behind a progress bar when it has jobs to run."""

import io
import signal
import sys
import time
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from snakemake import cli
from snakemake.exceptions import format_exception_to_string
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from subot.cli.running.closing import closing_lines
from subot.cli.running.estimate import duration
from subot.cli.running.progress import FAILURES_IN_FULL, Watcher, handler_for
from subot.study.planning.config_files import read_config

INTERRUPTED = 130
# With any of these, Snakemake's own output is what the user asks for.
SPEAKS_FOR_ITSELF = (
    *("dryrun", "verbose", "printshellcmds", "quiet", "logger", "debug_dag", "touch", "lint"),
    *("list_rules", "list_target_rules", "list_changes", "list_input_changes", "list_untracked"),
    *("list_params_changes", "list_conda_envs", "summary", "detailed_summary", "archive"),
    *("dag", "rulegraph", "filegraph", "d3dag", "print_compilation", "containerize", "unlock"),
    *("cleanup_metadata", "cleanup_shadow", "conda_cleanup_envs", "conda_create_envs_only"),
    *("delete_all_output", "delete_temp_output", "generate_unit_tests", "report", "reporter"),
)


def run(arguments: list[str], defaults: Path) -> int:
    """Return the exit code."""
    try:
        parser, options = _parse(arguments)
        configs = [read_config(path) for path in (defaults, *(options.configfile or []))]
        configs.append(cli.parse_config(options.config))
        if any(getattr(options, name, None) for name in SPEAKS_FOR_ITSELF):
            return 0 if cli.args_to_api(options, parser) else 1
        results = [config["results"] for config in configs if "results" in config]
        return _watch(parser, options, Path(options.directory or "", str(results[-1])))
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
    except Exception as error:
        print(format_exception_to_string(error, None), file=sys.stderr)
    return 1


def _parse(arguments: list[str]) -> tuple[ArgumentParser, Namespace]:
    try:
        with redirect_stderr(io.StringIO()) as chatter:
            parser, options = cli.parse_args(arguments)
    except SystemExit:
        print(*chatter.getvalue().splitlines()[-1:], file=sys.stderr)  # without 200 lines of usage
        raise
    except UnicodeError:
        raise ValueError("a profile is in another encoding: save it as UTF-8") from None
    if options.cores is None and options.jobs is None:
        options.cores = cli.parse_cores("all")
    return parser, options


def _watch(parser: ArgumentParser, options: Namespace, results: Path) -> int:
    watcher, began = Watcher(), time.monotonic()
    plugin: Any = SimpleNamespace(LogHandler=handler_for(watcher))
    LoggerPluginRegistry().register_plugin("snakemake_logger_plugin_subot", plugin)
    options.logger = ["subot"]
    whole = set(options.targets) <= {"all"} and not (options.until or options.omit_from)
    whole = whole and not (options.batch or options.allowed_rules or options.immediate_submit)
    if whole:
        options.report, options.report_after_run = results.absolute() / "report.html", True
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, watcher.interrupt)
    try:
        succeeded = cli.args_to_api(options, parser)
    except KeyboardInterrupt:
        succeeded = False
    finally:
        watcher.close()

    if watcher.interrupted:
        watcher.say("Interrupted. Run the same command to go on from here.")
        return INTERRUPTED
    if succeeded:
        jobs = watcher.estimate.finished if watcher.estimate else 0
        took = duration(time.monotonic() - began)
        print(f"Ran {jobs} jobs in {took}." if jobs else "Everything is up to date.")
        made = [Path(options.directory or "", path) for path in watcher.made]
        for line in closing_lines(results, None if whole else made):
            print(line)
    elif watcher.failures:
        more = watcher.failures - FAILURES_IN_FULL
        watcher.say(f"{more} more failed." if more > 0 else "")
        watcher.say("The run failed. What has finished is kept, and the same command goes on.")
    if watcher.log:
        print(
            f"Full log: {_short(Path(watcher.log))}", file=sys.stdout if succeeded else sys.stderr
        )
    return 0 if succeeded else 1


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
