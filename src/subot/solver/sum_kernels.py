"""The CPU's sums over a slab of the cost matrix.

Rows go four at a time: they share each load and store of a column, and keep four streams from
memory in flight. That is twice as fast as row by row.
"""

from typing import NamedTuple

import numpy as np

from subot.jit import add_square, kernel, summing_kernel
from subot.model.point import compiled_rate


class Nodes(NamedTuple):
    """A point's multipliers and the limits, for the rows or for the columns."""

    coarse: np.ndarray
    fine: np.ndarray
    limit: np.ndarray


@kernel
def survey_slab(
    matrix: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    beta: float,
    coarse: np.ndarray,
    fine: np.ndarray,
    limits: np.ndarray,
    row_sums: np.ndarray,
    col_mass: np.ndarray,
    col_stiffness: np.ndarray,
    near_row: np.ndarray,
    near_col: np.ndarray,
    near_cost: np.ndarray,
    count: int,
    capacity: int,
) -> int:
    """Sum a slab's far links and append its near ones. Return the new length of the list."""
    first_col = coarse.size - matrix.shape[1]
    cols = Nodes(coarse[first_col:], fine[first_col:], limits[first_col:])
    four = Nodes(np.empty(4), np.empty(4), np.empty(4))
    four_places, four_sums = np.empty(4, np.int64), np.empty((2, 4))
    marks = np.zeros(-(-matrix.shape[1] // 8) * 8, np.uint8)
    marked = np.empty(marks.size + 1, np.uint32)
    for start in range(0, rows.size, 4):
        height = min(4, rows.size - start)
        for k in range(4):
            padded = _padded_row(places, rows, coarse, fine, start + k)
            four_places[k], four.coarse[k], four.fine[k] = padded
            four.limit[k] = limits[rows[start + k]] if k < height else 0.0
        _sum_four_rows(
            matrix, four_places, beta, four, cols, four_sums, col_mass, col_stiffness, marks
        )
        marked_count = find_marks(marks, marked)
        for k in range(height):
            i, place = rows[start + k], four_places[k]
            row_sums[0, i], row_sums[1, i] = four_sums[0, k], four_sums[1, k]
            for m in range(marked_count):
                j = marked[m]
                near_row[count], near_col[count] = i, first_col + j
                near_cost[count] = matrix[place, j]
                count += (marks[j] >> k) & 1
        if count > capacity:
            break
    return count


@summing_kernel
def _sum_four_rows(
    matrix: np.ndarray,
    places: np.ndarray,
    beta: float,
    rows: Nodes,
    cols: Nodes,
    row_sums: np.ndarray,
    col_mass: np.ndarray,
    col_stiffness: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Σ w and Σ w² over far links. Bit k of a column's mark says that row k's link is near."""
    cost0, cost1 = matrix[places[0]], matrix[places[1]]
    cost2, cost3 = matrix[places[2]], matrix[places[3]]
    row0, row1, row2, row3 = node_of(rows, 0), node_of(rows, 1), node_of(rows, 2), node_of(rows, 3)
    mass0 = mass1 = mass2 = mass3 = stiff0 = stiff1 = stiff2 = stiff3 = 0.0
    for j in range(cost0.size):
        col = node_of(cols, j)
        w0, near0 = far_weight(beta, cost0[j], row0, col)
        w1, near1 = far_weight(beta, cost1[j], row1, col)
        w2, near2 = far_weight(beta, cost2[j], row2, col)
        w3, near3 = far_weight(beta, cost3[j], row3, col)
        mass0, mass1, mass2, mass3 = mass0 + w0, mass1 + w1, mass2 + w2, mass3 + w3
        stiff0, stiff1 = add_square(stiff0, w0), add_square(stiff1, w1)
        stiff2, stiff3 = add_square(stiff2, w2), add_square(stiff3, w3)
        col_mass[j] += w0 + w1 + w2 + w3
        half = add_square(add_square(col_stiffness[j], w0), w1)
        col_stiffness[j] = add_square(add_square(half, w2), w3)
        marks[j] = near0 | near1 << 1 | near2 << 2 | near3 << 3
    row_sums[0] = mass0, mass1, mass2, mass3
    row_sums[1] = stiff0, stiff1, stiff2, stiff3


@kernel
def node_of(nodes: Nodes, index: int) -> tuple[float, float, float]:
    return nodes.coarse[index], nodes.fine[index], nodes.limit[index]


@kernel
def far_weight(
    beta: float, cost: float, row: tuple[float, float, float], col: tuple[float, float, float]
) -> tuple[float, bool]:
    """The weight of a link, zero if it is near, and whether it is."""
    r = compiled_rate(beta, cost, row[0] + col[0], row[1] + col[1])
    near = r < (row[2] if row[2] > col[2] else col[2])
    return (0.0 if near else 1.0 / r), near


@kernel
def find_marks(marks: np.ndarray, found: np.ndarray) -> int:
    """List the places of the nonzero bytes, skipping eight zeros at a time."""
    words = marks.view(np.uint64)
    count = 0
    for word in range(words.size):
        if words[word]:
            for j in range(np.uint64(8 * word), np.uint64(8 * word + 8)):
                found[count] = j
                count += marks[j] != 0
    return count


@summing_kernel
def weigh_slab(
    matrix: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    beta: float,
    coarse: np.ndarray,
    fine: np.ndarray,
    row_mass: np.ndarray,
    col_mass: np.ndarray,
) -> None:
    """Σ w over all of a slab's links, by row and by column."""
    first_col = coarse.size - matrix.shape[1]
    col_coarse, col_fine = coarse[first_col:], fine[first_col:]
    for start in range(0, rows.size, 4):
        place0, coarse0, fine0 = _padded_row(places, rows, coarse, fine, start)
        place1, coarse1, fine1 = _padded_row(places, rows, coarse, fine, start + 1)
        place2, coarse2, fine2 = _padded_row(places, rows, coarse, fine, start + 2)
        place3, coarse3, fine3 = _padded_row(places, rows, coarse, fine, start + 3)
        mass0 = mass1 = mass2 = mass3 = 0.0
        for j in range(col_mass.size):
            col = col_coarse[j], col_fine[j]
            w0 = _weight(beta, matrix[place0, j], (coarse0, fine0), col)
            w1 = _weight(beta, matrix[place1, j], (coarse1, fine1), col)
            w2 = _weight(beta, matrix[place2, j], (coarse2, fine2), col)
            w3 = _weight(beta, matrix[place3, j], (coarse3, fine3), col)
            mass0, mass1, mass2, mass3 = mass0 + w0, mass1 + w1, mass2 + w2, mass3 + w3
            col_mass[j] += w0 + w1 + w2 + w3
        for k in range(min(4, rows.size - start)):
            row_mass[rows[start + k]] = (mass0, mass1, mass2, mass3)[k]


@kernel
def _weight(beta: float, cost: float, row: tuple[float, float], col: tuple[float, float]) -> float:
    return 1.0 / compiled_rate(beta, cost, row[0] + col[0], row[1] + col[1])


@kernel
def _padded_row(
    places: np.ndarray, rows: np.ndarray, coarse: np.ndarray, fine: np.ndarray, k: int
) -> tuple[int, float, float]:
    """The place and multiplier of a slab's row. Past the last, a row that weighs nothing."""
    if k < rows.size:
        return places[k], coarse[rows[k]], fine[rows[k]]
    return places[0], 0.0, np.inf
