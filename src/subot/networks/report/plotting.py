"""One look for the page's charts, and users' text made safe for plotly."""

import re
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from subot.networks.report import labels
from subot.networks.report.digest import Digest

INK, RULE = "#1c2430", "#e6e9ed"
FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif"
LONGEST_NAME = 40
AXIS = {
    "gridcolor": RULE,
    "zeroline": False,
    "automargin": True,
    "ticklabelstandoff": 4,
    "exponentformat": "power",
    "minexponent": 4,
    "separatethousands": True,
    "title": {"standoff": 8},
}


def chart(*traces: Any, **layout: Any) -> go.Figure:
    look = {
        "font": {"family": FONT, "size": 12, "color": INK},
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "align": "left", "font": {"color": INK}},
        "xaxis": AXIS,
        "yaxis": AXIS,
    }
    return go.Figure(traces, {"template": {"layout": look}} | layout)


def plain(text: str) -> str:
    """Plotly would read tags, entities, $formulas$ and %{templates}."""
    return re.sub("[&<>$%]", lambda found: f"&#{ord(found[0])};", text)


def hovering(texts: list[str]) -> dict[str, Any]:
    return {"hovertext": texts, "hoverinfo": "text"}


def about_links(digest: Digest, links: pd.DataFrame) -> list[str]:
    ends = (
        [plain(labels.shortened(name, LONGEST_NAME)) for name in names]
        for names in digest.names(links)
    )
    return [
        f"{origin} → {destination}<br>{labels.number(link.observed)}, expected"
        f" {labels.number(link.expected)}<br>{plain(labels.p_value(link.p_value))}"
        for origin, destination, link in zip(*ends, links.itertuples(), strict=True)
    ]
