"""Reads files with a row for each node: coordinates and strengths."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from subot.model.inputs import listed
from subot.networks.reading import columns
from subot.networks.reading.formats import open_table
from subot.networks.reading.numbers import read_numbers
from subot.networks.reading.pairs import by_position, is_row_counter
from subot.networks.reading.sheet import Reading, Sheet, looks_numeric

EARTH_RADIUS_KM = 6371.0


def read_distances(path: Path, rows: pd.Index, cols: pd.Index, reading: Reading) -> pd.DataFrame:
    """Great-circle km from latitude and longitude, or Euclidean distance from x and y."""
    table, wanted = open_table(path, reading), rows.union(cols)
    if isinstance(table, Sheet):
        places, on_globe = _coordinate_columns(table)
        points = _points(table, places, wanted, reading)
    else:
        points, on_globe = by_position(table, path), False
    if len(missing := wanted.difference(points.index[np.isfinite(points).all(axis=1)])):
        raise ValueError(f"{path} has no coordinates for {listed(missing)}")
    if not on_globe:
        return pd.DataFrame(cdist(points.loc[rows], points.loc[cols]), rows, cols, copy=False)
    if (off := (points.abs() > [90, 360]).any(axis=1)).any():
        raise ValueError(
            f"{path}: {listed(points.index[off])} are not on the globe. Give degrees, and check"
            " that latitude and longitude are not swapped"
        )
    distances = cdist(_unit_vectors(points.loc[rows]), _unit_vectors(points.loc[cols]))
    distances = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(distances / 2, 1))
    return pd.DataFrame(distances, rows, cols, copy=False)


def _coordinate_columns(sheet: Sheet) -> tuple[list[int], bool]:
    for names, on_globe in (
        ((columns.LATITUDE, columns.LONGITUDE), True),
        ((columns.X, columns.Y), False),
    ):
        first, second = (columns.matching(sheet.header, each) for each in names)
        if len(first) == len(second) == 1:
            return first + second, on_globe
    raise ValueError(
        f"{sheet.path} needs one column each of latitude and longitude, or of x and y. It has"
        f" {listed(sheet.header, 12)}"
    )


def _points(sheet: Sheet, places: list[int], wanted: pd.Index, reading: Reading) -> pd.DataFrame:
    """The wanted nodes' coordinates. Their labels are in the column that holds most of them."""
    others = [place for place in range(len(sheet.header)) if place not in places]
    if not others:
        raise ValueError(f"{sheet.path} has no column of node labels. Add one")
    named = max(
        others,
        key=lambda place: (
            sheet.labels(place)[1].isin(wanted).sum(),
            not is_row_counter(sheet, place),
        ),
    )
    codes, labels = sheet.labels(named)
    needed = labels.isin(wanted)[codes]
    if not needed.any():
        return pd.DataFrame(columns=places, dtype=float)
    own = replace(sheet, columns=[column.filter(needed) for column in sheet.columns])
    points = pd.DataFrame(read_numbers(own, places, reading).values.T, labels[codes[needed]])
    points = points[~points.reset_index().duplicated().to_numpy()]
    if points.index.has_duplicates:
        raise ValueError(
            f"{sheet.path} gives two places for {listed(points.index[points.index.duplicated()])}."
            " Keep one"
        )
    return points


def _unit_vectors(points: pd.DataFrame) -> np.ndarray:
    latitude, longitude = np.radians(points.to_numpy()).T
    return np.column_stack(
        (
            np.cos(latitude) * np.cos(longitude),
            np.cos(latitude) * np.sin(longitude),
            np.sin(latitude),
        )
    )


def read_strengths(path: Path, reading: Reading) -> pd.Series:
    """From a column of labels and a column of numbers. A file of just these needs no header."""
    sheet = open_table(path, reading)
    if not isinstance(sheet, Sheet):
        if sheet.ndim != 1:
            raise ValueError(f"{path} must hold a vector, but its shape is {sheet.shape}")
        return by_position(sheet[:, None], path)["0"]
    places = list(range(len(sheet.header)))
    if len(places) > 2 and is_row_counter(sheet, 0):
        places.pop(0)
    values = [k for k in columns.matching(sheet.header, columns.STRENGTH) if k in places]
    if len(places) == 2 and len(values) != 1:
        values = places[1:]
    if len(values) != 1:
        raise ValueError(
            f"{path} needs a column of labels and one named strength. It has"
            f" {listed(sheet.header, 12)}"
        )
    if sheet.header[places[0]] and looks_numeric(sheet.header[values[0]]):
        sheet = sheet.with_header_as_row()
    codes, labels = sheet.node_labels(next(place for place in places if place != values[0]))
    strengths = pd.Series(read_numbers(sheet, values, reading).values[0], labels[codes])
    if strengths.index.has_duplicates:
        raise ValueError(
            f"{path} lists {listed(strengths.index[strengths.index.duplicated()])} more than once."
            " Keep one"
        )
    return strengths.sort_index()
