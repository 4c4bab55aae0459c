"""Reads the costs between given nodes, from a file that may hold more."""

from pathlib import Path

import numpy as np
import pandas as pd

from subot.model.inputs import listed
from subot.networks.reading import columns
from subot.networks.reading.formats import open_table
from subot.networks.reading.numbers import read_numbers
from subot.networks.reading.pairs import EdgeList, by_position, read_matrix
from subot.networks.reading.sheet import Reading, Sheet


def read_costs(
    path: Path, rows: pd.Index, cols: pd.Index, given: list[str] | None, reading: Reading
) -> pd.DataFrame:
    """NaN where the file has no cost for a pair."""
    table = open_table(path, reading)
    if isinstance(table, Sheet) and (edges := EdgeList.find(table, given)):
        return costs_from_edges(
            edges, edges.value_column(columns.COST, "cost"), rows, cols, reading
        )
    matrix = (
        read_matrix(table, reading)[0] if isinstance(table, Sheet) else by_position(table, path)
    )
    for wanted, held in (rows, matrix.index), (cols, matrix.columns):
        if len(missing := wanted.difference(held)):
            hint = (
                ""
                if isinstance(table, Sheet)
                else " The nodes of a .npy file are labelled 0, 1, 2, …"
            )
            other = cols[0] if wanted is rows else rows[0]
            raise ValueError(
                f"{path} has no costs for {listed(missing)}, so none between {missing[0]!r} and"
                f" {other!r}.{hint}"
            )
    return matrix.reindex(index=rows, columns=cols)


def costs_from_edges(
    edges: EdgeList, place: int, rows: pd.Index, cols: pd.Index, reading: Reading
) -> pd.DataFrame:
    sheet = edges.sheet
    ends = map(sheet.node_labels, (edges.origin, edges.destination))
    row, col = (
        wanted.get_indexer(labels)[codes]
        for wanted, (codes, labels) in zip((rows, cols), ends, strict=True)
    )
    (values,), _ = read_numbers(sheet, [place], reading)
    used = (row >= 0) & (col >= 0) & ~np.isnan(values)
    row, col, values = row[used], col[used], values[used]
    cost = np.full((len(rows), len(cols)), np.nan)
    cost[row, col] = values
    if (clash := cost[row, col] != values).any():
        i, j = row[clash.argmax()], col[clash.argmax()]
        raise ValueError(
            f"{sheet.path} gives two costs from {rows[i]!r} to {cols[j]!r}: "
            f"{values[clash.argmax()]:g} and {cost[i, j]:g}. Keep one"
        )
    return pd.DataFrame(cost, rows, cols, copy=False)


def complete(cost: pd.DataFrame, path: Path, no_self_links: bool) -> pd.DataFrame:
    """Forbid self-links if asked to, and refuse any other pair that has no cost."""
    values = cost.to_numpy(copy=True)
    if no_self_links:
        values[self_links(cost)] = np.inf
    if (missing := np.isnan(values)).any():
        i, j = np.unravel_index(missing.argmax(), missing.shape)
        origin, destination, count = cost.index[i], cost.columns[j], missing.sum()
        mend = (
            "Add it, or give --no-self-links"
            if origin == destination
            else "Add it, as inf if the link is forbidden"
        )
        others = f" (nor for {count - 1:,} more)" if count > 1 else ""
        raise ValueError(f"{path} has no cost from {origin!r} to {destination!r}{others}. {mend}")
    return pd.DataFrame(values, cost.index, cost.columns, copy=False)


def self_links(matrix: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    places = matrix.columns.get_indexer(matrix.index)
    return np.flatnonzero(places >= 0), places[places >= 0]
