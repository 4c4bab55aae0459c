"""What the user has said about the files, and the account of how each was read."""

import csv
import io
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from subot.model.inputs import listed
from subot.networks.reading.labels import Spelling

ROLES = {"flows", "cost", "coordinates", "origins", "destinations", "rows", "cols"}
MAIN_ROLES = {"flows", "rows", "cols"}
ONCE_A_FILE = ("columns", "sheet", "layout", "decimal", "encoding")
MANY_A_FILE = ("where", "as_zero", "as_unknown")
FOR_EVERY_FILE = ("decimal", "encoding")
CHOICES = {
    "layout": ("edges", "matrix", "transposed", "bare-edges", "bare-matrix"),
    "decimal": ("point", "comma"),
}


@dataclass(frozen=True)
class Options:
    """The flags that bear on reading, as typed. docs/inputs.md describes each.

    A value of the first eight may start with a file's role, as in `cost:km`.
    """

    columns: Sequence[str] = ()
    sheet: Sequence[str] = ()
    layout: Sequence[str] = ()
    decimal: Sequence[str] = ()
    encoding: Sequence[str] = ()
    where: Sequence[str] = ()
    as_zero: Sequence[str] = ()
    as_unknown: Sequence[str] = ()
    sum_over: Sequence[str] = ()
    drop: Sequence[str] = ()
    keep: Sequence[str] = ()
    labels: str | None = None
    metric: str | None = None
    mirror: bool | None = None
    count_rows: bool = False
    average_costs: bool = False
    only_listed: bool = False
    drop_unknown: bool = False
    no_self_links: bool = False


class Reading:
    """One command's files, by role."""

    def __init__(self, options: Options, paths: dict[str, Path]) -> None:
        self.options = options
        self.spelling = Spelling(options.labels)
        self.sources = {role: Source(path, role, self) for role, path in paths.items()}
        self.piped: dict[Path, bytes] = {}  # a pipe can be read only once
        self.totals: set[str] = set()  # labels that turned out to be no nodes
        self.values: dict[tuple[str, str | None], list[str]] = {}
        for name in *ONCE_A_FILE, *MANY_A_FILE:
            for typed in getattr(options, name):
                self._take(name, typed)

    def _take(self, name: str, typed: str) -> None:
        role, colon, value = typed.partition(":")
        scope = role if colon and (role in ROLES or role in self.sources) else None
        value = value if scope else typed
        if scope and not any(scope in source.scopes for source in self.sources.values()):
            raise ValueError(
                f"{flag(name, typed)} is for no file: the roles here are {listed(self.sources)}"
            )
        if name in CHOICES and value not in CHOICES[name]:
            raise ValueError(f"{flag(name, typed)} must be one of {listed(CHOICES[name])}")
        if scope == "flows" and name in ONCE_A_FILE and name not in FOR_EVERY_FILE:
            scope = None
        values = self.values.setdefault((name, scope), [])
        if values and name in ONCE_A_FILE:
            raise ValueError(
                f"{flag(name)} is given twice for one file. For another file, put its role first,"
                f" as in {flag(name, f'cost:{value}')}"
            )
        values.append(value)


@dataclass(eq=False)
class Source:
    """A file in one role, with what has been settled about it."""

    path: Path
    role: str
    reading: Reading
    layout: str = ""
    sheet: str | None = None
    columns: dict[str, str] = field(default_factory=dict)  # by what they are taken for
    ignored: list[str] = field(default_factory=list)
    metric: str | None = None
    unit: str | None = None
    notes: list[tuple[str, float | None]] = field(default_factory=list)

    def __str__(self) -> str:
        return str(self.path)

    @property
    def options(self) -> Options:
        return self.reading.options

    @property
    def scopes(self) -> tuple[str, ...]:
        is_side = self.role in ("origins", "destinations")
        return (self.role, "coordinates") if is_side else (self.role,)

    def all_given(self, name: str) -> list[str]:
        """A flag's values for this file. One with no role is for the flows or the strengths."""
        is_main = self.role in MAIN_ROLES or name in FOR_EVERY_FILE
        scopes = (*self.scopes, None) if is_main else self.scopes
        return [value for scope in scopes for value in self.reading.values.get((name, scope), [])]

    def given(self, name: str) -> str | None:
        return next(iter(self.all_given(name)), None)

    def given_columns(self) -> list[str]:
        return split_names(self.given("columns") or "")

    def flag(self, name: str, *values: str) -> str:
        """The flag as it must be typed for this file."""
        value = values[0] if name != "columns" else _join_names(values)
        return flag(name, value if self.role == "flows" else f"{self.role}:{value}")

    def note(self, text: str, flow: float | None = None) -> None:
        """`flow` is what the analysis loses by it."""
        if (text, flow) not in self.notes:
            self.notes.append((text, flow))

    def line(self) -> str:
        shown = {
            what: name for what, name in self.columns.items() if (what, name) != ("labels", "#1")
        }
        roles = ", ".join(f"{what.partition(':')[0]} {name!r}" for what, name in shown.items())
        is_named = self.metric in (None, *self.columns.values())
        cost = "the cost is" if is_named else f"the cost is {self.metric},"
        parts = (
            self.sheet and f"sheet {self.sheet!r}",
            self.layout,
            roles,
            self.ignored and f"ignored {listed(self.ignored)}",
            (self.metric or self.unit) and f"{cost} in {self.unit or 'the units of the file'}",
        )
        return f"Read {self} ({self.role}): {'; '.join(part for part in parts if part)}."

    def remarks(self) -> list[str]:
        return [f"{self}: {text}." for text, _ in self.notes]

    def record(self) -> dict[str, Any]:
        facts = ("role", "layout", "sheet", "columns", "ignored", "metric", "unit")
        return {
            "file": str(self.path),
            **{name: getattr(self, name) for name in facts},
            "notes": [{"text": text, "flow_left_out": flow} for text, flow in self.notes],
        }


def flag(name: str, value: str | None = None) -> str:
    typed = f"--{name.replace('_', '-')}"
    return typed if value is None else f"{typed} {shlex.quote(value)}"


def split_names(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _join_names(names: Sequence[str]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(names)
    return line.getvalue().removesuffix("\r\n")
