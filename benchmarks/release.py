"""The earlier release that whole runs are timed against."""

import shutil
import subprocess
from pathlib import Path

ROOT, RELEASE = Path(__file__).parents[1], "dda4b08"


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True)


def unpack_release(folder: Path) -> Path:
    git("archive", "--output", f"{folder}.zip", RELEASE)
    shutil.unpack_archive(f"{folder}.zip", folder)
    return folder
