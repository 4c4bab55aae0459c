"""The usual names of columns."""

import re

ORIGIN = {
    "origin",
    "orig",
    "source",
    "src",
    "from",
    "o",
    "row",
    "exporter",
    "sender",
    "supplier",
    "start",
}
DESTINATION = {
    "destination",
    "dest",
    "dst",
    "target",
    "to",
    "d",
    "col",
    "column",
    "importer",
    "receiver",
    "sink",
    "end",
}
FLOW = {
    "flow",
    "flows",
    "weight",
    "count",
    "value",
    "data",
    "volume",
    "trips",
    "amount",
    "quantity",
    "tonnes",
    "tons",
    "passengers",
    "migrants",
    "n",
    "w",
}
COST = {
    "cost",
    "costs",
    "distance",
    "dist",
    "dij",
    "km",
    "distancekm",
    "time",
    "traveltime",
    "price",
    "c",
}
STRENGTH = {"strength", "total", "supply", "demand", "mass", "capacity"} | FLOW
LATITUDE, LONGITUDE = {"latitude", "lat"}, {"longitude", "lon", "long", "lng"}
X, Y = {"x", "easting"}, {"y", "northing"}


def plain(name: str) -> str:
    """A header without its case, spaces, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=.)\s*[(\[].*[)\]]\s*$", "", name)).casefold()


def matching(header: list[str], names: set[str]) -> list[int]:
    """Columns with one of these names, alone or followed by id, code, name or node."""
    exact = [place for place, name in enumerate(header) if plain(name) in names]
    stems = (re.sub(r"(id|code|name|node)$", "", plain(name)) for name in header)
    return exact or [place for place, stem in enumerate(stems) if stem in names and len(stem) > 1]


def is_usual_header(cells: list[str]) -> bool:
    pairs = (ORIGIN, DESTINATION), (LATITUDE, LONGITUDE), (X, Y)
    return any(matching(cells, first) and matching(cells, second) for first, second in pairs)
