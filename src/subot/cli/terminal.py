"""Progress, messages and errors on the terminal."""

import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

WIDEST = 100
COMPILING = "Compiling the solver, which takes up to a minute. Later runs start at once."


@contextmanager
def working() -> Iterator[Callable[[str], object]]:
    """Give a function that shows the current step. A failure ends in one line and exit code 1."""
    from subot.jit import when_compiling

    console = Console(stderr=True)
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    try:
        with (
            Progress(
                *columns, console=console, transient=True, disable=not console.is_terminal
            ) as progress,
            when_compiling(lambda: console.print(COMPILING, highlight=False)),
        ):
            task = progress.add_task("reading", total=None)
            yield lambda step: progress.update(task, description=step)
    except (ValueError, OSError, RuntimeError, FloatingPointError, MemoryError) as error:
        line = f"error: {' '.join(str(error).splitlines()) or 'out of memory'}"
        print(_fitted(line) if sys.stderr.isatty() else line, file=sys.stderr)
        raise typer.Exit(1) from error


def say(paragraphs: Iterable[str]) -> None:
    encoding = sys.stdout.encoding or "ascii"
    for paragraph in paragraphs:
        print(_fitted(paragraph).encode(encoding, "replace").decode(encoding))


def _fitted(paragraph: str) -> str:
    """Wrapped to the terminal, with each flag and its value on one line, ready to copy."""
    width = min(WIDEST, shutil.get_terminal_size((WIDEST, 24)).columns)

    def unbroken(flag: re.Match[str]) -> str:
        return flag[0].replace(" ", "\0") if len(flag[0]) < width - 4 else flag[0]

    text = re.sub(r"--[a-z-]+ ('[^']*'|\S+)", unbroken, paragraph)
    text = textwrap.fill(
        text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return text.replace("\0", " ")
