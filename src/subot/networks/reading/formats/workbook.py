"""Excel and OpenDocument workbooks."""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Callable
from functools import partial
from xml.etree import ElementTree

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from subot.networks.observed import MOST_PAIRS
from subot.networks.reading.formats.margins import HEAD_ROWS, find_header, footer_start, skipped
from subot.networks.reading.request import Source
from subot.networks.reading.sheet import Sheet

_DAMAGE = (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError, OSError)
_ERROR = re.compile(rb'<(?:\w+:)?c\b[^>]*? t="e"[^>]*>.*?<(?:\w+:)?v>([^<]*)')
_FILLED = re.compile(rb'<(?:\w+:)?c\b[^>]*? r="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')
_NO_RESULT = re.compile(
    rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></(?:\w+:)?v>)?"
    rb"</(?:\w+:)?c>"
)


def sheets_of(data: bytes, source: Source) -> dict[str, Callable[[], Sheet]]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except _DAMAGE as error:
        raise ValueError(f"{source} is damaged, locked or not a workbook: {error}") from error
    return {
        about.name: partial(_read, book, about.name, data, source)
        for about in book.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet
    }


def _read(book: CalamineWorkbook, name: str, data: bytes, source: Source) -> Sheet:
    try:
        shown_as = _look_into_xlsx(data, name, source) if b"xl/workbook.xml" in data else {}
        sheet = book.get_sheet_by_name(name)
        cells = sheet.to_python()
    except _DAMAGE as error:
        raise ValueError(f"{source} is damaged in its sheet {name!r}: {error}") from error
    rows = [list(map(_as_text, row)) for row in cells]
    first_row, first_column = sheet.start or (0, 0)
    for (row, column), shown in shown_as.items():
        i, j = row - first_row, column - first_column
        if 0 <= i < len(rows) and 0 <= j < len(rows[i]):
            if isinstance(shown, str):
                rows[i][j] = shown
            elif rows[i][j].isdigit():
                rows[i][j] = rows[i][j].zfill(shown)
    filled = [number for number, row in enumerate(rows) if any(row)]
    top = filled[find_header([rows[number] for number in filled[:HEAD_ROWS]], source)]
    header, body = rows[top], rows[top + 1 : filled[-1] + 1]
    last = max(0, len(body) - HEAD_ROWS)
    used = len(header) - next(k for k, cell in enumerate(reversed(header)) if cell)
    end = last + footer_start(body[last:], header[:used])
    if not end:
        raise ValueError(f"{source} has a header but no rows")
    has_fractions = any(type(cell) is float and cell % 1 for row in cells for cell in row)
    return Sheet(
        source,
        header,
        [pa.chunked_array([column], pa.string()) for column in zip(*body[:end], strict=True)],
        decimal="." if has_fractions else None,
        remarks=skipped(rows[:top], "above") + skipped(body[end:], "below"),
    ).tidied()


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def _look_into_xlsx(data: bytes, name: str, source: Source) -> dict[tuple[int, int], int | str]:
    """What calamine does not tell: the digits of cells shown like 007, and the text of errors.

    A formula that was never computed gives its own text, and not an empty cell. Cells spread
    over more than the limit are refused here, since calamine would fill memory with the gaps.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        xml = archive.read(_part_of_sheet(archive, name))
        has_styles = "xl/styles.xml" in archive.namelist()
        digits = _padded_styles(archive.read("xl/styles.xml")) if has_styles else {}
    letters, height = set(), 0
    for cell in _FILLED.finditer(xml):
        letters.add(cell[1])
        height = int(cell[2])
    if height * (width := max(map(_column_number, letters), default=0)) > 1.01 * MOST_PAIRS:
        raise ValueError(
            f"{source}: the sheet {name!r} has cells across {height:,} rows and {width:,} columns,"
            f" and the limit is {MOST_PAIRS:,} cells. Clear any stray cell far from the table"
        )
    tags: dict[bytes, int | str] = {}
    for style, count in digits.items():
        tags |= dict.fromkeys(re.findall(rb'<(?:\w+:)?c\b[^>]*? s="%d"[^>]*>' % style, xml), count)
    if b' t="e"' in xml:
        tags |= {error[0]: error[1].decode() for error in _ERROR.finditer(xml)}
    for formula in _NO_RESULT.finditer(xml):
        start = xml.rfind(b' r="', 0, formula.start())
        tag = xml[xml.rfind(b"<", 0, start) : xml.index(b">", start)]
        if b't="str"' not in tag:  # whose result may well be empty
            text = xml[xml.rfind(b">", 0, formula.start()) + 1 : formula.start()]
            tags[tag] = f"={html.unescape(text.decode())}"
    return {
        (int(place[2]) - 1, _column_number(place[1]) - 1): shown
        for tag, shown in tags.items()
        if (place := re.search(rb' r="([A-Z]+)(\d+)"', tag))
    }


def _part_of_sheet(archive: zipfile.ZipFile, name: str) -> str:
    book, links = (
        ElementTree.fromstring(archive.read(part))
        for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    sheet = {each.get("name"): each for each in book.iterfind(".//{*}sheet")}[name]
    link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
    target = {each.get("Id"): each.get("Target", "") for each in links}[link]
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _padded_styles(xml: bytes) -> dict[int, int]:
    styles = ElementTree.fromstring(xml)
    digits = {
        form.get("numFmtId"): len(code)
        for form in styles.iterfind("{*}numFmts/{*}numFmt")
        if re.fullmatch("00+", code := form.get("formatCode", ""))
    }
    return {
        number: digits[style.get("numFmtId")]
        for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if style.get("numFmtId") in digits
    }


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
