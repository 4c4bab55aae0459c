"""A table as it stands in a file: a header, and columns not yet given a meaning."""

import re
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from subot.model.inputs import listed
from subot.networks.reading.columns import FLOW, UNITS, plain, words
from subot.networks.reading.labels import clean_label, loosely
from subot.networks.reading.request import Source

NO_VALUE = ["na", "n/a", "#n/a", "nan", "null", "none", "?"]
SAMPLE = 200  # cells that are looked at to tell a column's kind


@dataclass(frozen=True)
class Sheet:
    source: Source
    header: list[str]
    columns: list[pa.ChunkedArray]  # text without outer spaces, or numbers
    delimiter: str = ","
    decimal: str | None = None  # where the format itself fixes it
    on_globe: bool | None = None  # of the column `geometry`, where the format says
    remarks: tuple[str, ...] = ()  # to be told, if this is the sheet that is used
    unselected: "Sheet | None" = None  # the rows of the flows that --where left

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def places(self) -> range:
        return range(len(self.header))

    def tidied(self) -> "Sheet":
        """Of text: without stray spaces, blank rows and columns, units or copies of the header."""
        any_filled, is_header = np.zeros(len(self), bool), np.ones(len(self), bool)
        header, columns = [], []
        for place, name in enumerate(self.header):
            self.columns[place] = column = pc.utf8_trim_whitespace(self.columns[place])
            filled = pc.not_equal(column, "").to_numpy()
            any_filled |= filled
            if is_header.any():
                is_header &= pc.equal(column, name).to_numpy()
            if filled.any() or name:
                header.append(name)
                columns.append(column)
        if len(header) < 3 or (header[0] and any(map(looks_numeric, header))):  # perhaps a row
            is_header[:] = False
        if not (kept := any_filled & ~is_header).any():
            raise ValueError(f"{self.source} has a header but no rows")
        copies = (f"skipped {is_header.sum():,} repeat(s) of the header",) * int(is_header.any())
        tidy = replace(self, header=header, columns=columns, remarks=self.remarks + copies)
        return tidy.only(kept)._without_units()

    def _without_units(self) -> "Sheet":
        """Without a first row of units, tags or dashes, which stands over the numbers."""
        first = [column[0].as_py() for column in self.columns]
        if len(self) < 3 or any(map(looks_numeric, first)):
            return self
        rest = replace(self, columns=[column[1:] for column in self.columns])
        units = [
            first[k]
            for k in self.places[:50]
            if first[k] and any(map(looks_numeric, rest.sample(k))) and not rest.holds_text(k)
        ]
        is_rule = all(re.match(r"#\w|[-=]{3}", cell) for cell in first)
        is_known = all(
            FLOW.union(UNITS).intersection(words(cell)) - {"n", "data"} for cell in units
        )
        if not units or not (is_rule or is_known or not (first[0] or any(map(is_mark, units)))):
            return self
        text = ", ".join(filter(None, first))[:60]
        return replace(rest, remarks=(*self.remarks, f"skipped {text!r}, under the header"))

    def only(self, rows: np.ndarray) -> "Sheet":
        if rows.all():
            return self
        mask = pa.array(rows)
        return replace(self, columns=[column.filter(mask) for column in self.columns])

    def with_header_as_row(self) -> "Sheet":
        columns = [
            pa.chunked_array([[name], *column.cast(pa.string()).chunks], pa.string())
            for name, column in zip(self.header, self.columns, strict=True)
        ]
        return replace(self, header=[f"#{place + 1}" for place in self.places], columns=columns)

    def name(self, place: int) -> str:
        """By which a flag can point to the column."""
        name = self.header[place]
        return name if name and self.header.count(name) == 1 else f"#{place + 1}"

    def named(self, name: str) -> list[int]:
        if re.fullmatch(r"#[1-9]\d*", name) and int(name[1:]) <= len(self.header):
            return [int(name[1:]) - 1]
        exact = [place for place in self.places if self.header[place] == name.strip()]
        key = plain(name)
        return exact or [place for place in self.places if key and plain(self.header[place]) == key]

    def place_of(self, name: str) -> int:
        if len(places := self.named(name)) != 1:
            fault = "more than one column" if places else "no column"
            names = listed(map(self.name, self.places), 12)
            raise ValueError(f"{self.source} has {fault} {name!r}. Its columns are {names}")
        return places[0]

    def where(self, row: int, place: int) -> str:
        cells = ", ".join(str(column[row].as_py()) for column in self.columns[:3])
        return f"{self.source}, column {self.header[place]!r}, row {row + 1} ({cells[:60]!r})"

    def sample(self, place: int) -> list[str]:
        """The first cells that are not empty."""
        cells = map(clean_label, self.columns[place][: 25 * SAMPLE].to_pylist())
        return list(islice(filter(None, cells), SAMPLE))

    def holds_text(self, place: int) -> bool:
        """Whether most cells are neither numbers nor marks that stand for one."""
        cells = [cell for cell in self.sample(place) if not is_mark(cell)]
        return 2 * sum(map(looks_numeric, cells)) < len(cells)

    def labels(self, place: int) -> tuple[np.ndarray, pd.Index]:
        """Each row's number among the column's distinct labels, and those labels, sorted."""
        column = self.columns[place]
        distinct = column.unique()
        labels = pd.Index([clean_label(label) for label in distinct.to_pylist()], dtype=str)
        codes, labels = labels.factorize(sort=True)
        return codes.astype(np.int32)[pc.index_in(column, distinct).to_numpy()], labels

    def nodes(self, place: int) -> tuple[np.ndarray, pd.Index]:
        return respelt(*self.labels(place), self.source)

    def node_of_each_row(self, place: int) -> pd.Index:
        codes, labels = self.nodes(place)
        if labels[0] == "":
            raise ValueError(f"{self.where(int(codes.argmin()), place)}: the node has no label")
        return labels[codes]

    def selected(self, inherit: bool = False) -> "Sheet":
        """The rows that --where picks. To `inherit` is to follow the flows' too, where they fit."""
        conditions = _conditions(self.source.all_given("where"))
        if inherit:
            for key, values in _conditions(
                self.source.reading.values.get(("where", None), [])
            ).items():
                if self.named(key[0]) and not any(key[0] == own for own, _ in conditions):
                    conditions[key] = values
        kept = np.ones(len(self), bool)
        for (name, is_equal), values in conditions.items():
            codes, labels = self.labels(self.place_of(name))
            matched = np.zeros(len(labels), bool)
            for value in values:
                same = labels == clean_label(value)
                if not same.any():
                    same = labels.map(loosely) == loosely(value)
                if not same.any():
                    raise ValueError(
                        f"{self.source} has no row whose {name!r} is {value!r}. It has"
                        f" {listed(labels, 12)}"
                    )
                matched |= same
            kept &= matched[codes] == is_equal
        if conditions:
            said = " and ".join(
                f"{name!r} is {'' if is_equal else 'not '}{' or '.join(map(repr, values))}"
                for (name, is_equal), values in conditions.items()
            )
            if not kept.any():
                raise ValueError(f"{self.source} has no row where {said}")
            self.source.note(f"kept the {kept.sum():,} of {len(self):,} rows where {said}")
        is_split = self.source.role == "flows" and not kept.all()
        return replace(self.only(kept), unselected=self.only(~kept) if is_split else None)


