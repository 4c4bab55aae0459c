"""A Snakemake logger that shows one progress bar, and what went wrong."""

import logging
import sys
import time
from pathlib import Path
from typing import Any

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from subot.cli.running.estimate import Estimate, duration

LOG_LINES, FAILURES_IN_FULL = 12, 3
LINES_IN_A_FILE = 10  # of progress, where there is no terminal to draw a bar on
# What Snakemake says of a failed job before and after the event that names its log.
REPEATS = (
    "RuleException:\nCalledProcessError",
    "Exiting because a job",
    "WorkflowError:\nAt least",
)


class Watcher:
    """Follows the records of a run, and keeps what the closing lines need."""

    def __init__(self) -> None:
        self.console = Console(file=sys.stderr, markup=False, highlight=False, emoji=False)
        self.estimate: Estimate | None = None
        self.made: list[str] = []
        self.failures = 0
        self.interrupted = False
        self.log: str | None = None
        self._outputs: dict[int, list[str]] = {}
        self._lines = 0
        self._live = Live(
            console=self.console, get_renderable=self._bar, transient=True, refresh_per_second=2
        )

    def see(self, record: logging.LogRecord) -> None:
        fields, message = vars(record), record.getMessage()
        event = fields.get("event")
        if "work" in fields:
            self.say(message)
            self.estimate = Estimate(fields["work"], record.created)
            if self.console.is_interactive:
                self._live.start()
        elif event == LogEvent.JOB_INFO and self.estimate:
            self.estimate.start(fields["jobid"], record.created)
            self._outputs[fields["jobid"]] = fields["output"]
        elif event == LogEvent.JOB_FINISHED and self.estimate:
            self.estimate.finish(fields["job_id"], record.created)
            self.made += self._outputs.pop(fields["job_id"], [])
            self._print_a_line(self.estimate)
        elif event == LogEvent.JOB_ERROR:
            self._show_failure(fields)
        elif message.startswith("Complete log(s): "):
            self.log = message.partition(": ")[2]
        elif message.startswith(("Creating conda", "Trying to restart", "Will exit after")) or (
            record.levelno >= logging.WARNING and not message.startswith(REPEATS)
        ):
            self.say(message)

    def interrupt(self, *_: object) -> None:
        """For Ctrl-C, which Snakemake catches and which also ends the running jobs."""
        self.interrupted = True
        raise KeyboardInterrupt

    def say(self, text: str) -> None:
        if text:
            self.console.print(text, soft_wrap=True)

    def close(self) -> None:
        if self._live.is_started:
            self._live.stop()

    def _status(self, estimate: Estimate) -> str:
        now = time.time()
        left = estimate.seconds_left(now)
        jobs = f"{estimate.share(now):4.0%}, {estimate.finished} of {len(estimate.work)} jobs"
        return jobs if left is None else f"{jobs}, about {duration(left)} left"

    def _bar(self) -> RenderableType:
        row = Table.grid(padding=(0, 1))
        if self.estimate:
            bar = ProgressBar(total=1, completed=self.estimate.share(time.time()), width=30)
            row.add_row(bar, self._status(self.estimate))
        return row

    def _print_a_line(self, estimate: Estimate) -> None:
        due = int(LINES_IN_A_FILE * estimate.share(time.time()))
        if not self.console.is_interactive and self._lines < due < LINES_IN_A_FILE:
            self._lines = due
            self.say(self._status(estimate))

    def _show_failure(self, job: dict[str, Any]) -> None:
        if self.estimate:
            self.estimate.drop(job["jobid"])
        if self.interrupted:
            return
        self.failures += 1
        if self.failures > FAILURES_IN_FULL:
            return
        # On a cluster the job's own log comes first, and then the scheduler's.
        logs = ((path, _last_lines(path)) for path in job["log"])
        path, lines = next((log for log in logs if log[1]), (None, []))
        self.say(f"A job of rule {job['rule_name']} failed. {job['rule_msg'] or ''}".rstrip())
        if path:
            self.say("\n".join([f"The end of {path}:", *(f"  {line}" for line in lines)]))


def _last_lines(path: str) -> list[str]:
    try:
        return Path(path).read_text(encoding="utf-8", errors="replace").splitlines()[-LOG_LINES:]
    except OSError:
        return []


def handler_for(watcher: Watcher) -> type[LogHandlerBase]:
    class Handler(LogHandlerBase):
        writes_to_stream = has_filter = has_formatter = True
        writes_to_file = needs_rulegraph = False

        def emit(self, record: logging.LogRecord) -> None:
            watcher.see(record)

    return Handler
