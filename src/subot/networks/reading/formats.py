"""Opens a file of any supported format."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from subot.networks.observed import refuse_if_too_large
from subot.networks.reading.sheet import HEAD_ROWS, Reading, Sheet, find_header
from subot.networks.reading.text import read_text

LARGEST_FILE = 4e9  # bytes


def open_table(path: Path, reading: Reading) -> Sheet | np.ndarray:
    """A .npy file gives its array. The format is told by the first bytes, whatever the name."""
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise ValueError(f"{path} is over the limit of {LARGEST_FILE / 1e9:g} GB")
        with path.open("rb") as file:
            start = file.read(6)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    if start.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(
            f"{path} is an old Excel file or is compressed: save it as .xlsx or plain CSV"
        )
    if start == b"\x93NUMPY":
        return _read_npy(path)
    if start.startswith(b"PAR1"):
        return _read_parquet(path)
    return _read_xlsx(path) if start.startswith(b"PK\x03\x04") else read_text(path, reading)


def _read_npy(path: Path) -> np.ndarray:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a plain array of numbers: {error}"
        ) from error
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2):
        raise ValueError(f"{path} must hold a vector or matrix of real numbers")
    refuse_if_too_large(len(array), array[:1].size, str(path))
    return np.array(array, np.float64)


def _read_parquet(path: Path) -> Sheet:
    try:
        frame = pd.read_parquet(path)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{path} is a damaged Parquet file: {error}") from error
    if frame.empty:
        raise ValueError(f"{path} has no rows")
    index = frame.index.to_frame(index=False)
    header = [
        "" if name is None else str(name).strip() for name in (*frame.index.names, *frame.columns)
    ]
    series = [column for part in (index, frame) for _, column in part.items()]
    columns = [
        pa.chunked_array(
            [
                column
                if pd.api.types.is_numeric_dtype(column)
                else column.astype("string").str.strip().fillna("")
            ]
        )
        for column in series
    ]
    return Sheet(path, header, columns)


def _read_xlsx(path: Path) -> Sheet:
    from openpyxl import load_workbook

    try:
        with (
            path.open("rb") as values,
            path.open("rb") as formulas,
            warnings.catch_warnings(action="ignore"),
        ):
            books = (
                load_workbook(values, read_only=True, data_only=True),
                load_workbook(formulas, read_only=True),
            )
            tables = {
                sheet.title: _cells(sheet, books[1][sheet.title], path)
                for sheet in books[0].worksheets
            }
    except (zipfile.BadZipFile, KeyError, SyntaxError, OSError) as error:
        raise ValueError(f"{path} is damaged, or is not an Excel workbook: {error}") from error
    tables = {
        title: rows
        for title, rows in tables.items()
        if sum(sum(map(bool, row)) > 1 for row in rows) > 1
    }
    if len(tables) != 1:
        found = f"tables on the sheets {', '.join(map(repr, tables))}" if tables else "no table"
        raise ValueError(f"{path} has {found}: keep one table in the file")
    (rows,) = tables.values()
    top, width = find_header(rows[:HEAD_ROWS], path), max(map(len, rows))
    header, *body = (row + [""] * (width - len(row)) for row in rows[top:])
    columns = [
        pa.chunked_array([[row[place] for row in body]], pa.string()) for place in range(width)
    ]
    return Sheet.tidy(path, header, columns, ",")


def _cells(values: Any, formulas: Any, path: Path) -> list[list[str]]:
    """A sheet's rows as text. A formula that was never computed gives its own text."""
    if (values.max_column or 0) > 100:
        refuse_if_too_large((values.max_row or 1) - 1, values.max_column - 1, str(path))
    for sheet in values, formulas:
        sheet.reset_dimensions()  # some writers state them wrongly
    rows = (
        [
            _shown(cell if cell.value is not None else formula)
            for cell, formula in zip(*pair, strict=True)
        ]
        for pair in zip(values.rows, formulas.rows, strict=True)
    )
    return [row for row in rows if any(row)]


def _shown(cell: Any) -> str:
    if isinstance(cell.value, int | float) and float(cell.value).is_integer():
        zeros = cell.number_format if set(cell.number_format) == {"0"} else ""  # 7 shown as 007
        return str(int(cell.value)).zfill(len(zeros))
    return "" if cell.value is None else str(cell.value).strip()
