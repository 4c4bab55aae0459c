"""A value for pairs of nodes, from an edge list or from a labelled matrix."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from subot.model.inputs import listed
from subot.networks.reading import columns
from subot.networks.reading.numbers import read_numbers
from subot.networks.reading.sheet import Reading, Sheet, clean_label, looks_numeric

MEND = "Name the columns with --columns ORIGIN,DEST,WEIGHT"


@dataclass(frozen=True)
class EdgeList:
    sheet: Sheet
    origin: int
    destination: int

    @staticmethod
    def find(sheet: Sheet, given: list[str] | None) -> "EdgeList | None":
        """None if the sheet has no origin and destination columns."""
        if given and all(named(sheet, name) for name in given[:2]):
            return EdgeList(sheet, place_of(sheet, given[0]), place_of(sheet, given[1]))
        origins, destinations = (
            columns.matching(sheet.header, names) for names in (columns.ORIGIN, columns.DESTINATION)
        )
        is_matrix = len(sheet.header) > 50 or _has_nodes_as_columns(sheet)
        if is_matrix or not (origins and destinations):
            return None
        return EdgeList(
            sheet, _only(sheet, origins, "origin"), _only(sheet, destinations, "destination")
        )

    def value_column(self, usual: set[str], what: str, taken: int | None = None) -> int:
        """The column with a usual name, or else the only one left."""
        header = self.sheet.header
        left = [
            k
            for k, name in enumerate(header)
            if name and k not in (self.origin, self.destination, taken)
        ]
        found = [k for k in columns.matching(header, usual) if k in left]
        if not (found or left):
            raise ValueError(f"{self.sheet.path} has no column for the {what}")
        return _only(self.sheet, found or left, what)


def _has_nodes_as_columns(sheet: Sheet) -> bool:
    """Whether D and O are nodes of a matrix, which has labels only down its first column."""
    ends = columns.matching(sheet.header, columns.DESTINATION)
    is_initial = bool(ends) and len(columns.plain(sheet.header[ends[0]])) == 1
    return (
        is_initial
        and len(sheet.header) > 5
        and all(_starts_with_numbers(sheet, k) for k in range(1, len(sheet.header)))
    )


def named(sheet: Sheet, name: str) -> list[int]:
    exact = [place for place, cell in enumerate(sheet.header) if cell == name.strip()]
    return exact or [
        place
        for place, cell in enumerate(sheet.header)
        if cell and columns.plain(cell) == columns.plain(name)
    ]


def place_of(sheet: Sheet, name: str) -> int:
    places = named(sheet, name)
    if len(places) != 1:
        fault = "more than one column" if places else "no column"
        raise ValueError(
            f"{sheet.path} has {fault} {name!r}. Its columns are {listed(sheet.header, 12)}"
        )
    return places[0]


def _only(sheet: Sheet, places: list[int], what: str) -> int:
    if len(places) > 1:
        mend = "Keep only one of them" if what == "cost" else MEND
        names = listed(sheet.header[place] for place in places)
        raise ValueError(f"{sheet.path}: any of {names} could be the {what}. {mend}")
    return places[0]


def read_matrix(sheet: Sheet, reading: Reading) -> tuple[pd.DataFrame, np.ndarray]:
    """A matrix with labels down its first column and along its header, and where it is blank."""
    first = int(
        len(sheet.header) > 2 and is_row_counter(sheet, 0) and not _starts_with_numbers(sheet, 1)
    )
    places = list(range(first + 1, len(sheet.header)))
    if looks_numeric(sheet.header[first]):
        raise ValueError(
            f"{sheet.path} has no header. Add one: origin,destination,flow for a list, or node"
            " labels for a matrix"
        )
    codes, labels = sheet.node_labels(first)
    rows, cols = labels[codes], pd.Index([clean_label(sheet.header[place]) for place in places])
    if not all(_starts_with_numbers(sheet, place) for place in places[:3]) or (
        rows.has_duplicates and len(places) < 6
    ):
        raise ValueError(
            f"{sheet.path} is not a labelled matrix, and {listed(sheet.header)} are not the usual"
            f" names of an edge list. {MEND}"
        )
    for index in rows, cols:
        if index.has_duplicates or "" in index:
            fault = (
                f"the label {listed(index[index.duplicated()][:1])} twice"
                if index.has_duplicates
                else "a column with no label"
            )
            raise ValueError(f"{sheet.path} has {fault}. Give each node one row and one column")
    values, blank = read_numbers(sheet, places, reading)
    return pd.DataFrame(values.T, rows, cols, copy=False), blank.T


def by_position(array: np.ndarray, path: Path) -> pd.DataFrame:
    """A plain array's nodes are labelled 0, 1, 2, …"""
    if array.ndim != 2:
        raise ValueError(f"{path} must hold a matrix, but its shape is {array.shape}")
    return pd.DataFrame(
        array, *(pd.Index(map(str, range(size))) for size in array.shape), copy=False
    )


def is_row_counter(sheet: Sheet, place: int) -> bool:
    """Whether a column is the index that a data frame writes: unnamed, and whole numbers."""
    unnamed = columns.plain(sheet.header[place]) in ("", "unnamed0", "index")
    return unnamed and all(str(cell).isdigit() for cell in sheet.columns[place][:50].to_pylist())


def _starts_with_numbers(sheet: Sheet, place: int) -> bool:
    cells = [str(cell) for cell in sheet.columns[place][:50].to_pylist() if cell not in (None, "")]
    return not cells or any(
        looks_numeric(cell) or cell.lower() in ("inf", "na", "nan") for cell in cells
    )
