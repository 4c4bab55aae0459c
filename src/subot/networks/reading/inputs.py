"""From the commands' file options to labelled flows, costs and strengths."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from subot.model.inputs import one_of
from subot.networks.observed import refuse_if_too_large
from subot.networks.reading.costs import complete, read_costs, self_links
from subot.networks.reading.flows import read_flows
from subot.networks.reading.nodes import read_distances, read_strengths
from subot.networks.reading.sheet import Reading


def one_option(**given: Any) -> tuple[str, Any]:
    flag, value = one_of(**{f"--{name.replace('_', '-')}": value for name, value in given.items()})
    return flag[2:].replace("-", "_"), value


def read_network(
    flows_path: Path,
    cost: Path | None,
    cost_column: str | None,
    coordinates: Path | None,
    columns: str | None,
    no_self_links: bool,
    reading: Reading,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    one_option(cost=cost, cost_column=cost_column, coordinates=coordinates)
    given = None if columns is None else columns.split(",")
    if given and len(set(given)) != 3:
        raise ValueError(f"--columns needs three names, ORIGIN,DEST,WEIGHT, and got {columns!r}")
    flows, costs = read_flows(flows_path, given, cost_column, reading)
    if costs is None:
        costs = _costs_between(flows.index, flows.columns, cost, coordinates, given, reading)
    pa.default_memory_pool().release_unused()
    costs = complete(costs, cost or flows_path, no_self_links)
    values, diagonal = flows.to_numpy(copy=True), self_links(flows)
    own_flow = np.nansum(values[diagonal])
    if no_self_links:
        values[diagonal] = 0.0
        if own_flow:
            reading.notes.append(f"A flow of {own_flow:,.10g} on self-links was left out.")
        elif not diagonal[0].size:
            reading.notes.append("No origin is also a destination, so --no-self-links did nothing.")
    elif own_flow == 0 and diagonal[0].size > 1 and np.isfinite(costs.to_numpy()[diagonal]).any():
        reading.notes.append(
            "No node has flow to itself. If it cannot have any, give --no-self-links."
        )
    return pd.DataFrame(values, flows.index, flows.columns, copy=False), costs


def read_margins(
    rows: Path,
    cols: Path,
    cost: Path | None,
    coordinates: Path | None,
    no_self_links: bool,
    reading: Reading,
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    _, source = one_option(cost=cost, coordinates=coordinates)
    origins, destinations = read_strengths(rows, reading), read_strengths(cols, reading)
    refuse_if_too_large(len(origins), len(destinations))
    costs = _costs_between(origins.index, destinations.index, cost, coordinates, None, reading)
    return complete(costs, source, no_self_links), origins, destinations


def _costs_between(
    rows: pd.Index,
    cols: pd.Index,
    cost: Path | None,
    coordinates: Path | None,
    given: list[str] | None,
    reading: Reading,
) -> pd.DataFrame:
    if cost:
        return read_costs(cost, rows, cols, given, reading)
    assert coordinates
    return read_distances(coordinates, rows, cols, reading)
