"""Progress, messages and errors on the terminal."""

import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn


@contextmanager
def working() -> Iterator[Callable[[str], object]]:
    """Give a function that shows the current step. A failure ends in one line and exit code 1."""
    console = Console(stderr=True)
    columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    try:
        with Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        ) as progress:
            task = progress.add_task("reading", total=None)
            yield lambda step: progress.update(task, description=step)
    except (ValueError, OSError, RuntimeError, FloatingPointError, MemoryError) as error:
        print(f"error: {' '.join(str(error).splitlines()) or 'out of memory'}", file=sys.stderr)
        raise typer.Exit(1) from error


def say(paragraphs: Iterable[str]) -> None:
    for paragraph in paragraphs:
        text = textwrap.fill(
            paragraph, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        encoding = sys.stdout.encoding or "ascii"
        print(text.encode(encoding, "replace").decode(encoding))
