"""The map of the links that stand out, drawn from the coordinates alone so as to open offline."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from subot.networks.report import labels
from subot.networks.report.digest import SIDES, Digest
from subot.networks.report.labels import BLUE, GREEN, GREY, RED
from subot.networks.report.plotting import (
    INK,
    LONGEST_NAME,
    RULE,
    about_links,
    chart,
    hovering,
    plain,
)
from subot.networks.report.projection import Globe, Plane

MOST_LINKS, BOLD_LINKS = 60, 10
MOST_HOVERED = 2_000  # nodes of a side
GAP = np.full((1, 2), np.nan)
HALO = "1px 1px 2px white, -1px -1px 2px white, 1px -1px 2px white, -1px 1px 2px white"


def mapped_links(digest: Digest) -> pd.DataFrame:
    return digest.standing_out[:MOST_LINKS]


def link_map(digest: Digest) -> go.Figure | None:
    geography = digest.geography
    if geography.origins is None or geography.destinations is None:
        return None
    nodes = {"origin": geography.origins, "destination": geography.destinations}
    points = np.vstack([places.to_numpy(float) for places in nodes.values()])
    surface = Globe.around(points) if geography.on_globe else Plane()
    links = mapped_links(digest)
    starts, ends = (nodes[side].loc[list(links[side])].to_numpy(float) for side in SIDES)
    routes = [surface.route(start, end) for start, end in zip(starts, ends, strict=True)]
    grid = surface.grid(points)

    drawn = np.vstack([surface.place(points), *routes])
    low, high = np.nanmin(drawn, axis=0), np.nanmax(drawn, axis=0)
    margin = 0.06 * ((high - low).max() or 1)
    low, high = low - margin, high + margin
    axis = {"visible": not geography.on_globe}
    return chart(
        _lines([line for _, line in grid], line={"color": RULE, "width": 1}, showlegend=False),
        *_nodes(digest, nodes, surface),
        *_links(digest, links, routes, (starts == ends).all(axis=1)),
        xaxis=axis | {"range": [low[0], high[0]]},
        yaxis=axis | {"range": [low[1], high[1]], "scaleanchor": "x"},
        annotations=_names(digest, links, routes, low, high) + _grid_names(grid, low, high),
        showlegend=True,
        legend_itemsizing="constant",
        meta={"aspect": float((high - low)[1] / (high - low)[0])},
    )


def _lines(lines: list[np.ndarray], **look: Any) -> go.Scatter:
    x, y = np.vstack([GAP, *(part for line in lines for part in (line, GAP))]).T
    return go.Scatter(x=x, y=y, mode="lines", hoverinfo="skip", **look)


def _nodes(
    digest: Digest, nodes: dict[str, pd.DataFrame], surface: Globe | Plane
) -> list[go.Scatter]:
    """One kind of dot if the two sides are much the same places."""
    origins, destinations = ({*map(tuple, nodes[side].to_numpy())} for side in SIDES)
    is_shared = 2 * len(origins & destinations) >= min(len(origins), len(destinations))
    traces = []
    for side, colour, symbol in ("origin", BLUE, "circle"), ("destination", GREEN, "square"):
        places = nodes[side]
        if is_shared and side == "destination":
            places = places[[tuple(point) not in origins for point in places.to_numpy()]]
        x, y = surface.place(places.to_numpy(float)).T
        names = digest.node_names(side, places.index) if len(places) <= MOST_HOVERED else []
        texts = [plain(labels.shortened(name, LONGEST_NAME)) for name in names]
        size = float(np.clip(80 / np.sqrt(len(nodes[side])), 2.5, 8))
        marker = {"color": BLUE} if is_shared else {"color": colour, "symbol": symbol}
        traces.append(
            go.Scatter(
                x=x,
                y=y,
                mode="markers",
                marker=marker | {"size": size, "opacity": 0.5},
                name="node" if is_shared else side,
                legendgroup="node" if is_shared else side,
                showlegend=side == "origin" or not is_shared,
                **(hovering(texts) if texts else {"hoverinfo": "skip"}),
            )
        )
    return traces


def _links(
    digest: Digest, links: pd.DataFrame, routes: list[np.ndarray], in_place: np.ndarray
) -> list[go.Scatter]:
    """An arrowhead halfway along each link tells of it. A link that stays in place is a ring."""
    if links.empty:
        return []
    is_validated = bool(links["validated"].any())
    colour, name = (RED, "validated link") if is_validated else (GREY, "not validated")
    line = {"color": colour, "dash": "solid" if is_validated else "dot"}
    heads, angles = zip(*map(_halfway, routes), strict=True)
    marker = {
        "color": colour,
        "symbol": np.where(in_place, "circle-open", "triangle-up"),
        "angle": np.array(angles),
        "size": np.where(in_place, 15, np.where(np.arange(len(links)) < BOLD_LINKS, 13, 9)),
    }
    x, y = np.transpose(heads)
    group, texts = {"legendgroup": "links"}, hovering(about_links(digest, links))
    return [
        _lines(
            routes[BOLD_LINKS:], line=line | {"width": 1}, opacity=0.8, showlegend=False, **group
        ),
        _lines(routes[:BOLD_LINKS], line=line | {"width": 2.2}, name=name, **group),
        go.Scatter(x=x, y=y, mode="markers", marker=marker, showlegend=False, **group, **texts),
    ]


def _halfway(route: np.ndarray) -> tuple[np.ndarray, float]:
    """The point, and the heading there in degrees clockwise from up."""
    steps = np.diff(route, axis=0)
    whole = np.flatnonzero(~np.isnan(steps[:, 0]))
    middle = whole[whole.size // 2]
    return route[middle], float(np.degrees(np.arctan2(*steps[middle])))


def _names(
    digest: Digest, links: pd.DataFrame, routes: list[np.ndarray], low: np.ndarray, high: np.ndarray
) -> list[dict[str, Any]]:
    """Of the links' ends, by evidence. The page hides any that an earlier one would overlap."""
    names: dict[tuple[float, float], str] = {}
    for route, *ends in zip(routes, *digest.names(links), strict=True):
        for (x, y), name in zip(route[[0, -1]], ends, strict=True):
            names.setdefault((float(f"{x:.9g}"), float(f"{y:.9g}")), name)
    look = {"showarrow": False, "yshift": 10, "font": {"size": 11, "color": INK, "shadow": HALO}}
    fifth = (high[0] - low[0]) / 5  # within which of an edge a name runs inward
    return [
        {"x": x, "y": y, "text": plain(labels.shortened(name, 22))}
        | {
            "xanchor": "left"
            if x < low[0] + fifth
            else "right"
            if x > high[0] - fifth
            else "center"
        }
        | look
        for (x, y), name in names.items()
    ]


def _grid_names(
    grid: list[tuple[str, np.ndarray]], low: np.ndarray, high: np.ndarray
) -> list[dict[str, Any]]:
    """Each where its line first comes into view."""
    high = high - 0.04 * (high - low)  # room for the name
    seen = ((name, line[((line > low) & (line < high)).all(axis=1)]) for name, line in grid)
    look = {"showarrow": False, "xanchor": "left", "yanchor": "bottom"}
    return [
        {"x": line[0, 0], "y": line[0, 1], "text": name, "font": {"size": 9, "color": GREY}} | look
        for name, line in seen
        if len(line)
    ]
