"""`subot reproduce`: the paper's workflow, from any folder."""

import os
import sys
from pathlib import Path

import typer

PACKAGE = Path(__file__).parents[1]
SHIPPED_FOLDERS = ("config", "workflow/profiles", "profiles")


def reproduce(context: typer.Context) -> None:
    """Run the paper's workflow here, writing to results/. All arguments go to Snakemake.

    The shipped configs and profiles have their usual paths, as in
    `subot reproduce --cores all --configfile config/paper.yaml`.
    """
    root = PACKAGE / "bundle" if (PACKAGE / "bundle").is_dir() else PACKAGE.parents[1]
    arguments = [_located(argument, root) for argument in context.args]
    if not any(
        argument.startswith(("-c", "--cores", "-j", "--jobs", "--profile"))
        for argument in arguments
    ):
        arguments += ["--cores", "all"]
    snakefile = root / "workflow" / "Snakefile"
    # In place of this process, so that signals reach Snakemake.
    os.execv(
        sys.executable, [sys.executable, "-m", "snakemake", f"--snakefile={snakefile}", *arguments]
    )


def _located(argument: str, root: Path) -> str:
    """The shipped file for a path such as config/paper.yaml, unless the user has their own."""
    flag, equals, path = (
        argument.rpartition("=") if argument.startswith("--") else ("", "", argument)
    )
    if Path(path).parent.as_posix() not in SHIPPED_FOLDERS or Path(path).exists():
        return argument
    shipped = root / ("workflow" if path.startswith("profiles") else "") / path
    return f"{flag}{equals}{shipped}" if shipped.exists() else argument
