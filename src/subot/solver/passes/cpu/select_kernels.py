"""The CPU's search of a slab of the cost matrix for each node's links of least rate."""

import numpy as np

from subot.jit import inlined_kernel, kernel
from subot.solver.passes.cpu.arithmetic import link_rate
from subot.solver.passes.cpu.sum_kernels import (
    BITS,
    INFINITY,
    ZERO,
    Four,
    FourRows,
    Node,
    find_marks,
    four_rates,
    four_rows,
    room_for_marks,
)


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
    width, first_col = matrix.shape[1], all_rows + left
    col_coarse, col_fine, col_bar = coarse[first_col:], fine[first_col:], bar[first_col:]
    col_label = label[first_col:]
    marks, marked = room_for_marks(width)  # bit k: the link from row k may be wanted
    for top in range(0, rows.size, 8):
        upper_labels, lower_labels = (
            _four_labels(label, rows, top),
            _four_labels(label, rows, top + 4),
        )
        start = 0
        while start < width:
            # The rows' bars fall fast at first, so screen a short span, then ever longer ones.
            stop = width if left else min(width, 3 * start + 32)
            upper = four_rows(places, rows, top, coarse, fine, bar, INFINITY)
            lower = four_rows(places, rows, top + 4, coarse, fine, bar, INFINITY)
            for j in range(np.uint64(start), np.uint64(stop)):
                col, other = Node(j, col_coarse[j], col_fine[j], col_bar[j]), col_label[j]
                upper_bits = _wanted(
                    four_rates(matrix, beta, upper, col), upper, col, upper_labels, other
                )
                lower_bits = _wanted(
                    four_rates(matrix, beta, lower, col), lower, col, lower_labels, other
                )
                marks[j] = np.int32(upper_bits + BITS[4] * lower_bits)
            for found in range(find_marks(marks[start : stop + -stop % 8], marked)):
                place, k = start + marked[found] // 8, top + marked[found] % 8
                i, node, link_cost = rows[k], first_col + place, matrix[places[k], place]
                r = link_rate(beta, link_cost, coarse[i] + coarse[node], fine[i] + fine[node])
                if r < bar[i]:
                    bar[i] = _offer(rates, partner, cost, i, (r, node, link_cost))
                if r < bar[node]:
                    bar[node] = _offer(rates, partner, cost, node, (r, i, link_cost))
            start = stop


@kernel
def _four_labels(label: np.ndarray, rows: np.ndarray, start: int) -> Four:
    def of(k: int) -> int:
        return label[rows[min(k, rows.size - 1)]]

    return of(start), of(start + 1), of(start + 2), of(start + 3)


@inlined_kernel
def _wanted(rates: Four, rows: FourRows, col: Node, labels: Four, col_label: int) -> float:
    """A bit for each link that joins two labels and beats the bar of either end."""

    def bit(r: float, row: Node, label: float, value: float) -> float:
        return value if ((r < row.limit) | (r < col.limit)) & (label != col_label) else ZERO

    first = bit(rates[0], rows[0], labels[0], BITS[0]) + bit(rates[1], rows[1], labels[1], BITS[1])
    return first + (
        bit(rates[2], rows[2], labels[2], BITS[2]) + bit(rates[3], rows[3], labels[3], BITS[3])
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
