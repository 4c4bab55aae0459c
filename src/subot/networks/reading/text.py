"""Delimited text: its encoding, its delimiter and where its table starts."""

import codecs
import csv
import re
from collections import Counter
from itertools import islice
from pathlib import Path

import pyarrow as pa
from charset_normalizer import from_bytes
from pyarrow import csv as arrow_csv

from subot.networks.observed import MOST_PAIRS, refuse_if_too_large
from subot.networks.reading.sheet import HEAD_ROWS, Reading, Sheet, find_header, looks_numeric

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
DELIMITERS = "\t;|, "  # in order of preference: a comma may be decimal, and a space part of a label
LINE = re.compile(rb"[^\r\n]*(?:\r*\n|\r|$)")


def read_text(path: Path, reading: Reading) -> Sheet:
    data = _as_utf8(path.read_bytes(), path, reading).rstrip(b"\x1a\0")
    lines = [line for line in islice(LINE.finditer(data), 20 * HEAD_ROWS) if line[0].strip()]
    lines = [line for line in lines[:HEAD_ROWS] if not re.match(rb'"?sep=.|#(\s|$)', line[0])]
    texts = [line[0].decode().rstrip("\r\n") for line in lines]
    delimiter, width = _layout(texts)
    rows = [_split(text, delimiter) for text in texts]
    top = find_header(rows, path)
    if (
        top
        and len(rows[top - 1]) == width - 1 > 2
        and any(map(looks_numeric, rows[top]))
        and rows[top][0]
    ):
        top -= 1  # R writes no header over the row names
    header = [cell.strip() for cell in rows[top]]
    if len(header) == width - 1 and any(row[-1].strip() for row in rows[top + 1 :]):
        header.insert(0, "")
    if any(header[width:]):
        raise ValueError(
            f"{path}: the header has {len(header)} fields, but most rows have {width}. "
            "Give every row one field for each column"
        )
    start = lines[top].end()
    if width > 100 and width * (height := data.count(b"\n", start)) > MOST_PAIRS:
        refuse_if_too_large(height, width - 1, str(path))
    if delimiter == " ":
        data, start = re.sub(rb"(?m)^ +| +(?=[ \r\n]|$)", b"", data[start:]), 0
    elif re.search(rb'[\t;|,] +"', data[: lines[-1].end()]):  # a space before a quote would hide it
        data, start = re.sub(rb'(?m)(^|[\t;|,]) +"', rb'\1"', data[start:]), 0
    columns = _parse(pa.py_buffer(data)[start:], delimiter, width, path, reading)
    return Sheet.tidy(path, (header + [""] * width)[:width], columns, delimiter)


def _as_utf8(data: bytes, path: Path, reading: Reading) -> bytes:
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    if encoding is None and not _is_wide(data):
        data = data.replace(b"\0", b"")  # padding left by fixed-width exports
        try:
            return data if data.isascii() else data.decode().encode()
        except UnicodeDecodeError as error:
            text = data[:1_000_000].decode(errors="replace")
            broken = text.count("\ufffd")
            if not reading.encoding and len(re.findall(r"[^\0-\x7f]", text)) > 3 * broken:
                line = data.count(b"\n", 0, error.start) + 1
                raise ValueError(
                    f"{path} is UTF-8 with a stray byte on line {line}. Remove it"
                ) from error
    encoding = encoding or reading.encoding or _guess_encoding(data, path, reading)
    try:
        return data.decode(encoding).encode()
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"{path} cannot be read as {encoding}: save it as UTF-8, or give --encoding"
        ) from error


def _is_wide(data: bytes) -> bool:
    """Whether the zero bytes are as many as in UTF-16 or UTF-32."""
    return 10 * data.count(b"\0", 0, 4096) > len(data[:4096])


def _guess_encoding(data: bytes, path: Path, reading: Reading) -> str:
    sample = data[:200_000]
    if not _is_wide(data):  # only the fields that are not ASCII say anything about a code page
        sample = b"\n".join(
            line[0]
            for line in islice(re.finditer(rb"[^\r\n,;\t]*[\x80-\xff][^\r\n,;\t]*", data), 5000)
        )
    # Lone accents inside Latin words fit many code pages equally. The Western one is commonest.
    if not _is_wide(data) and not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        encoding = "cp1252"
    elif best := from_bytes(sample).best():
        encoding = best.encoding
    else:
        raise ValueError(
            f"{path} is not text in any known encoding: save it as UTF-8, or give --encoding"
        )
    if not encoding.startswith("utf"):
        example = next(iter(sample.decode(encoding).splitlines()), "")
        reading.notes.append(
            f"{path} is not UTF-8, and was read as {encoding}. If {example!r} is misspelt, give"
            " --encoding."
        )
    return encoding


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _layout(lines: list[str]) -> tuple[str, int]:
    """The first delimiter that cuts most lines into the same number of fields, and that number."""
    for delimiter in DELIMITERS:
        widths = Counter(len(_split(line, delimiter)) for line in reversed(lines))
        if 2 * widths.pop(1, 0) <= len(lines) and widths:
            return delimiter, widths.most_common(1)[0][0]
    return ",", 1


def _parse(
    data: pa.Buffer, delimiter: str, width: int, path: Path, reading: Reading
) -> list[pa.ChunkedArray]:
    remarks: list[arrow_csv.InvalidRow] = []
    misfits: list[arrow_csv.InvalidRow] = []

    def handle_misfit(row: arrow_csv.InvalidRow) -> str:
        text = row.text.strip()
        if text.strip(delimiter + " \t"):
            is_remark = text.startswith("#") or (
                row.actual_columns == 1 and " " in text and not re.search(r"[\t;|,]", text)
            )
            (remarks if is_remark else misfits).append(row)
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
            raise ValueError(f"{path} has no rows that can be read: {error}") from error
        raise ValueError(
            f"{path}: the line {misfits[0].text[:60]!r} has {misfits[0].actual_columns} fields, and"
            f" the others have {width}. Put quotes round any field that holds {delimiter!r}"
        ) from error
    if remarks:
        reading.notes.append(
            f"{path}: skipped {len(remarks)} line(s) of remarks, such as {remarks[0].text[:60]!r}."
        )
    return table.columns