def _conditions(typed: list[str]) -> dict[tuple[str, bool], list[str]]:
    conditions: dict[tuple[str, bool], list[str]] = {}
    for text in typed:
        name, equals, value = text.partition("=")
        if not (name and equals):
            raise ValueError(f"--where needs COLUMN=VALUE or COLUMN!=VALUE, and got {text!r}")
        conditions.setdefault((name.removesuffix("!"), not name.endswith("!")), []).append(value)
    return conditions


def respelt(codes: np.ndarray, labels: pd.Index, source: Source) -> tuple[np.ndarray, pd.Index]:
    """With one label for all the spellings of a node."""
    new_codes, nodes = source.reading.spelling.apply(labels).factorize(sort=True)
    return (codes, labels) if nodes.equals(labels) else (new_codes.astype(np.int32)[codes], nodes)


def looks_numeric(cell: str) -> bool:
    number = r"[+\-−]?[\d.,'’ \u00a0\u202f\u2009]*\d[.,]?([eE][+-]?\d+)?"
    return re.fullmatch(number, cell.strip()) is not None


def is_mark(cell: str) -> bool:
    """Whether a cell is of the kind that stands in a number's place, such as NA, - or <5."""
    text = cell.strip().lower()
    return text in NO_VALUE or bool(re.fullmatch(r"[+-]?inf(inity)?|[^\w\s]+|[<>≤]=? ?\d+", text))
