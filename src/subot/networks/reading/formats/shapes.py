"""Zones, by their centroids."""

import re
from typing import Any

import numpy as np

GEOMETRY = "geometry"  # the column that holds a table's shapes, as well-known text


def is_geographic(crs: str) -> bool:
    """Whether the text of a reference system is one of longitude and latitude."""
    if re.search("PROJCRS|PROJCS|ProjectedCRS", crs):
        return False
    return bool(
        re.search(r"GEOGC|Geographic|CRS84|longlat|\b4(326|269|267|258|283|167|674)\b", crs)
    )


def centroids(shapes: Any, on_globe: bool) -> list[str]:
    """As well-known text, which is empty for a missing shape."""
    import shapely

    def centre(shape: Any) -> str:
        if shape is None or shape.is_empty:
            return ""
        west, _, east, _ = shape.bounds
        if on_globe and east - west > 180:  # perhaps cut in two by the date line
            whole = shapely.transform(shape, lambda at: np.column_stack((at[:, 0] % 360, at[:, 1])))
            if whole.bounds[2] - whole.bounds[0] < 180:
                shape = whole
        x, y = shape.centroid.coords[0][:2]
        return f"POINT ({x - 360 if on_globe and x > 180 else x!r} {y!r})"

    return [centre(shape) for shape in shapes]


def x_and_y(texts: list[str]) -> np.ndarray:
    """The centroids of shapes in well-known text, with NaN for what is not one."""
    import shapely

    centres = shapely.centroid(shapely.from_wkt([text or None for text in texts], "ignore"))
    centres[shapely.is_empty(centres)] = None
    return np.column_stack((shapely.get_x(centres), shapely.get_y(centres)))
