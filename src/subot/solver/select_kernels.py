"""The CPU's search of a slab of the cost matrix for each node's links of least rate."""

import numpy as np

from subot.jit import kernel
from subot.model.point import compiled_rate
from subot.solver.sum_kernels import Nodes, far_weight, find_marks, node_of


@kernel
def select_slab(
    matrix: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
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
    first_col = coarse.size - width
    marks = np.zeros(-(-width // 8) * 8, np.uint8)
    marked = np.empty(marks.size + 1, np.uint32)
    for k in range(rows.size):
        i, row_costs = rows[k], matrix[places[k]]
        start = 0
        while start < width:
            # The row's bar falls fast at first, so screen a short span, then ever longer ones.
            stop = min(width, 8 * start + 32)
            span = slice(first_col + start, first_col + stop)
            cols, row = Nodes(coarse[span], fine[span], bar[span]), (coarse[i], fine[i], bar[i])
            _screen(beta, row_costs[start:stop], row, cols, label[i], label[span], marks)
            for found in range(find_marks(marks[: -(-(stop - start) // 8) * 8], marked)):
                if marked[found] >= stop - start:
                    break
                col, link_cost = span.start + marked[found], row_costs[start + marked[found]]
                r = compiled_rate(beta, link_cost, coarse[i] + coarse[col], fine[i] + fine[col])
                if r < bar[i]:
                    bar[i] = _offer(rates, partner, cost, i, (r, col, link_cost))
                if r < bar[col]:
                    bar[col] = _offer(rates, partner, cost, col, (r, i, link_cost))
            start = stop


@kernel
def _screen(
    beta: float,
    costs: np.ndarray,
    row: tuple[float, float, float],
    cols: Nodes,
    row_label: int,
    col_labels: np.ndarray,
    marks: np.ndarray,
) -> None:
    for j in range(costs.size):
        marks[j] = far_weight(beta, costs[j], row, node_of(cols, j))[1] & (
            col_labels[j] != row_label
        )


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
