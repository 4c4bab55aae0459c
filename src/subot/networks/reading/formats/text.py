"""Delimited text: its delimiter, and the lines that make up its table."""

import csv
import re
from collections import Counter
from itertools import islice, pairwise

import pyarrow as pa
from pyarrow import csv as arrow_csv

from subot.networks.observed import MOST_PAIRS, refuse_if_too_large
from subot.networks.reading.formats.margins import HEAD_ROWS, find_header, footer_start, skipped
from subot.networks.reading.request import Source
from subot.networks.reading.sheet import Sheet, looks_numeric

DELIMITERS = "\t;|, "  # in order of preference: a comma may be decimal, and a space part of a label
LINE = re.compile(rb"[^\r\n]*(?:\r*\n|\r|$)")
COMMENT = re.compile(rb'"?sep=.|[#%](\s|$)')
TAIL_BYTES = 2**18


def read_text(data: bytes, source: Source, remarks: tuple[str, ...]) -> Sheet:
    """`data` is UTF-8."""
    data = data.rstrip(b"\x1a\0")
    head = list(islice((line for line in LINE.finditer(data) if line[0].strip()), 2 * HEAD_ROWS))
    lines = [line for line in head if not COMMENT.match(line[0])][:HEAD_ROWS]
    texts = [line[0].decode().rstrip("\r\n") for line in lines]
    delimiter, width = _layout(texts)
    rows = [_split(text, delimiter) for text in texts]
    if triangle := _triangle(data, rows, delimiter):
        header, *body = triangle
        columns = [pa.chunked_array([cells], pa.string()) for cells in zip(*body, strict=True)]
        return Sheet(source, header, columns, delimiter, remarks=remarks).tidied()
    top = find_header(rows, source)
    if (
        top
        and len(rows[top - 1]) == width - 1 > 2
        and any(map(looks_numeric, rows[top]))
        and rows[top][0]
    ):
        top -= 1  # R writes no header over the row names
    header, start = [cell.strip() for cell in rows[top]], lines[top].end()
    if not top and (above := head.index(lines[0])):
        comment = _split(head[above - 1][0].decode()[1:].strip("\r\n"), delimiter)
        is_sizes = head[above - 1][0].startswith(b"%") and all(map(looks_numeric, comment))
        if _is_header_of(comment, rows) and not is_sizes:  # numpy.savetxt writes it as a comment
            header, start = [cell.strip() for cell in comment], lines[0].start()
    if len(header) == width - 1 and any(row[-1].strip() for row in rows[top + 1 :] if row):
        header.insert(0, "")
    if any(header[width:]):
        width = _width_without_footnotes(rows[top + 1 :], header, width, source)
    header = (header + [""] * width)[:width]
    if width * (height := data.count(b"\n", start)) > MOST_PAIRS and width > 200:
        refuse_if_too_large(height, width - 1, str(source))
    end, footnotes = _end_of_table(data, start, delimiter, header)
    body = pa.py_buffer(data)[start:end]
    if delimiter == " ":
        body = pa.py_buffer(re.sub(rb"(?m)^ +| +(?=[ \r\n]|$)", b"", data[start:end]))
    elif re.search(rb'[\t;|,] +"', data[: lines[-1].end()]):  # a space before a quote would hide it
        body = pa.py_buffer(re.sub(rb'(?m)(^|[\t;|,]) +"', rb'\1"', data[start:end]))
    columns, asides = _parse(body, delimiter, width, source)
    remarks += skipped(rows[:top], "above") + skipped(asides, "in") + skipped(footnotes, "below")
    return Sheet(source, header, columns, delimiter, remarks=remarks).tidied()


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _layout(lines: list[str]) -> tuple[str, int]:
    """The first delimiter that cuts most lines into several fields, and their commonest number."""
    for most in 2, 1.25:  # a small table may have more lines of remarks than rows
        for delimiter in DELIMITERS:
            widths = Counter(len(_split(line, delimiter)) for line in reversed(lines))
            uncut = widths.pop(1, 0)
            if widths and most * uncut <= len(lines):
                width, count = widths.most_common(1)[0]
                if (
                    delimiter != " "
                    or most < 2
                    or 2 * count >= len(lines)
                    or len(widths) == len(lines) - 1
                ):
                    return delimiter, width
    return ",", 1


