"""A user's working folder, as the release left it."""

import json
import os
import shutil
from pathlib import Path

import pyarrow.parquet as pq
from released.values import names

HERE = Path(__file__).parent
STORED = HERE / "stored"
LONG_AGO = 10**9


def restore(folder):
    """Copy the inputs and the stored files, and date the latter so that new ones stand out."""
    shutil.copytree(STORED, folder, dirs_exist_ok=True)
    for summary in folder.glob("**/summary.json"):
        for name in json.loads(summary.read_bytes())["files"]:
            summary.with_name(name).touch()  # figures are too large to keep
    for path in folder.rglob("*"):
        os.utime(path, (LONG_AGO, LONG_AGO))
    shutil.copytree(HERE / "inputs", folder, dirs_exist_ok=True, copy_function=shutil.copyfile)


def written(folder):
    """The files under `folder` that are newer than the restored ones."""
    return names(
        path.relative_to(folder).as_posix()
        for path in sorted(folder.rglob("*"))
        if path.is_file() and path.stat().st_mtime > LONG_AGO
    )


def about(path):
    """The keys of a Parquet file's metadata."""
    return names(json.loads(pq.read_schema(path).metadata[b"subot"]))
