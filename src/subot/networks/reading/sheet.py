"""A table as it stands in a file: a header, and columns not yet given a meaning."""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from subot.networks.output import FORMULA
from subot.networks.reading.columns import is_usual_header

HEAD_ROWS = 60  # looked at to find the header


@dataclass
class Reading:
    """What the user has said about the files, and what the readers have to tell the user."""

    encoding: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: list[str]
    columns: list[pa.ChunkedArray]  # text without outer spaces, or numbers
    delimiter: str = ","

    @staticmethod
    def tidy(
        path: Path, header: list[str], columns: list[pa.ChunkedArray], delimiter: str
    ) -> "Sheet":
        """From columns of text, without stray spaces, blank rows or blank columns."""
        columns = [pc.utf8_trim_whitespace(column) for column in columns]
        any_filled, kept = np.zeros(len(columns[0]), bool), []
        for place, column in enumerate(columns):
            filled = pc.not_equal(column, "").to_numpy()
            any_filled |= filled
            if filled.any() or header[place]:
                kept.append(place)
        if not any_filled.any():
            raise ValueError(f"{path} has a header but no rows")
        body = [
            columns[place] if any_filled.all() else columns[place].filter(any_filled)
            for place in kept
        ]
        return Sheet(path, [header[place] for place in kept], body, delimiter)

    def __len__(self) -> int:
        return len(self.columns[0])

    def with_header_as_row(self) -> "Sheet":
        columns = [
            pa.chunked_array([[name], *column.cast(pa.string()).chunks], pa.string())
            for name, column in zip(self.header, self.columns, strict=True)
        ]
        return Sheet(self.path, [""] * len(columns), columns, self.delimiter)

    def where(self, row: int, place: int) -> str:
        cells = ", ".join(str(column[row].as_py()) for column in self.columns[:3])
        return f"{self.path}, column {self.header[place]!r}, row {row + 1} ({cells[:60]!r})"

    def labels(self, place: int) -> tuple[np.ndarray, pd.Index]:
        """A column's distinct labels, sorted, and each row's number among them."""
        text = self.columns[place].cast(pa.string()).fill_null("")
        distinct = text.unique()
        codes, labels = pd.Index([clean_label(label) for label in distinct.to_pylist()]).factorize(
            sort=True
        )
        return codes.astype(np.int32)[pc.index_in(text, distinct).to_numpy()], labels

    def node_labels(self, place: int) -> tuple[np.ndarray, pd.Index]:
        codes, labels = self.labels(place)
        if labels[0] == "":
            raise ValueError(f"{self.where(int(codes.argmin()), place)}: the node has no label")
        return codes, labels


def clean_label(label: str) -> str:
    label = unicodedata.normalize("NFC", label.strip())
    return label[1:] if label.startswith("'") and FORMULA.match(label) else label


def looks_numeric(cell: str) -> bool:
    return re.fullmatch(r"[+-]?[\d.,' ]*\d[.,]?([eE][+-]?\d+)?", cell.strip()) is not None


def find_header(rows: list[list[str]], path: Path) -> int:
    """The first row with the usual column names, or else the first that is about as full as any."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if max(filled, default=0) < 2:
        raise ValueError(f"{path} holds no table with two columns or more")
    full = [number for number, count in enumerate(filled) if count >= max(2, max(filled) - 1)]
    first_numbers = next(
        (number for number in full if any(map(looks_numeric, rows[number]))), len(rows)
    )
    named = (
        number
        for number, row in enumerate(rows[: first_numbers + 2])
        if is_usual_header(row) and not any(map(looks_numeric, row))
    )
    return next(named, full[0])
