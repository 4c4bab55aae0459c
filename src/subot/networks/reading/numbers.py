"""Numbers as people write them: decimal commas, thousands separators and marks for no value."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subot.networks.reading.sheet import NO_VALUE, Sheet

BLANK = "blank"  # how a flag names the empty cell
_SPACE = "[ \u00a0\u202f\u2009'\u2019]"
_NAMES = {".": "point", ",": "comma"}


def _pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(([{thousands}]|{_SPACE})\d{{3}})+"
    return rf"^[+-]?((({grouped}|\d+)([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?|inf|infinity)$"


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Numbers(NamedTuple):
    values: np.ndarray  # a row for each column asked for; NaN where there is no value
    blank: np.ndarray  # where that is because of an empty cell that no flag explains


def read_numbers(
    sheet: Sheet,
    places: list[int],
    unused: np.ndarray | None = None,
    no_value: Sequence[str] = (),
    small: bool = False,
) -> Numbers:
    """The columns share one decimal mark, which is the one that all their cells allow.

    `unused` cells may hold anything, `no_value` has further marks that mean NaN, and `small`
    numbers, such as degrees, have no thousands.
    """
    columns, shape = [sheet.columns[place] for place in places], (len(places), len(sheet))
    is_text = any(pa.types.is_string(c.type) or pa.types.is_large_string(c.type) for c in columns)
    kind = pa.string() if is_text else pa.float64()
    cells = pa.chunked_array(
        [chunk for column in columns for chunk in column.cast(kind, safe=False).chunks], kind
    )
    blank = np.array(pc.equal(cells, "").fill_null(True) if is_text else cells.is_null())
    cells = _put(cells, blank if unused is None else blank | unused.ravel(), None)
    for option, meaning, value in ("as_zero", "zero", 0), ("as_unknown", "unknown", None):
        for mark in sheet.source.all_given(option):
            if mark == BLANK:
                marked, blank = blank, np.zeros_like(blank)
            else:
                text = pc.utf8_lower(cells.cast(pa.string()))
                marked = np.array(pc.equal(text, mark.strip().lower()).fill_null(False))
            cells = _put(cells, marked, value)
            if marked.any():
                which = "empty cell(s)" if mark == BLANK else f"cell(s) of {mark!r}"
                sheet.source.note(f"{marked.sum():,} {which} count as {meaning}")
    if is_text:
        cells = _parsed(sheet, places, cells, no_value, small)
    values = cells.to_numpy()
    return Numbers(np.require(values, requirements="W").reshape(shape), blank.reshape(shape))


def _put(cells: pa.ChunkedArray, where: np.ndarray, value: int | None) -> pa.ChunkedArray:
    if not where.any():
        return cells
    return pc.if_else(pa.array(where), pa.scalar(value, pa.int8()).cast(cells.type), cells)


def _parsed(
    sheet: Sheet, places: list[int], cells: pa.ChunkedArray, no_value: Sequence[str], small: bool
) -> pa.ChunkedArray:
    if (numbers := _plainly(cells)) is not None:
        return numbers
    cells = pc.replace_substring(pc.utf8_lower(cells), "\u2212", "-")
    for marks, value in ([*NO_VALUE, *no_value], None), (["true"], 1), (["false"], 0):
        cells = _put(cells, np.array(pc.is_in(cells, pa.array(marks))), value)
    if (numbers := _plainly(cells)) is not None:
        return numbers
    decimal = _decimal_mark(sheet, places, cells, small)
    thousands = "," if decimal == "." else "."
    bare = pc.replace_substring_regex(cells, f"{_SPACE}|[{thousands}]|^[+]", "")
    return pc.replace_substring(bare, ",", ".").cast(pa.float64())


def _plainly(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The quick way, for numbers that are whole or have what must be a decimal point."""
    with suppress(pa.ArrowInvalid):
        numbers = cells.cast(pa.float64())
        proven = not _matches(cells[:5000], PATTERNS[","], True).all()
        if proven or not pc.any(pc.match_substring(cells, ".")).as_py():
            return numbers
    return None


def _decimal_mark(sheet: Sheet, places: list[int], cells: pa.ChunkedArray, small: bool) -> str:
    source = sheet.source

    def cell(marked: np.ndarray) -> tuple[str, str]:
        column, row = divmod(int(marked.argmax()), len(sheet))
        return sheet.where(row, places[column]), str(sheet.columns[places[column]][row].as_py())

    def first(marked: np.ndarray) -> str:
        return "{}: {!r}".format(*cell(marked))

    unfit = {mark: ~_matches(cells, pattern, True) for mark, pattern in PATTERNS.items()}
    if (never := unfit["."] & unfit[","]).any():
        mark = cell(never)[1]
        if mark.startswith("="):
            raise ValueError(
                f"{first(never)} is a formula that was never computed. Open the file in a"
                " spreadsheet and save it"
            )
        count = pc.sum(pc.equal(cells, cells[int(never.argmax())])).as_py()
        meanings = ["as_unknown"] if "coordinates" in source.scopes else ["as_zero", "as_unknown"]
        raise ValueError(
            f"{first(never)} is not a number, and stands in {count:,} cell(s). Write a plain"
            f" number, or give {' or '.join(source.flag(name, mark) for name in meanings)}"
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
    seen = "," if _matches(cells, ",", False).any() else "."
    given = {name: mark for mark, name in _NAMES.items()}.get(source.given("decimal") or "")
    if known := sheet.decimal or (seen if small else given) or _mark_elsewhere(sheet):
        return known
    likely = _likely_mark(seen, sheet.delimiter, lambda form: _matches(cells, form).any())
    if not likely:
        raise ValueError(
            f"{first(marked)} could be a decimal or thousands. Give"
            f" {source.flag('decimal', 'point')} or {source.flag('decimal', 'comma')}"
        )
    other = "comma" if likely == "." else "point"
    source.note(
        f"numbers such as {cell(marked)[1]!r} were read as"
        f" {'decimals' if likely == seen else 'thousands'}. If not, give"
        f" {source.flag('decimal', other)}"
    )
    return likely


def _likely_mark(seen: str, delimiter: str, some_cell_is: Callable[[str], object]) -> str | None:
    """The decimal mark, when each mark `seen` has three digits after it. None if in real doubt."""
    other = "," if seen == "." else "."
    if some_cell_is(r"^[+-]?\d{4,}$"):  # so thousands are not marked
        return "." if seen == "." and delimiter != ";" else None
    if not some_cell_is(r"^[+-]?[1-9]\d{0,2}$"):  # as if written to three places
        return "." if seen == "." and delimiter != ";" else None
    # No format for decimals writes both 1.520 and 230.
    if some_cell_is(r"[.,]\d\d0$") and some_cell_is(r"^[+-]?\d{3}$"):
        return other
    return "." if seen == delimiter == "," else None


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


def _matches(cells: pa.ChunkedArray, pattern: str, if_null: bool = False) -> np.ndarray:
    return np.array(pc.match_substring_regex(cells, pattern).fill_null(if_null))
