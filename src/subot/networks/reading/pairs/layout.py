"""Tells an edge list from a matrix, and a header from a first row."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from subot.model.inputs import listed
from subot.networks.reading import columns
from subot.networks.reading.formats.opening import Table, open_table
from subot.networks.reading.labels import clean_label
from subot.networks.reading.pairs.edges import EdgeList
from subot.networks.reading.pairs.matrix import Matrix
from subot.networks.reading.request import Source
from subot.networks.reading.sheet import Sheet, is_mark, looks_numeric

_CORNERS = columns.ORIGIN | columns.PLACE | columns.CODE | columns.NAME


def open_pairs(
    source: Source, shape: tuple[int, int] | None = None, ends: Sequence[str] = ()
) -> EdgeList | Matrix:
    """`shape` and `ends` are the flows' own, which a second file is likely to share."""
    table = open_table(source, _holds_pairs)
    if not isinstance(table, Sheet):
        return Matrix.unlabelled(source, table)
    layout = source.given("layout") or _bare_layout(table, shape)
    if layout and layout.startswith("bare"):
        table = table.with_header_as_row()
    sheet = table.selected(inherit=True)
    if layout == "bare-matrix":
        return Matrix.without_header(sheet)
    if layout not in ("matrix", "transposed"):
        is_trips = len(sheet.header) == 2 and _repeats(sheet, 0)
        if found := _ends(sheet, ends, must=layout is not None or is_trips):
            return EdgeList.of(sheet, *found, has_header=layout != "bare-edges")
        if _lacks_row_labels(sheet):
            return Matrix.without_row_labels(sheet)
    return Matrix.of(sheet, layout == "transposed" if layout else _has_origins_across(sheet))


def _has_origins_across(sheet: Sheet) -> bool:
    """By a matrix's corner, such as `to/from`, which names the rows first."""
    source, corner = sheet.source, sheet.header[0]
    named = columns.ends_named(corner)
    below, *cells = (column[0].as_py() for column in sheet.columns)
    if named and all(cell == "" for cell in cells):  # pandas names the rows on a line of its own
        named = columns.ends_named(below) + named
    if named == ["destination"] and source.role == "flows":
        raise ValueError(
            f"{source}: the corner {corner!r} could name the rows or the columns. Give"
            f" {source.flag('layout', 'matrix')} if the origins are in rows, or"
            f" {source.flag('layout', 'transposed')} if they are in columns"
        )
    if is_across := named == ["destination", "origin"]:
        source.note(
            f"the corner {corner!r} puts the origins in columns. If they are in rows, give"
            f" {source.flag('layout', 'matrix')}"
        )
    return is_across


def _holds_pairs(table: Table) -> bool:
    """Not notes, and not a list of nodes."""
    if not isinstance(table, Sheet):
        return table.ndim == 2
    if columns.end_pairs(table.header[:200]):
        return True
    places = table.places[:20]
    if len(places) < 3 or columns.axes(table.header, places)[0]:
        return False
    numbers = sum(bool(table.sample(k)) and not table.holds_text(k) for k in places[1:])
    return numbers > 1 or (numbers == 1 and _repeats(table, 0))


def _bare_layout(sheet: Sheet, shape: tuple[int, int] | None) -> str | None:
    """The layout of a table whose first row is data."""
    header, size = sheet.header, (len(sheet) + 1, len(sheet.header))
    if len(header) < 2 or not header[0] or columns.is_usual_header(header):
        return None
    is_number = [looks_numeric(cell) or is_mark(cell) or not cell for cell in header]
    if all(is_number) and not sheet.holds_text(0):
        return _layout_of_numbers(sheet, shape)
    if all(is_number[1:]) and not _repeats(sheet, 0):
        is_square = size[0] == size[1] - 1 and sheet.holds_text(0)
        is_corner = columns.has(header[0], _CORNERS) or _count_up(header[1:])
        return "bare-matrix" if is_square and not is_corner else None
    if len(header) > 20 or any(is_number[k] == sheet.holds_text(k) for k in sheet.places):
        return None
    labels = {*sheet.sample(0), *sheet.sample(1)}
    is_plain_row = len(header) == 3 and is_number[2] and not columns.is_year(header[2])
    return "bare-edges" if is_plain_row or not labels.isdisjoint(header[:2]) else None


