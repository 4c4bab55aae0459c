"""Where a table starts and ends, among titles and footnotes."""

import re

from subot.networks.reading.columns import is_usual_header
from subot.networks.reading.request import Source
from subot.networks.reading.sheet import is_mark, looks_numeric

HEAD_ROWS = 60  # looked at to find the header, and as many for the footnotes
_LEAD = r"(data )?(sources?|(foot)?notes?|quellen?|fuente|fonte|bron|copyright|units?|nb)"


def find_header(rows: list[list[str]], source: Source) -> int:
    """The first row with the usual column names, or else the first that is about as full as any."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if max(filled, default=0) < 2:
        raise ValueError(f"{source} holds no table with two columns or more")
    full = [number for number, count in enumerate(filled) if count >= max(2, max(filled) - 1)]
    first_numbers = next(
        (number for number in full if any(map(looks_numeric, rows[number]))), len(rows)
    )
    for number, row in enumerate(rows[: first_numbers + 2]):
        is_wide = 2 * filled[number] > max(filled) and not _is_note(row)
        if is_wide and is_usual_header(row) and not any(map(looks_numeric, row)):
            return number
    top = next((number for number in full if not _is_title(rows, number)), full[0])
    if top and _heads_the_numbers(rows[top - 1], rows[top]):
        return top - 1
    while top and _all_numbers(rows[top]) and _all_numbers(rows[top - 1]) and rows[top][0]:
        top -= 1  # a triangle with no labels
    return top


def _all_numbers(row: list[str]) -> bool:
    return len(row) > 1 and all(looks_numeric(cell) for cell in row if cell.strip())


def _is_title(rows: list[list[str]], number: int) -> bool:
    """Whether a full row is a note, one word over all the columns, or a title cut by its commas."""
    row, below = rows[number], rows[number + 1 : number + 3]
    cells = [cell.strip() for cell in row[1:] if cell.strip()]
    if len(below) < 2:
        return False
    if _is_note(row) or (len(cells) > 2 and len(set(cells)) == 1 and not _has_value(row)):
        return True
    is_short = len(cells) + 1 < sum(bool(cell.strip()) for cell in below[0])
    return is_short and " " in row[0].strip() and not _has_value(below[0]) and _has_value(below[1])


def _heads_the_numbers(above: list[str], row: list[str]) -> bool:
    """Whether a row that is blank over the labels has a name over each number."""
    names = [name for name, cell in zip(above, row, strict=False) if name and looks_numeric(cell)]
    unnamed = sum(map(looks_numeric, row[1:])) - len(names)  # totals may have no label
    is_full = unnamed <= 1 if row[0].strip() else unnamed == 1
    return not above[0] and is_full and len(set(names)) > 1


def footer_start(rows: list[list[str]], header: list[str]) -> int:
    """Where the footnotes start among a table's last rows, which include the blank ones."""
    start, nodes = len(rows), set(header[1:])
    for number in reversed(range(len(rows))):
        row = [cell.strip() for cell in rows[number]]
        if not (cells := [cell for cell in row if cell]):
            continue
        is_prose = len(cells[0].split()) > 2
        fits = len(row) >= len(header)
        is_data = (
            row[0] in nodes
            or (_has_value(row) and (fits or not is_prose))
            or (fits and len(header) >= len(cells) >= max(2, len(header) - 1))
        )
        if is_data and not _is_note(row):
            break
        after_gap = number > 0 and not "".join(rows[number - 1]).strip()
        if after_gap or _is_note(row) or (is_prose and len(cells[0]) > 30):
            start = number
    return start


def _has_value(row: list[str]) -> bool:
    return any(looks_numeric(cell) or is_mark(cell) for cell in row[1:] if cell.strip())


def _is_note(row: list[str]) -> bool:
    first = next((cell.strip() for cell in row if cell.strip()), "")
    if re.match(rf"(?i){_LEAD}\s*:(\s|$)|©", first):
        return True
    if re.match(r"\d\d?[.)] \w+", first) and not _has_value(row):
        return True
    if _has_value(row) or is_usual_header(row) or sum(map(bool, row)) > 2:
        return False
    return bool(re.match(rf"(?i){_LEAD}\b.* |(foot)?notes?$|[*†‡]|[(\[]\w[)\]]|.*:(\s|$)", first))


def skipped(rows: list[list[str]], where: str) -> tuple[str, ...]:
    texts = [text for row in rows if (text := ", ".join(filter(None, map(str.strip, row))))]
    if not texts:
        return ()
    return (f"skipped {len(texts)} line(s) of remarks {where} the table: {texts[0][:60]!r}",)
