"""Numbers as people write them: decimal commas, thousands separators and marks for no value."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subot.networks.reading.sheet import Reading, Sheet

NO_VALUE = ["", "na", "n/a", "#n/a", "nan", "null", "none", "?"]
_SPACE = "[ \u00a0\u202f\u2009'\u2019]"


def _pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(([{thousands}]|{_SPACE})\d{{3}})+"
    return rf"^[+-]?((({grouped}|\d+)([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?|inf|infinity)$"


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Numbers(NamedTuple):
    values: np.ndarray  # a row for each column asked for; NaN where there is no value
    blank: np.ndarray  # where that is because the cell is empty


def read_numbers(sheet: Sheet, places: list[int], reading: Reading) -> Numbers:
    """The columns share one decimal mark, which is the one that all their cells allow."""
    columns, shape = [sheet.columns[place] for place in places], (len(places), len(sheet))
    if not any(pa.types.is_string(c.type) or pa.types.is_large_string(c.type) for c in columns):
        cells = _joined(columns, pa.float64())
        return Numbers(np.array(cells).reshape(shape), np.array(cells.is_null()).reshape(shape))
    cells = _joined(columns, pa.string()).fill_null("")
    blank = np.array(pc.equal(cells, "")).reshape(shape)
    if sheet.delimiter == "," and (reading.decimal or _mark_elsewhere(sheet)) != ",":
        try:
            return Numbers(np.array(cells.cast(pa.float64())).reshape(shape), blank)
        except pa.ArrowInvalid:
            pass
    cells = pc.replace_substring(pc.utf8_lower(cells), "\u2212", "-")
    cells = pc.if_else(pc.is_in(cells, pa.array(NO_VALUE)), None, cells)
    decimal = _decimal_mark(sheet, places, cells, reading)
    bare = pc.replace_substring_regex(
        cells, f"{_SPACE}|[{',' if decimal == '.' else '.'}]|^[+]", ""
    )
    return Numbers(
        np.array(pc.replace_substring(bare, ",", ".").cast(pa.float64())).reshape(shape), blank
    )


def _joined(columns: list[pa.ChunkedArray], kind: pa.DataType) -> pa.ChunkedArray:
    return pa.chunked_array(
        [chunk for column in columns for chunk in column.cast(kind, safe=False).chunks], kind
    )


def _decimal_mark(sheet: Sheet, places: list[int], cells: pa.ChunkedArray, reading: Reading) -> str:
    def first(marked: np.ndarray) -> str:
        column, row = divmod(int(marked.argmax()), len(sheet))
        return f"{sheet.where(row, places[column])}: {sheet.columns[places[column]][row].as_py()!r}"

    unfit = {mark: ~_matches(cells, pattern, True) for mark, pattern in PATTERNS.items()}
    if (never := unfit["."] & unfit[","]).any():
        raise ValueError(
            f"{first(never)} is not a number. Write a plain number, or NA if it is unknown"
        )
    possible = [mark for mark in PATTERNS if not unfit[mark].any()]
    if not possible:
        raise ValueError(
            f"{first(unfit['.'])} has a decimal comma, but other cells have a decimal point."
            " Use one"
        )
    marked = _matches(cells, "[.,]", False)
    if len(possible) == 1 or not marked.any():
        return possible[0]
    if mark := reading.decimal or _mark_elsewhere(sheet):
        return mark
    # Thousands points go with semicolons, or at least with some whole numbers under a thousand.
    only_points = not _matches(cells, ",", False).any()
    if only_points and (sheet.delimiter == "," or (sheet.delimiter != ";" and marked.all())):
        return "."
    if sheet.delimiter == "," and not marked.all():
        reading.notes.append(
            f"{first(marked)} was read as thousands. If not, give --decimal comma."
        )
        return "."
    raise ValueError(
        f"{first(marked)} could be a decimal or thousands. Give --decimal point or --decimal comma"
    )


def _mark_elsewhere(sheet: Sheet) -> str | None:
    """The decimal mark of the file's other columns of numbers, if they show just one."""
    shown = set()
    for column in sheet.columns[:50]:
        text = column[:5000].cast(pa.string())
        fits = [
            mark
            for mark, pattern in PATTERNS.items()
            if _matches(text, f"{pattern}|^$", True).all()
        ]
        shown.update(fits if len(fits) == 1 else [])
    return shown.pop() if len(shown) == 1 else None


def _matches(cells: pa.ChunkedArray, pattern: str, if_null: bool) -> np.ndarray:
    return np.array(pc.match_substring_regex(cells, pattern).fill_null(if_null))