def _layout_of_numbers(sheet: Sheet, shape: tuple[int, int] | None) -> str | None:
    corner, *across = map(clean_label, sheet.header)
    size = len(sheet) + 1, len(sheet.header)
    if size == shape:
        return "bare-matrix"
    down = [clean_label(cell) for cell in sheet.columns[0][:20_000].to_pylist()]
    if size[1] < min(size[0], 8) and _are_pairs_of_ids(sheet.with_header_as_row(), 0, 1):
        return "bare-edges"
    if len(set(across)) < len(across) or not all(map(_is_whole, across + down)):
        return "bare-matrix"
    if set(across) == set(down) and len(across) > 1:
        body = np.array([column[:20].to_pylist() for column in sheet.columns[1:21]])
        if columns.is_year(corner) or (body != body.T).any():
            return None
    is_list = size[0] > size[1] == 3
    if not is_list and not (_count_up(across) and _count_up(down)):
        return "bare-matrix"
    if columns.is_year(corner) and not is_list:
        return None
    source = sheet.source
    raise ValueError(
        f"{source} holds only numbers, so it may have no header, or nodes with numbers for labels."
        f" Give {source.flag('layout', 'bare-matrix')} if every cell is a value,"
        f" {source.flag('layout', 'matrix')} if the first row and column are labels, or"
        f" {source.flag('layout', 'bare-edges')} for origin, destination, value"
    )


def _ends(sheet: Sheet, hint: Sequence[str], must: bool) -> tuple[int, int] | None:
    """The columns of the origins and destinations, or None for a matrix."""
    if len(given := sheet.source.given_columns()) > 1:
        return sheet.place_of(given[0]), sheet.place_of(given[1])
    if not must and _has_nodes_as_columns(sheet):
        return None
    if hint and all(name[0] != "#" and len(sheet.named(name)) == 1 for name in hint):
        return sheet.place_of(hint[0]), sheet.place_of(hint[1])
    pairs = columns.end_pairs(sheet.header) if len(sheet.header) < 1000 else []
    pairs = [pair for pair in pairs if must or _can_be_ends(sheet, *pair)]
    if len(pairs) > 1 and not _name_the_same_nodes(sheet, pairs):
        choices = (sheet.source.flag("columns", *map(sheet.name, pair)) for pair in pairs[:4])
        names = listed(dict.fromkeys(sheet.name(place) for pair in pairs for place in pair))
        raise ValueError(
            f"{sheet.source}: any of {names} could hold the nodes. Give {' or '.join(choices)}"
        )
    return pairs[0] if pairs else _ends_by_position(sheet, must)


def _has_nodes_as_columns(sheet: Sheet) -> bool:
    header = set(map(clean_label, sheet.header))
    for place in *sheet.places[:4], sheet.places[-1]:
        labels = sheet.sample(place)
        shared = len(header.intersection(labels))
        if (
            shared > 1
            and 2 * shared >= min(len(labels), len(header))
            and not _repeats(sheet, place)
        ):
            return True
    return False


def _can_be_ends(sheet: Sheet, origin: int, destination: int) -> bool:
    """Whether D or West End, over numbers, is more than one node of a matrix."""
    if sheet.holds_text(destination):
        return True
    corner, name = sheet.header[0], sheet.header[destination]
    if origin == 0:
        is_plain = len(name) > 1 or len(corner) == 1
        is_narrow = len(sheet.header) < 6 or columns.plain(name).startswith("dest")
        return _repeats(sheet, origin) or (is_plain and is_narrow)
    # Nodes such as Home and Work head columns of counts, which repeat too.
    is_labelled = not _repeats(sheet, 0) and (sheet.holds_text(0) or columns.has(corner, _CORNERS))
    return not is_labelled or columns.what_else(corner or "zone") is not None


