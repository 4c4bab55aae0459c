"""Reads flows, and the costs that stand beside them."""

from pathlib import Path

import numpy as np
import pandas as pd

from subot.networks.observed import refuse_if_too_large
from subot.networks.reading import columns
from subot.networks.reading.costs import costs_from_edges
from subot.networks.reading.formats import open_table
from subot.networks.reading.numbers import read_numbers
from subot.networks.reading.pairs import EdgeList, by_position, place_of, read_matrix
from subot.networks.reading.sheet import Reading, Sheet


def read_flows(
    path: Path, given: list[str] | None, cost_column: str | None, reading: Reading
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The flows with NaN where unobserved, and the costs in `cost_column` if one is named."""
    table = open_table(path, reading)
    if isinstance(table, Sheet):
        weight = [place_of(table, name) for name in given][2] if given else None
        if edges := EdgeList.find(table, given):
            cost = None if cost_column is None else place_of(table, cost_column)
            if weight is None:
                weight = edges.value_column(columns.FLOW, "flow", taken=cost)
            flows = _sum_edges(edges, weight, reading)
            return flows, (
                None
                if cost is None
                else costs_from_edges(edges, cost, flows.index, flows.columns, reading)
            )
    flows = _matrix(table, reading) if isinstance(table, Sheet) else by_position(table, path)
    if cost_column is not None:
        raise ValueError(f"--cost-column needs an edge list, and {path} is a matrix. Use --cost")
    return flows, None


def _matrix(sheet: Sheet, reading: Reading) -> pd.DataFrame:
    flows, blank = read_matrix(sheet, reading)
    if blank.any():
        reading.notes.append(
            f"{sheet.path}: {blank.sum():,} empty cell(s) count as zero. Write NA for a flow that"
            " is unknown."
        )
        flows = flows.mask(blank, 0.0)
    return flows.sort_index(axis=0).sort_index(axis=1)


def _sum_edges(edges: EdgeList, weight: int, reading: Reading) -> pd.DataFrame:
    sheet = edges.sheet
    (row, origins), (col, destinations) = map(sheet.node_labels, (edges.origin, edges.destination))
    shape = len(origins), len(destinations)
    refuse_if_too_large(*shape, str(sheet.path))
    (values,), (blank,) = read_numbers(sheet, [weight], reading)
    if (bad := (values < 0) | np.isinf(values)).any():
        raise ValueError(
            f"{sheet.where(int(bad.argmax()), weight)}: a flow must be finite and not negative"
        )
    if blank.any():
        reading.notes.append(
            f"{sheet.path}: {blank.sum():,} empty flow(s) count as unobserved. Write 0 for no flow."
        )
    pair = row * shape[1] + col
    if repeats := pair.size - np.count_nonzero(np.bincount(pair)):
        reading.notes.append(f"{sheet.path}: {repeats:,} repeated pair(s) were summed.")
    flows = np.bincount(pair, values, shape[0] * shape[1]).reshape(shape)
    return pd.DataFrame(flows, origins, destinations, copy=False)
