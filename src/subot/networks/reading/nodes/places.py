"""Reads where the nodes are: coordinates, zones or one trait each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from subot.model.distances import Distances
from subot.model.inputs import listed
from subot.networks.reading import columns
from subot.networks.reading.formats.opening import Table, open_table
from subot.networks.reading.formats.shapes import GEOMETRY, x_and_y
from subot.networks.reading.nodes.label_column import node_column
from subot.networks.reading.nodes.sides import Side
from subot.networks.reading.numbers import read_numbers
from subot.networks.reading.pairs.edges import EdgeList
from subot.networks.reading.request import Source, flag
from subot.networks.reading.sheet import Sheet, is_mark, looks_numeric

METRICS = {
    "great-circle": "the great-circle distance",
    "euclidean": "the Euclidean distance",
    "difference": "the difference between traits",
}
AXES = {"great-circle": ["latitude", "longitude"], "euclidean": ["x", "y"], "difference": ["trait"]}
_SHAPES = frozenset({GEOMETRY, "geom", "thegeom", "wkt"})


@dataclass(frozen=True)
class Places:
    source: Source
    metric: str
    points: pd.DataFrame  # by label, in the file's order; NaN where a node has no place
    labels: pd.Index  # all that the file holds
    names: pd.Series | None = None

    @staticmethod
    def of(
        source: Source,
        metric: str,
        points: pd.DataFrame,
        labels: pd.Index | None = None,
        names: pd.Series | None = None,
    ) -> "Places":
        points = points.where(np.isfinite(points))
        if points.shape[1] == 2:
            points.columns = AXES[metric]
        source.metric, source.unit = METRICS[metric], "km" if metric == "great-circle" else None
        if metric == "great-circle" and (off := (points.abs() > [90, 360]).any(axis=1)).any():
            raise ValueError(
                f"{source}: {listed(points.index[off])} are not on the globe. Give degrees, and"
                " check that latitude and longitude are not swapped. If they are plane coordinates,"
                " give --metric euclidean"
            )
        at_zero = points.index[(points == 0).all(axis=1)]
        if metric == "great-circle" and len(at_zero):
            source.note(
                f"{listed(at_zero)} lie(s) at latitude and longitude 0. If that stands for an"
                f" unknown place, give {flag('drop', at_zero[0])}"
            )
        if metric == "euclidean" and not source.options.metric and _could_be_degrees(points):
            source.note(
                "x and y could be degrees, which are of unequal length east and north. If they are"
                " longitude and latitude, give --metric great-circle"
            )
        return Places(source, metric, points, points.index if labels is None else labels, names)

    def lacks(self, labels: pd.Index) -> np.ndarray:
        return self.points.reindex(labels).isna().any(axis=1).to_numpy()


def distances(origins: Places, destinations: Places, rows: pd.Index, cols: pd.Index) -> np.ndarray:
    if origins.metric != destinations.metric:
        raise ValueError(
            f"{origins.source} gives {METRICS[origins.metric]}, but {destinations.source} gives"
            f" {METRICS[destinations.metric]}. Use one kind of coordinates, or give --metric"
        )
    here, there = origins.points.loc[rows].to_numpy(), destinations.points.loc[cols].to_numpy()
    if origins.metric == "great-circle":
        return np.asarray(Distances(here, there, "great_circle"))
    return np.asarray(Distances(here, there))


def labels_as_traits(source: Source, labels: pd.Index) -> Places:
    """For nodes such as ages, or bands of them such as `20-24`."""
    texts = pd.Series(labels, labels)
    ends = texts.str.extract(r"^(\d+(?:\.\d+)?) ?(?:-|–|to) ?(\d+(?:\.\d+)?)(?: [^\d]+)?$")
    middles = ends.astype(float).mean(axis=1)
    if middles.notna().any():
        source.note(f"a band such as {middles.first_valid_index()!r} counts by its middle")
    traits = pd.to_numeric(texts, errors="coerce").astype(float).fillna(middles)
    return Places.of(source, "difference", traits.to_frame("trait"))


def open_places(source: Source) -> Table:
    table = open_table(source, lambda table: _holds_places(table, source))
    if not isinstance(table, Sheet):
        return table
    is_named = any(not name.startswith("#") for name in source.given_columns())
    is_row = table.header[0] and looks_numeric(table.header[-1]) and not is_named
    if (is_row and not _axes(table)) or (source.given("layout") or "").startswith("bare"):
        table = table.with_header_as_row()
    return table.selected()


def _holds_places(table: Table, source: Source) -> bool:
    if not isinstance(table, Sheet):
        return False
    if given := source.given_columns():
        return all(table.named(name) for name in given)
    is_traits = len(table.header) == 2 and all(
        looks_numeric(cell) or is_mark(cell) for cell in table.sample(1)
    )
    return is_traits if source.options.metric == "difference" else bool(_axes(table) or is_traits)


def read_places(table: Table, source: Source, side: Side) -> Places:
    """From a row for each node."""
    asked = source.options.metric
    if not isinstance(table, Sheet):
        points = table.reshape(len(table), -1)
        if asked and points.shape[1] != len(AXES[asked]) and asked != "euclidean":
            raise ValueError(f"{source} has {points.shape[1]} columns, unlike --metric {asked}")
        source.layout = "an array with a row for each node"
        metric = asked or ("difference" if points.shape[1] == 1 else "euclidean")
        return Places.of(source, metric, pd.DataFrame(points, side.labels_for(len(points), source)))
    sheet, given = table, [table.place_of(name) for name in source.given_columns()]
    if len(given) > 3:
        raise ValueError(f"--columns takes LABEL, LABEL,TRAIT or LABEL,X,Y for {source}")
    places = given[1:] or (_axes(sheet) if asked != "difference" else [])
    others = [k for k in sheet.places if k not in places and not _is_shapes(sheet, k)]
    label = given[0] if given else node_column(sheet, others, side)
    places = places or _unnamed_axes(sheet, label)
    if label is None:
        labels = side.labels_for(len(sheet), source)
    else:
        codes, distinct = sheet.nodes(label)
        labels = distinct[codes]
        source.columns["labels"] = sheet.name(label)
    needed = np.ones(len(sheet), bool) if side.takes_labels(labels) else labels.isin(side.labels)
    values, metric = _coordinates(sheet, places, needed, source)
    is_zones = _is_shapes(sheet, places[0])
    source.layout = "a shape for each node, by its centroid" if is_zones else "a row for each node"
    points = pd.DataFrame(values[needed], labels[needed]).dropna()
    points = points[~points.reset_index().duplicated().to_numpy()]
    if points.index.has_duplicates:
        raise ValueError(
            f"{source} gives two places for {listed(points.index[points.index.duplicated()])}."
            f" Keep one, or pick rows with {source.flag('where', 'COLUMN=VALUE')}"
        )
    names = _names(sheet, [k for k in others if k != label], labels, source)
    source.ignored = [
        sheet.name(k)
        for k in sheet.places
        if sheet.header[k] and sheet.name(k) not in source.columns.values()
    ]
    return Places.of(source, metric, points, labels, names)


def columns_of_each_end(sheet: Sheet, given: list[str]) -> tuple[list[int], list[int]] | None:
    """Of an edge list with the coordinates of both ends on each line."""
    if len(given) in (2, 4) and all(sheet.named(name) for name in given):
        places = [sheet.place_of(name) for name in given]
        return places[: len(given) // 2], places[len(given) // 2 :]
    found = []
    for words, digit in (columns.ORIGIN, "1"), (columns.DESTINATION, "2"):
        by_number = [k for k in sheet.places if digit in columns.words(sheet.header[k])]
        first, second, _ = columns.axes(
            sheet.header, [*columns.of_side(sheet.header, words)] or by_number
        )
        if len(first) != 1 or len(second) != 1:
            first, second, _ = columns.axes(sheet.header, by_number)
        found.append(first + second)
    return (found[0], found[1]) if len(found[0]) == len(found[1]) == 2 else None


def places_on_lines(
    edges: EdgeList, ends: tuple[list[int], list[int]], source: Source
) -> list[Places]:
    sheet, found = edges.sheet, []
    source.layout = "the coordinates of both ends on each line"
    for side, places, codes, labels in (
        ("origin", ends[0], edges.row, edges.origins),
        ("destination", ends[1], edges.col, edges.destinations),
    ):
        values, metric = _coordinates(sheet, places, np.ones(len(sheet), bool), source, f"{side} ")
        by_node = pd.DataFrame(values).groupby(codes)
        if (varied := (by_node.max() > by_node.min()).any(axis=1)).any():
            source.note(
                f"{varied.sum():,} {side}(s), such as {labels[varied.idxmax()]!r}, have several"
                " places, of which the median was taken"
            )
        points = by_node.median()
        own = columns.of_side(
            sheet.header, columns.ORIGIN if side == "origin" else columns.DESTINATION
        )
        first = np.zeros(len(sheet), bool)
        first[np.unique(codes, return_index=True)[1]] = True
        names = _names(
            sheet.only(first),
            [k for k in own if k not in edges.ends],
            labels[codes[first]],
            source,
            f"{side} ",
        )
        found.append(Places.of(source, metric, points.set_axis(labels[points.index]), names=names))
    edges.sheet.source.ignored = [
        name for name in edges.sheet.source.ignored if name not in source.columns.values()
    ]
    return found


def _is_shapes(sheet: Sheet, place: int) -> bool:
    return columns.plain(sheet.header[place]) in _SHAPES and sheet.holds_text(place)


def _axes(sheet: Sheet) -> list[int]:
    """The columns of coordinates, or the one of shapes, by their names."""
    shapes = [place for place in sheet.places[:200] if _is_shapes(sheet, place)]
    numbers = [place for place in sheet.places[:200] if not sheet.holds_text(place)]
    first, second, _ = columns.axes(sheet.header, sheet.places[:200])
    if shapes and (sheet.on_globe is not None or not first):
        return shapes[-1:]
    first, second = ([k for k in each if k in numbers] or each for each in (first, second))
    if len(first) > 1 or len(second) > 1:
        label = next((k for k in sheet.places if k not in first + second), 0)
        example = sheet.source.flag("columns", *map(sheet.name, (label, first[0], second[0])))
        raise ValueError(
            f"{sheet.source}: any of {listed(map(sheet.name, sorted(first + second)))} could be the"
            f" coordinates. Name the label and two of them, as in {example}"
        )
    return first + second


def _unnamed_axes(sheet: Sheet, label: int | None) -> list[int]:
    source, header = sheet.source, sheet.header
    numbers = [
        k
        for k in sheet.places
        if k != label
        and not sheet.holds_text(k)
        and columns.what_else(header[k]) not in ("a row number", "a code")
    ]
    if metric := source.options.metric:
        if len(numbers) == len(AXES[metric]):
            return numbers
    elif len(numbers) == 1 and not columns.has(
        header[numbers[0]], columns.COORDINATE | columns.STRENGTH
    ):
        return numbers
    mend = ""
    if numbers:
        named = [sheet.name(k) for k in (label or 0, *numbers[:2])]
        mend = f" For a trait, name it, as in {source.flag('columns', *named[:2])}."
        if len(numbers) > 1 and metric != "difference":
            mend += (
                f" For coordinates, name them, as in {source.flag('columns', *named)}, with"
                " --metric great-circle if they are latitude and longitude."
            )
    raise ValueError(
        f"{source} needs columns of latitude and longitude, of x and y, or one of a trait. It has"
        f" {listed(map(sheet.name, sheet.places), 12)}.{mend}"
    )


def _coordinates(
    sheet: Sheet, places: list[int], needed: np.ndarray, source: Source, end: str = ""
) -> tuple[np.ndarray, str]:
    """In the order of `AXES`, and their metric."""
    asked = source.options.metric
    if _is_shapes(sheet, places[0]):
        metric = asked or ("great-circle" if sheet.on_globe else "euclidean")
        points = x_and_y(sheet.columns[places[0]].to_pylist())
        if not asked and (np.abs(points) > [360, 90]).any():  # projected, and silent about it
            metric = "euclidean"
        source.columns["shapes"] = sheet.name(places[0])
        return (points[:, ::-1] if metric == "great-circle" else points), metric
    first, second, on_globe = columns.axes(sheet.header, places)
    metric = asked or (
        "difference" if len(places) == 1 else "great-circle" if on_globe else "euclidean"
    )
    if len(places) != len(AXES[metric]):
        raise ValueError(f"--metric {metric} needs {len(AXES[metric])} column(s) of {source}")
    if first and first != second:
        places = first + second if on_globe == (metric == "great-circle") else second + first
    for axis, place in zip(AXES[metric], places, strict=True):
        source.columns[end + axis] = sheet.name(place)
    unused = np.tile(~needed, (len(places), 1))
    return read_numbers(sheet, places, unused, small=metric == "great-circle").values.T, metric


def _names(
    sheet: Sheet, among: list[int], labels: pd.Index, source: Source, end: str = ""
) -> pd.Series | None:
    text = [place for place in among if sheet.holds_text(place)]
    named = columns.matching(sheet.header, columns.NAME, text)
    named = named or [k for k in text if sheet.header[k].lower().endswith("nm")]  # LAD21NM
    if not named:
        return None
    place = max(named, key=lambda place: len(sheet.labels(place)[1]))
    source.columns[f"{end}names"] = sheet.name(place)
    codes, names = sheet.labels(place)
    found = pd.Series(names[codes], labels)
    return found[~labels.duplicated() & (found != "")]


def _could_be_degrees(points: pd.DataFrame) -> bool:
    """Within the globe, and either finely given or far from the origin of the plane."""
    if points.shape[1] != 2 or not len(values := points.dropna().to_numpy()):
        return False
    is_fine = (np.abs(values * 10 - np.round(values * 10)) > 1e-6).any()
    is_far = np.abs(values[:, 1]).min() > 5
    return bool(
        (np.abs(values) <= [180, 90]).all() and np.abs(values).max() > 1 and (is_fine or is_far)
    )
