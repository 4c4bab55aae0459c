"""Writes stored/ and expected/. Run it with the release's code only: see ../README.md."""

import shutil
import subprocess
import tempfile
from contextlib import chdir
from pathlib import Path

from released.dda4b08 import commands, library, workflow
from released.dda4b08.folder import HERE, STORED, restore
from released.values import as_json, plain

PROGRAM = [
    library.fits,
    library.sweeps,
    library.on_torch,
    library.faults,
    library.estimates,
    library.analyses,
    library.reconstructions,
    commands.analyze_command,
    commands.reconstruct_command,
    commands.help_and_refusals,
    workflow.study,
    workflow.instances,
    workflow.targets,
]
KEPT = "results", "analyzed", "reconstructed/sampled", "reconstructed/towns"
# Figures and the examples' weights are large, and logs may hold the machine's paths.
LEFT_OUT = shutil.ignore_patterns("*.pdf", "*.png", "examples.parquet", "logs")


def store_files():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(HERE / "inputs", folder, dirs_exist_ok=True)
        workflow.first_study()
        commands.analyze_command()
        commands.reconstruct_command()
        shutil.rmtree(STORED, ignore_errors=True)
        for name in KEPT:
            shutil.copytree(name, STORED / name, ignore=LEFT_OUT)


def run(part, folder):
    """What one part of the program sees, in a copy of the release's working folder."""
    restore(folder)
    with chdir(folder):
        return plain(part())


def main():
    describe = "git", "describe", "--always", "--dirty", "--abbrev=7", "--exclude=*"
    commit = subprocess.check_output(describe, cwd=workflow.CHECKOUT, text=True).strip()
    if commit != HERE.name:
        raise SystemExit(f"subot comes from {commit}, and only {HERE.name} may write these files")
    store_files()
    (HERE / "expected").mkdir(exist_ok=True)
    for part in [*PROGRAM, workflow.mathematics]:
        with tempfile.TemporaryDirectory() as folder:
            text = as_json(run(part, Path(folder)))
        (HERE / "expected" / f"{part.__name__}.json").write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