def _is_header_of(comment: list[str], rows: list[list[str]]) -> bool:
    if len(comment) != len(rows[0]) or any(":" in cell for cell in comment) or not rows[0][0]:
        return False
    kinds = [[looks_numeric(cell) for cell in row] for row in rows[:2]]
    return any(kinds[0]) and kinds[0] == kinds[-1]


def _width_without_footnotes(
    rows: list[list[str]], header: list[str], width: int, source: Source
) -> int:
    if {len(row) for row in rows[: footer_start(rows, header)]} == {len(header)}:
        return len(header)
    raise ValueError(
        f"{source}: the header has {len(header)} fields, but most rows have {width}. "
        "Give every row one field for each column"
    )


def _triangle(data: bytes, head: list[list[str]], delimiter: str) -> list[list[str]] | None:
    """Rows that each have one field more, or less, than the last, made square."""
    steps = {len(second) - len(first) for first, second in pairwise(head[1:4])}
    if len(head) < 3 or steps not in ({1}, {-1}):
        return None
    rows = [
        [cell.strip() for cell in _split(line, delimiter)]
        for line in data.decode().splitlines()
        if line.strip() and not COMMENT.match(line.encode())
    ]
    if (
        is_bare := all(map(looks_numeric, rows[0]))
        and abs(len(rows[0]) - len(rows[-1])) == len(rows) - 1
    ):
        header, body, width = [], rows, len(rows)
    else:
        header, *body = rows
        body = body[: footer_start(body, header)]
        if header[0] in [row[0] for row in body]:  # no corner
            header.insert(0, "")
        if not {row[0] for row in body} <= {*header}:
            return None
        width = len(header)
    is_even = {len(second) - len(first) for first, second in pairwise(body)} == steps
    if not is_even or max(map(len, body)) > width:
        return None
    cuts = (len(row) if steps == {1} else int(not is_bare) for row in body)
    return [header] * (not is_bare) + [
        row[:cut] + [""] * (width - len(row)) + row[cut:]
        for row, cut in zip(body, cuts, strict=True)
    ]


def _end_of_table(
    data: bytes, start: int, delimiter: str, header: list[str]
) -> tuple[int, list[list[str]]]:
    """The byte at which the footnotes start, and their rows."""
    since = max(start, len(data) - TAIL_BYTES)
    lines = list(LINE.finditer(data, since))[since > start :][-HEAD_ROWS:]
    rows = [_split(line[0].decode().rstrip("\r\n"), delimiter) for line in lines]
    first = footer_start(rows, header)
    return (lines[first].start() if first < len(rows) else len(data)), rows[first:]


def _parse(
    data: pa.Buffer, delimiter: str, width: int, source: Source
) -> tuple[list[pa.ChunkedArray], list[list[str]]]:
    """The columns, and the lines of remarks among the rows."""
    remarks: list[list[str]] = []
    misfits: list[arrow_csv.InvalidRow] = []

    def handle_misfit(row: arrow_csv.InvalidRow) -> str:
        text = row.text.strip()
        is_words = row.actual_columns == 1 and " " in text and not re.search(r"[\t;|,]", text)
        if text.startswith("#") or is_words:
            remarks.append([text])
        elif text.strip(delimiter + " \t"):
            misfits.append(row)
        return "error" if misfits else "skip"

    names = [str(place) for place in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, block_size=2**24, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, invalid_row_handler=handle_misfit
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        if not misfits:
            fault = f"no rows that can be read: {error}" if data.size else "a header but no rows"
            raise ValueError(f"{source} has {fault}") from error
        line, count = misfits[0].text[:60], misfits[0].actual_columns
        mend = (
            f"Put quotes round any field that holds {delimiter!r}"
            if count > width
            else "Fill it in, or put # before it if it is a remark"
        )
        raise ValueError(
            f"{source}: the line {line!r} has {count} fields, and the others have {width}. {mend}"
        ) from error
    return table.columns, remarks
