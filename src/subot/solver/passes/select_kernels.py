"""The CPU's search of a slab of the cost matrix for each node's links of least rate."""

import numpy as np

from subot.jit import kernel
from subot.solver.passes.arithmetic import link_rate
from subot.solver.passes.sum_kernels import find_marks, room_for_marks


@kernel
def select_slab(
    matrix: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    left: int,
    all_rows: int,
    beta: float,
    coarse: np.ndarray,
    fine: np.ndarray,
    label: np.ndarray,
    bar: np.ndarray,
    rates: np.ndarray,
    partner: np.ndarray,
    cost: np.ndarray,
) -> None:
    """Offer a slab's links to both their ends. `bar` is the rate to beat at each node."""
    width = matrix.shape[1]
    first_col = all_rows + left
    marks, marked = room_for_marks(width)
    for k in range(rows.size):
        i, row_costs = rows[k], matrix[places[k]]
        start = 0
        while start < width:
            # The row's bar falls fast at first, so screen a short span, then ever longer ones.
            stop = width if left else min(width, 8 * start + 32)
            cols = slice(first_col + start, first_col + stop)
            marks[stop - start : stop - start + 8] = 0
            _screen(beta, row_costs[start:stop], i, cols, coarse, fine, bar, label, marks)
            for found in range(find_marks(marks[: stop - start + (start - stop) % 8], marked)):
                col, link_cost = cols.start + marked[found], row_costs[start + marked[found]]
                r = link_rate(beta, link_cost, coarse[i] + coarse[col], fine[i] + fine[col])
                if r < bar[i]:
                    bar[i] = _offer(rates, partner, cost, i, (r, col, link_cost))
                if r < bar[col]:
                    bar[col] = _offer(rates, partner, cost, col, (r, i, link_cost))
            start = stop


@kernel
def _screen(
    beta: float,
    costs: np.ndarray,
    i: int,
    cols: slice,
    coarse: np.ndarray,
    fine: np.ndarray,
    bar: np.ndarray,
    label: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Mark row i's links that join two labels and beat the bar of either end."""
    row_coarse, row_fine, row_bar, row_label = coarse[i], fine[i], bar[i], label[i]
    coarse, fine, bar, label = coarse[cols], fine[cols], bar[cols], label[cols]
    for j in range(costs.size):
        r = link_rate(beta, costs[j], row_coarse + coarse[j], row_fine + fine[j])
        marks[j] = ((r < row_bar) | (r < bar[j])) & (label[j] != row_label)


@kernel
def merge_shortlists(
    rates: np.ndarray,
    partner: np.ndarray,
    cost: np.ndarray,
    other_rates: np.ndarray,
    other_partner: np.ndarray,
    other_cost: np.ndarray,
) -> None:
    for node in range(rates.shape[0]):
        for place in range(rates.shape[1]):
            link = (
                other_rates[node, place],
                np.int64(other_partner[node, place]),
                other_cost[node, place],
            )
            if link[0] < rates[node, -1]:
                _offer(rates, partner, cost, node, link)


@kernel
def _offer(
    rates: np.ndarray,
    partner: np.ndarray,
    cost: np.ndarray,
    node: int,
    link: tuple[float, int, float],
) -> float:
    """Put a (rate, partner, cost) on a node's sorted list, in place of its last entry.

    Returns the rate that the next link has to beat.
    """
    place = rates.shape[1] - 1
    while place > 0 and rates[node, place - 1] > link[0]:
        rates[node, place] = rates[node, place - 1]
        partner[node, place] = partner[node, place - 1]
        cost[node, place] = cost[node, place - 1]
        place -= 1
    rates[node, place], partner[node, place], cost[node, place] = link
    return rates[node, -1]
