"""R's .rda and .rds files: data frames, matrices, named vectors and sf tables."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import rdata
import shapely
import xarray

from subot.networks.observed import refuse_if_too_large
from subot.networks.reading.formats.frames import from_frame
from subot.networks.reading.formats.shapes import GEOMETRY, centroids, is_geographic
from subot.networks.reading.request import Source
from subot.networks.reading.sheet import Sheet


@dataclass(frozen=True)
class _Centre:
    """A shape's centroid, which carries through the data frame whether it is in degrees."""

    text: str
    on_globe: bool

    def __str__(self) -> str:
        return self.text


def objects_of(data: bytes, source: Source) -> dict[str, Callable[[], Sheet | np.ndarray]]:
    """The tables, by names such as `networks$forest` for those inside lists."""
    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "sfc": _centres}
    try:
        with warnings.catch_warnings(action="ignore"):
            content = rdata.conversion.convert(rdata.parser.parse_data(data), constructors)
    except Exception as error:  # the parser meets damage with errors of every kind
        raise ValueError(
            f"{source} is damaged, or holds an R object that cannot be read ({error!r})."
            " Write the table with write.csv"
        ) from error
    tables = {name: partial(_table, each, source) for name, each in _tables(content, "")}
    if not tables:
        raise ValueError(f"{source} holds no data frame or matrix. Write one with write.csv")
    return dict(tables)


def _tables(content: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(content, Mapping):
        if "tip.label" not in content:  # a phylogeny's matrix of edges is no network of flows
            for key, each in content.items():
                yield from _tables(each, f"{name}${key}" if name else str(key))
    elif isinstance(content, list):
        for number, each in enumerate(content, 1):
            yield from _tables(each, f"{name}[[{number}]]")
    elif isinstance(content, pd.DataFrame) or (
        isinstance(content, np.ndarray | xarray.DataArray) and content.dtype.kind in "biuf"
    ):
        yield name, content


def _table(content: Any, source: Source) -> Sheet | np.ndarray:
    on_globe = None
    if isinstance(content, pd.DataFrame):
        for name, column in content.items():
            if len(column) and isinstance(first := column.iloc[0], _Centre):
                content, on_globe = content.rename(columns={name: GEOMETRY}), first.on_globe
    else:
        if content.ndim > 2:
            raise ValueError(
                f"{source} holds an array of {content.ndim} dimensions. Save one slice"
            )
        cells: Any = np.ma.asarray(getattr(content, "values", content), float)
        values = cells.filled(np.nan)
        refuse_if_too_large(len(values), values[:1].size, str(source))
        if not getattr(content, "coords", None):
            return values
        labels = [
            content[axis].to_numpy() if axis in content.coords else None for axis in content.dims
        ]
        if values.ndim == 1:
            labels.append(["value"])
        elif len(values) == values.shape[1]:
            labels = [labels[1 - k] if own is None else own for k, own in enumerate(labels)]
        content = pd.DataFrame(values, *labels)
    sheet = from_frame(content, source, on_globe)
    return replace(sheet, columns=list(map(_na_as_unknown, sheet.columns)))


def _na_as_unknown(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """R has no empty cells."""
    return column.cast(pa.float64()).fill_null(np.nan) if column.null_count else column


def _centres(shapes: list[Any], attributes: Mapping[str, Any]) -> list[_Centre]:
    crs = " ".join(str(text) for part in attributes["crs"].values() for text in np.ravel(part))
    on_globe = is_geographic(crs)
    return [_Centre(text, on_globe) for text in centroids(map(_shape, shapes), on_globe)]


def _shape(parts: Any) -> Any:
    """sf nests a point, a line, a polygon's rings and a set of polygons ever deeper."""
    if not isinstance(parts, list):
        points = np.atleast_2d(np.asarray(parts, float))[:, :2]
        return shapely.MultiPoint(points) if np.isfinite(points).all() else None
    if parts and not isinstance(parts[0], list):
        rings = [np.asarray(ring)[:, :2] for ring in parts]
        is_closed = len(rings[0]) > 3 and (rings[0][0] == rings[0][-1]).all()
        return shapely.Polygon(rings[0], rings[1:]) if is_closed else shapely.MultiLineString(rings)
    return shapely.GeometryCollection([_shape(part) for part in parts])
