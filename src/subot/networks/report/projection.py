"""From the nodes' coordinates to the plane of a map. Points are the rows of arrays."""

from dataclasses import dataclass

import numpy as np

REGIONAL = np.cos(np.radians(70))  # nodes this near their centre get an azimuthal map
ROUTE_POINTS, BOW = 25, 0.12
GRID_STEPS = 30, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01  # degrees


class Plane:
    """Coordinates that are x and y already."""

    def place(self, points: np.ndarray) -> np.ndarray:
        return points

    def route(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """It bows to its right, so that the way there and the way back stay apart."""
        dx, dy = end - start
        return _bowed(start, end, np.array([dy, -dx]))

    def grid(self, points: np.ndarray) -> list[tuple[str, np.ndarray]]:
        return []


@dataclass(frozen=True)
class Globe:
    """Latitudes and longitudes on an equal-area map: Lambert's azimuthal, or Equal Earth."""

    latitude: float
    longitude: float
    is_regional: bool

    @staticmethod
    def around(points: np.ndarray) -> "Globe":
        """A world map is cut in the widest gap between the longitudes, wherever 180° lies."""
        vectors = _vectors(points)
        centre = vectors.min(axis=0) + vectors.max(axis=0)
        if (vectors @ centre).min() > REGIONAL * np.linalg.norm(centre):
            latitude, longitude = _degrees(centre[None])[0]
            return Globe(latitude, longitude, True)
        longitudes = np.sort(points[:, 1] % 360)
        gaps = np.diff(longitudes, append=longitudes[0] + 360)
        return Globe(0.0, longitudes[gaps.argmax()] + gaps.max() / 2 - 180, False)

    def place(self, points: np.ndarray) -> np.ndarray:
        north, east = np.radians(points[:, 0]), np.radians(self._east(points))
        if not self.is_regional:
            return _equal_earth(north, east)
        tilt, ahead = np.radians(self.latitude), np.cos(north) * np.cos(east)
        nearness = np.sin(tilt) * np.sin(north) + np.cos(tilt) * ahead
        up = np.cos(tilt) * np.sin(north) - np.sin(tilt) * ahead
        stretch = np.sqrt(2 / np.maximum(1 + nearness, 1e-9))
        return np.c_[stretch * np.cos(north) * np.sin(east), stretch * up]

    def route(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The great circle, bowed to its right. A row of NaN marks where it leaves the map."""
        here, there = _vectors(np.array([start, end]))
        points = _degrees(_bowed(here, there, np.cross(there, here)))
        if self.is_regional:
            return self.place(points)
        cuts = np.flatnonzero(np.abs(np.diff(self._east(points))) > 180) + 1
        return np.insert(self.place(points), cuts, np.nan, axis=0)

    def grid(self, points: np.ndarray) -> list[tuple[str, np.ndarray]]:
        """Parallels and meridians round the points, with their names."""
        north, east = points[:, 0], self._east(points)
        extent = max(np.ptp(north), np.ptp(east))
        step = next((step for step in GRID_STEPS if extent >= 4 * step), GRID_STEPS[-1])
        norths = _cover(north, step, 90)
        easts = _cover(self.longitude + east, step, np.inf)
        reach = np.clip(easts[[0, -1]] - self.longitude, -179.999, 179.999) + self.longitude
        along, up = np.linspace(reach[0], reach[1], 91), np.linspace(norths[0], norths[-1], 46)
        parallels = [
            (_named(value, "NS"), self.place(np.c_[np.full_like(along, value), along]))
            for value in norths
        ]
        return parallels + [
            (_named(_wrapped(value), "EW"), self.place(np.c_[up, np.full_like(up, value)]))
            for value in easts[np.abs(easts - self.longitude) < 180]
        ]

    def _east(self, points: np.ndarray) -> np.ndarray:
        return _wrapped(points[:, 1] - self.longitude)


def _bowed(start: np.ndarray, end: np.ndarray, aside: np.ndarray) -> np.ndarray:
    along = np.linspace(0, 1, ROUTE_POINTS)[:, None]
    return start + along * (end - start) + 4 * BOW * along * (1 - along) * aside


def _vectors(points: np.ndarray) -> np.ndarray:
    north, east = np.radians(points).T
    return np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]


def _degrees(vectors: np.ndarray) -> np.ndarray:
    x, y, z = vectors.T
    return np.degrees(np.c_[np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])


def _wrapped(degrees: np.ndarray) -> np.ndarray:
    return (degrees + 180) % 360 - 180


def _equal_earth(north: np.ndarray, east: np.ndarray) -> np.ndarray:
    """Šavrič, Patterson and Jenny (2019)."""
    angle = np.arcsin(np.sqrt(3) / 2 * np.sin(north))
    height = np.polynomial.Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])
    return np.c_[2 / np.sqrt(3) * east * np.cos(angle) / height.deriv()(angle), height(angle)]


def _cover(values: np.ndarray, step: float, limit: float) -> np.ndarray:
    marks = np.arange(np.floor(values.min() / step), np.ceil(values.max() / step) + 1) * step
    return marks.clip(-limit, limit)


def _named(degrees: np.ndarray | float, sides: str) -> str:
    size = round(abs(float(degrees)), 2)
    return f"{size:g}°" + ("" if size in (0, 180) else sides[int(degrees < 0)])
