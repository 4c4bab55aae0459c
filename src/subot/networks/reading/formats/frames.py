"""Formats whose columns have types: Parquet, JSON records, GeoJSON and plain arrays."""

import io
import json
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from subot.networks.observed import MOST_PAIRS, refuse_if_too_large
from subot.networks.reading.formats.shapes import GEOMETRY, centroids, is_geographic
from subot.networks.reading.labels import clean_label, numbered
from subot.networks.reading.request import Source
from subot.networks.reading.sheet import Sheet

MOST_CELLS = 5 * MOST_PAIRS  # of a packed table, whose size in bytes says little


def from_frame(frame: pd.DataFrame, source: Source, on_globe: bool | None = None) -> Sheet:
    """The index becomes the first column."""
    if frame.empty:
        raise ValueError(f"{source} has no rows")
    header = [clean_label(name) for name in (*frame.index.names, *frame.columns)]
    parts = frame.index.to_frame(index=False, name=range(frame.index.nlevels)), frame
    columns = [_column(series) for part in parts for _, series in part.items()]
    return Sheet(source, header, columns, on_globe=on_globe)


def _column(series: pd.Series) -> pa.ChunkedArray:
    if not pd.api.types.is_numeric_dtype(series):
        return pa.chunked_array([series.astype("string").str.strip().fillna("")])
    return pa.chunked_array([series])


def read_npy(data: bytes, source: Source) -> np.ndarray:
    file = io.BytesIO(data)
    try:
        major, _ = np.lib.format.read_magic(file)
        read_header = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")
        shape, _, kind = read_header(file)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{source} is damaged: {error}") from error
    if kind.kind not in "biuf" or len(shape) not in (1, 2):
        raise ValueError(f"{source} must hold a vector or matrix of real numbers")
    refuse_if_too_large(shape[0], shape[-1] if len(shape) == 2 else 1, str(source))
    try:
        return np.asarray(np.load(io.BytesIO(data)), np.float64)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{source} is damaged: {error}") from error


def read_parquet(data: bytes, source: Source) -> Sheet:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        if rows > MOST_PAIRS or rows * columns > MOST_CELLS:
            raise ValueError(
                f"{source} has {rows:,} rows of {columns:,} columns, and the limit is"
                f" {MOST_PAIRS:,} rows and {MOST_CELLS:,} cells"
            )
        frame = file.read(use_pandas_metadata=True).to_pandas(self_destruct=True)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{source} is a damaged Parquet file: {error}") from error
    if not (geo := (file.schema_arrow.metadata or {}).get(b"geo")):
        return from_frame(frame, source)
    import shapely

    about = json.loads(geo)
    name = about["primary_column"]
    crs = about["columns"][name].get("crs", {"type": "GeographicCRS"})
    on_globe = is_geographic(json.dumps(crs))
    frame[GEOMETRY] = centroids(shapely.from_wkb(frame.pop(name)), on_globe)
    return from_frame(frame, source, on_globe)


def json_tables(data: bytes, source: Source) -> dict[str, Callable[[], Sheet]]:
    """A list of records, or those that an object holds, such as `nodes` and `links`."""
    try:
        is_lines = re.match(rb"\s*\{.*\}\s*\n\s*\{", data[:100_000])
        content = [*map(json.loads, data.strip().splitlines())] if is_lines else json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{source} is damaged JSON: {error}") from error
    kind = content.get("type") if isinstance(content, dict) else None
    if kind == "FeatureCollection":
        return {"": partial(_read_features, content, source)}
    parts = content if isinstance(content, dict) and kind != "Topology" else {"": content}
    if tables := {
        name: partial(_from_records, part, source)
        for name, part in parts.items()
        if isinstance(part, list) and all(isinstance(record, dict) for record in part)
    }:
        return dict(tables)
    what = "TopoJSON" if kind == "Topology" else "JSON, but no list of records"
    raise ValueError(f"{source} is {what}. Save it as CSV, or zones as GeoJSON")


def _from_records(records: list[Any], source: Source, on_globe: bool | None = None) -> Sheet:
    frame = pd.DataFrame(records, dtype=object).map(
        lambda cell: None if isinstance(cell, dict | list) else cell
    )
    sheet = from_frame(frame.infer_objects(), source, on_globe)
    return Sheet(source, sheet.header[1:], sheet.columns[1:], decimal=".", on_globe=on_globe)


def _read_features(content: Any, source: Source) -> Sheet:
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    crs = content.get("crs")
    on_globe = crs is None or is_geographic(json.dumps(crs))
    try:
        features = content["features"]
        shapes = [shape(each["geometry"]) if each.get("geometry") else None for each in features]
        ids = [str(each.get("id")) for each in features]
        key = "fid" if ids in ([*numbered(len(ids), first)] for first in (0, 1)) else "id"
        records = [
            ({key: each["id"]} if "id" in each else {})
            | (each.get("properties") or {})
            | {GEOMETRY: centre}
            for each, centre in zip(features, centroids(shapes, on_globe), strict=True)
        ]
    except (ShapelyError, KeyError, TypeError, AttributeError, ValueError, IndexError) as error:
        raise ValueError(f"{source} is damaged GeoJSON: {error!r}") from error
    return _from_records(records, source, on_globe)
