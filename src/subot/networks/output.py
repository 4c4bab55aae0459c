"""Writes a command's files: all of them, or none."""

import json
import math
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from subot import __version__
from subot.tables import FORMAT_VERSION, write_table

SPREADSHEET_ROWS = 1_000_000
OWN_NAME = re.compile(
    r"summary\.json|links\.(csv|parquet)|figure\.(pdf|png)|(expected|sample_\d+)\.csv"
)
FORMULA = re.compile(r"'*(?![+-]?[\d.]+$)[=+\-@]")


def as_text(label: Any) -> str:
    """With an apostrophe first if a spreadsheet would run the label as a formula."""
    return f"'{label}" if FORMULA.match(str(label)) else str(label)


def check_destination(folder: Path, inputs: Iterable[Path | None]) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out must be a folder, but {folder} is a file")
    for path in filter(None, inputs):
        if path.resolve().parent == folder.resolve() and OWN_NAME.fullmatch(path.name):
            raise ValueError(f"the output could overwrite the input {path}: choose another --out")


@contextmanager
def staged(folder: Path, summary: dict[str, Any]) -> Iterator[Path]:
    """Give a scratch folder, whose files and summary then replace those of the last run."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
        try:
            yield scratch
            names = sorted(path.name for path in scratch.iterdir())
            about = {"format_version": FORMAT_VERSION, "subot_version": __version__}
            text = json.dumps(
                _strict(about | summary | {"files": names}), indent=1, ensure_ascii=False
            )
            (scratch / "summary.json").write_text(text + "\n", encoding="utf-8")
            left_over = _files_of_last_run(folder) - set(names)
            for name in *names, "summary.json":
                (scratch / name).replace(folder / name)
            for name in left_over:
                (folder / name).unlink(missing_ok=True)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise OSError(f"could not write to {folder}: {error.strerror or error}") from error


def write_links(folder: Path, links: pd.DataFrame, settings: dict[str, Any]) -> None:
    write_table(folder / "links.parquet", links, settings)
    if len(links) <= SPREADSHEET_ROWS:
        shown = links.assign(**{end: links[end].map(as_text) for end in ("origin", "destination")})
        shown = shown.sort_values("p_value", kind="stable")
        shown.to_csv(folder / "links.csv", index=False, float_format="%.10g")


def write_matrix(path: Path, weights: np.ndarray, like: pd.DataFrame) -> None:
    frame = pd.DataFrame(weights, like.index.map(as_text), like.columns.map(as_text), copy=False)
    frame.to_csv(path, float_format="%.12g")


def _files_of_last_run(folder: Path) -> set[str]:
    try:
        names = json.loads((folder / "summary.json").read_text(encoding="utf-8"))["files"]
        return {name for name in names if OWN_NAME.fullmatch(name)}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