def _name_the_same_nodes(sheet: Sheet, pairs: list[tuple[int, int]]) -> bool:
    for places in zip(*pairs, strict=True):
        first, *others = (sheet.labels(place) for place in dict.fromkeys(places))
        for codes, labels in others:
            together = np.unique(first[0].astype(np.int64) * len(labels) + codes).size
            if not together == len(labels) == len(first[1]):
                return False
    return True


def _ends_by_position(sheet: Sheet, must: bool) -> tuple[int, int] | None:
    """The first two columns that could hold labels, if each repeats them as no matrix does."""
    places = [
        place
        for place in sheet.places[:6]
        if not columns.is_counter(sheet.header[place])
        and not columns.has(sheet.header[place], columns.PERIOD | columns.FLOW)
        and not re.match(r"\d{4}-\d\d-\d\d", str(sheet.columns[place][0]))
        and not (len(sheet) > 1 and len(sheet.labels(place)[1]) == 1 and len(sheet.header) > 3)
    ]
    text = [place for place in places if sheet.holds_text(place)]
    ends = text if len(text) == 2 else places[:2]
    is_list = len(ends) == 2 and all(_repeats(sheet, place) for place in ends)
    if is_list and not all(place in text for place in ends):  # a matrix's counts repeat too
        is_narrow = len(sheet.header) - ends[0] <= (3 if text else 6)
        is_list = is_narrow and not looks_numeric(sheet.header[ends[1]])
        is_list = is_list and set(text) <= set(ends) and _are_pairs_of_ids(sheet, *ends)
    if len(ends) < 2 or not (must or is_list) or len(set(sheet.header)) < len(sheet.header):
        return None
    if len(text) > 2:
        example = sheet.source.flag("columns", *map(sheet.name, text[:2]))
        raise ValueError(
            f"{sheet.source}: any two of {listed(map(sheet.name, text))} could be the origin and"
            f" the destination. Name them, as in {example}"
        )
    first, second = (sheet.header[place] for place in ends)
    if columns.has(first, columns.DESTINATION) or columns.has(second, columns.ORIGIN):
        ends.reverse()
    swapped = sheet.source.flag("columns", *map(sheet.name, reversed(ends)))
    sheet.source.note(f"no name says which end is the origin. For the other way, give {swapped}")
    return ends[0], ends[1]


def _are_pairs_of_ids(sheet: Sheet, first: int, second: int) -> bool:
    """Whether two columns of whole numbers or text repeat their values, but never a pair."""
    for place in first, second:
        is_id = sheet.holds_text(place) or all(map(_is_whole, sheet.sample(place)))
        if not (is_id and _repeats(sheet, place)):
            return False
    (row, _), (col, destinations) = sheet.labels(first), sheet.labels(second)
    return np.unique(row.astype(np.int64) * len(destinations) + col).size == len(sheet)


def _lacks_row_labels(sheet: Sheet) -> bool:
    """Whether a square table of numbers has its nodes' labels only along the top."""
    corner = sheet.header[0]
    if len(sheet) != len(sheet.header) or columns.is_counter(corner) or sheet.holds_text(0):
        return False
    down = sheet.sample(0)
    is_labels = _count_up(down) or set(sheet.header[1:]) <= set(down)
    return not (is_labels or columns.has(corner, _CORNERS) or sheet.source.given("columns"))


def _repeats(sheet: Sheet, place: int) -> bool:
    column = sheet.columns[place][:50_000]
    return len(column.unique()) < len(column)


def _is_whole(cell: str) -> bool:
    return re.fullmatch(r"\d+(\.0*)?", cell) is not None


def _count_up(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and all(int(a) < int(b) for a, b in pairwise(cells))
