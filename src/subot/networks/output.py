"""A command's folder of results: written whole or not at all, and never over another's files."""

import json
import math
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from subot import __version__
from subot.tables import FORMAT_VERSION

SUMMARY = "summary.json"
OWN_NAMES = {
    "analyze": re.compile(r"links\.(csv|parquet)|figure\.(pdf|png)|report\.html"),
    "reconstruct": re.compile(r"(expected|sample_\d+)\.csv"),
}
SCRATCH = re.compile(r"\.partial-(?:(\d+)-)?\w+")


@dataclass(frozen=True)
class Destination:
    folder: Path
    command: str
    force: bool = False

    def check(self, names: Iterable[str], inputs: Iterable[Path | None]) -> None:
        """Refuse, before any work, what would stop the files `names` from being written."""
        existing = next(
            path for path in (self.folder, *self.folder.parents) if os.path.lexists(path)
        )
        if not existing.is_dir():
            raise ValueError(f"--out must be a folder, but {existing} is a file")
        for path in filter(None, inputs):
            real = path.resolve()
            if real.parent == self.folder.resolve() and self._is_own_name(real.name):
                raise ValueError(
                    f"the output could overwrite the input {path}: choose another --out"
                )
        with self._writing():
            tempfile.TemporaryFile(dir=existing).close()
            self._refuse_strangers([*names, SUMMARY])

    @contextmanager
    def staged(self, summary: dict[str, Any]) -> Iterator[Path]:
        """Give a scratch folder, whose files and summary then replace those of the last run."""
        with self._writing():
            self.folder.mkdir(parents=True, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(prefix=f".partial-{os.getpid()}-", dir=self.folder))
            try:
                yield scratch
                checksums = {path.name: _checksum(path) for path in sorted(scratch.iterdir())}
                about = {"format_version": FORMAT_VERSION, "subot_version": __version__}
                files = {"command": self.command, "files": list(checksums), "checksums": checksums}
                text = json.dumps(_strict(about | summary | files), indent=1, ensure_ascii=False)
                (scratch / SUMMARY).write_text(text + "\n", "utf-8", "backslashreplace")
                self._refuse_strangers([*checksums, SUMMARY])
                for name in self._own_files() - {*checksums, SUMMARY}:
                    (self.folder / name).unlink()
                for name in *checksums, SUMMARY:
                    (scratch / name).replace(self.folder / name)
                for left_over in self._left_by_killed_runs():
                    shutil.rmtree(left_over, ignore_errors=True)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(f"could not write to {self.folder}: {error.strerror or error}") from error

    def _is_own_name(self, name: str) -> bool:
        return name == SUMMARY or bool(OWN_NAMES[self.command].fullmatch(name))

    def _refuse_strangers(self, names: list[str]) -> None:
        present = [name for name in names if os.path.lexists(self.folder / name)]
        if folders := [name for name in present if (self.folder / name).is_dir()]:
            raise ValueError(f"{self.folder / folders[0]} is a folder: choose another --out")
        if not self.force and (strangers := sorted({*present} - self._own_files())):
            raise ValueError(
                f"{self.folder} holds {', '.join(strangers[:6])}, which `subot {self.command}` did"
                " not write, or which changed since. Choose another --out, or give --force to"
                " overwrite"
            )

    def _own_files(self) -> set[str]:
        """Those that this command wrote, and that are still as it wrote them.

        A run that was killed while it moved its files in has its summary in its scratch folder.
        """
        own = set()
        for place in self.folder, *self._left_by_killed_runs():
            if (checksums := self._record_in(place)) is not None:
                own |= {SUMMARY} if place == self.folder else set()
                own |= {
                    name
                    for name, checksum in checksums.items()
                    if (path := self.folder / name).is_file()
                    and checksum in (None, _checksum(path))
                }
        return own

    def _record_in(self, place: Path) -> dict[str, str | None] | None:
        """The files that a summary of this command lists. Version 0.1.0 kept no checksums."""
        try:
            summary = json.loads((place / SUMMARY).read_text(encoding="utf-8"))
            names, checksums = summary["files"], summary.get("checksums", {})
            if "subot_version" in summary and names and all(map(self._is_own_name, names)):
                return {name: checksums.get(name) for name in names}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass
        return None

    def _left_by_killed_runs(self) -> list[Path]:
        def is_output(path: Path) -> bool:
            name = re.sub(r"^\.(\w+)\..*partial", r"\1", path.name)  # of a file half written
            return name == SUMMARY or any(own.fullmatch(name) for own in OWN_NAMES.values())

        return [
            path
            for path in self.folder.glob(".partial-*")
            if (match := SCRATCH.fullmatch(path.name))
            and not (match[1] and psutil.pid_exists(int(match[1])))
            and path.is_dir()
            and all(map(is_output, path.iterdir()))
        ]


def _checksum(path: Path) -> str:
    value = 0
    with path.open("rb") as file:
        while block := file.read(2**22):
            value = zlib.crc32(block, value)
    return f"{value:08x}"


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
