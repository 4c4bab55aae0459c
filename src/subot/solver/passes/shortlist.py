"""Keeps the limits between near and far where about `length` links a node are near."""

import numpy as np

from subot.jit import kernel
from subot.model.point import compiled_rate


@kernel
def greatest_rates(
    beta: float, coarse: np.ndarray, fine: np.ndarray, partner: np.ndarray, cost: np.ndarray
) -> np.ndarray:
    """The greatest rate on each node's shortlist."""
    greatest = np.empty(coarse.size)
    for node in range(coarse.size):
        value = -np.inf
        for place in range(partner.shape[1]):
            other = partner[node, place]
            coarse_sum, fine_sum = coarse[node] + coarse[other], fine[node] + fine[other]
            value = max(value, compiled_rate(beta, cost[node, place], coarse_sum, fine_sum))
        greatest[node] = value
    return greatest


@kernel
def moved_limits(
    limits: np.ndarray,
    move: np.ndarray,
    rows: int,
) -> tuple[np.ndarray, float]:
    """What is sure of the far rates after a `move`, and its greatest share of any limit.

    A far rate was at least max(limit_i, limit_j), and has changed by move_i + move_j.
    """
    row_pull = col_pull = row_total = col_total = 1e-300
    for node in range(rows):
        row_pull, row_total = row_pull + move[node] / limits[node], row_total + 1 / limits[node]
    for node in range(rows, move.size):
        col_pull, col_total = col_pull + move[node] / limits[node], col_total + 1 / limits[node]
    gauge = (row_pull - col_pull) / (row_total + col_total)
    share, least_row, least_col = 0.0, np.inf, np.inf
    for node in range(move.size):
        if node < rows:
            share = max(share, abs(move[node] - gauge) / limits[node])
            least_row = min(least_row, move[node])
        else:
            share = max(share, abs(move[node] + gauge) / limits[node])
            least_col = min(least_col, move[node])
    moved = np.empty(move.size)
    for node in range(move.size):
        shifted = limits[node] + move[node] + (least_col if node < rows else least_row)
        moved[node] = max(shifted, limits[node] * (1 - 2 * share))
    return moved, share


@kernel
def renew(
    partner: np.ndarray,
    cost: np.ndarray,
    row: np.ndarray,
    col: np.ndarray,
    link_cost: np.ndarray,
    rates: np.ndarray,
) -> None:
    """Refill the shortlists from the near links, for the nodes that have enough of them."""
    nodes, length = partner.shape
    end = np.zeros(nodes + 1, np.uint32)
    for link in range(row.size):
        end[row[link] + 1] += 1
        end[col[link] + 1] += 1
    end = np.cumsum(end)
    incident, incident_rate = np.empty(2 * row.size, np.uint32), np.empty(2 * row.size)
    for link in range(row.size):
        for node in (row[link], col[link]):
            incident[end[node]], incident_rate[end[node]] = link, rates[link]
            end[node] += 1
    start = np.uint64(0)
    for node in range(nodes):
        stop = end[node]
        if stop - start >= length:
            _move_least_first(incident_rate, incident, start, stop, length)
            for place in range(length):
                link = incident[start + np.uint64(place)]
                partner[node, place] = row[link] + col[link] - node
                cost[node, place] = link_cost[link]
        start = stop


@kernel
def _move_least_first(key: np.ndarray, item: np.ndarray, start: int, stop: int, count: int) -> None:
    """Overwrite the first `count` entries of start:stop with the `count` of least key."""
    head_end = start + np.uint64(count)
    worst_key = np.inf
    for candidate in range(head_end, stop):
        if key[candidate] >= worst_key:  # as most of a hub's links are
            continue
        worst, worst_key = start, key[start]
        for place in range(start, head_end):
            worst = place if key[place] > worst_key else worst
            worst_key = max(worst_key, key[place])
        item[worst] = item[candidate] if key[candidate] < worst_key else item[worst]
        key[worst] = min(key[candidate], worst_key)
