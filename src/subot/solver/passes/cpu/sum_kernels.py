"""The CPU's sums over a slab of the cost matrix.

Rows go eight at a time, as two fours. They share each load and store of a column, and keep eight
streams from memory in flight, which is twice as fast as row by row. The arithmetic has the type of
the multipliers, float64 or float32.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from subot.jit import inlined_kernel, kernel, summing_kernel
from subot.solver.passes.cpu.arithmetic import link_rate, multiply_add

Four = tuple[float, float, float, float]
# Constants are float32, so that they leave either type as it is.
ZERO: Any = np.float32(0)
ONE: Any = np.float32(1)
INFINITY: Any = np.float32(np.inf)
BITS: Any = tuple(np.float32(2**k) for k in range(5))
GREATEST_RATE = 1e100  # stands for infinity where two rates are multiplied


class Node(NamedTuple):
    place: int  # in the slab's matrix
    coarse: float
    fine: float
    limit: float


FourRows = tuple[Node, Node, Node, Node]


@summing_kernel
def weigh_slab(
    matrix: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    left: int,
    beta: float,
    coarse: np.ndarray,
    fine: np.ndarray,
    row_mass: np.ndarray,
    col_mass: np.ndarray,
    cap: float | None,
) -> None:
    """Σ w over all links, by row and by column, with w = 1/r. Infinite rates need a `cap`."""
    first_col, cols = row_mass.size + left, slice(left, left + matrix.shape[1])
    col_coarse, col_fine, col_mass = coarse[first_col:], fine[first_col:], col_mass[cols]
    for start in range(0, rows.size, 8):
        upper = four_rows(places, rows, start, coarse, fine, fine, GREATEST_RATE)
        lower = four_rows(places, rows, start + 4, coarse, fine, fine, GREATEST_RATE)
        upper_mass = lower_mass = _zeros(coarse)
        for j in range(col_mass.size):
            col = Node(j, col_coarse[j], col_fine[j], 0.0)
            upper_r, lower_r = (
                four_rates(matrix, beta, upper, col),
                four_rates(matrix, beta, lower, col),
            )
            if cap is not None:
                upper_r, lower_r = _capped(upper_r, cap), _capped(lower_r, cap)
            upper_mass, total = _add_inverses(upper_r, upper_mass, col_mass[j])
            lower_mass, col_mass[j] = _add_inverses(lower_r, lower_mass, total)
        _add_to_rows(row_mass, rows, start, upper_mass + lower_mass)


@summing_kernel
def survey_slab(
    matrix: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    left: int,
    beta: float,
    coarse: np.ndarray,
    fine: np.ndarray,
    limits: np.ndarray,
    row_sums: np.ndarray,
    col_sums: np.ndarray,
    group: np.ndarray,
    coupling: np.ndarray,
    near_row: np.ndarray,
    near_col: np.ndarray,
    near_cost: np.ndarray,
    count: int,
    capacity: int,
) -> int:
    """Σ w and Σ w² over far links. Appends the near ones, and returns the list's new length.

    The rows come group after group.
    """
    first_col, width = group.size - col_sums.shape[1] + left, matrix.shape[1]
    col_coarse, col_fine, col_limits = coarse[first_col:], fine[first_col:], limits[first_col:]
    col_mass, col_stiffness = np.zeros(width, coarse.dtype), np.zeros(width, coarse.dtype)
    marks, marked = room_for_marks(width)  # bit k: the link from row k is near
    start = 0
    while start < rows.size and count <= capacity:
        own, stop = group[rows[start]], start + 1
        while stop < min(start + 8, rows.size) and group[rows[stop]] == own:
            stop += 1
        upper = four_rows(places, rows[:stop], start, coarse, fine, limits, INFINITY)
        lower = four_rows(places, rows[:stop], start + 4, coarse, fine, limits, INFINITY)
        upper_mass = lower_mass = upper_stiffness = lower_stiffness = _zeros(coarse)
        for j in range(col_mass.size):
            col = Node(j, col_coarse[j], col_fine[j], col_limits[j])
            upper_w, upper_near = _far_weights(four_rates(matrix, beta, upper, col), upper, col)
            lower_w, lower_near = _far_weights(four_rates(matrix, beta, lower, col), lower, col)
            upper_mass, lower_mass = _plus(upper_mass, upper_w), _plus(lower_mass, lower_w)
            upper_stiffness = _plus_squares(upper_stiffness, upper_w)
            lower_stiffness = _plus_squares(lower_stiffness, lower_w)
            col_mass[j] += _total(upper_w) + _total(lower_w)
            col_stiffness[j] = _add_squares(_add_squares(col_stiffness[j], upper_w), lower_w)
            marks[j] = np.int32(upper_near + BITS[4] * lower_near)
        _add_to_rows(row_sums[0], rows[:stop], start, upper_mass + lower_mass)
        _add_to_rows(row_sums[1], rows[:stop], start, upper_stiffness + lower_stiffness)
        for found in range(find_marks(marks, marked)):
            j, k = marked[found] // 8, start + marked[found] % 8
            near_row[count], near_col[count] = rows[k], first_col + j
            near_cost[count] = matrix[places[k], j]
            count += 1
        if stop == rows.size or group[rows[stop]] != own:
            _add_by_group(coupling[own], group[first_col:], col_stiffness)
            _move_into(col_sums[0, left:], col_mass)
            _move_into(col_sums[1, left:], col_stiffness)
        start = stop
    return count


@kernel
def _add_by_group(totals: np.ndarray, group: np.ndarray, values: np.ndarray) -> None:
    for k in range(values.size):
        totals[group[k]] += values[k]


@kernel
def _move_into(totals: np.ndarray, values: np.ndarray) -> None:
    for k in range(values.size):
        totals[k] += values[k]
        values[k] = 0


@kernel
def room_for_marks(width: int) -> tuple[np.ndarray, np.ndarray]:
    """A byte for each column, in whole words, and a list for `find_marks` to fill."""
    return np.zeros(width + -width % 8, np.uint8), np.empty(9 * width + 9, np.uint32)


@kernel
def find_marks(marks: np.ndarray, found: np.ndarray) -> int:
    """List the set bits, each as 8 × its byte + its place in the byte."""
    words = marks.view(np.uint64)
    # The words that are not zero are listed first, at the far end, which takes no branch.
    busy, busy_count, count = found[found.size - words.size - 1 :], 0, 0
    for word in range(words.size):
        busy[busy_count] = word
        busy_count += words[word] != 0
    for word in busy[:busy_count]:
        bits = words[word]
        while bits:
            found[count] = 64 * word + trailing_zeros(bits)
            count += 1
            bits &= bits - np.uint64(1)
    return count


@kernel
def four_rows(
    places: np.ndarray,
    rows: np.ndarray,
    start: int,
    coarse: np.ndarray,
    fine: np.ndarray,
    limits: np.ndarray,
    padding: float,
) -> FourRows:
    def row(k: int) -> Node:
        real = k < rows.size  # padding weighs nothing
        k = min(k, rows.size - 1)
        i = rows[k]
        return Node(places[k], coarse[i] if real else padding, fine[i], limits[i])

    return row(start), row(start + 1), row(start + 2), row(start + 3)


@kernel
def _zeros(like: np.ndarray) -> Four:
    zero = like.dtype.type(0)
    return zero, zero, zero, zero


@kernel
def _add_to_rows(sums: np.ndarray, rows: np.ndarray, start: int, values: tuple[float, ...]) -> None:
    for k in range(min(len(values), rows.size - start)):
        sums[rows[start + k]] += values[k]


@inlined_kernel
def four_rates(matrix: np.ndarray, beta: float, rows: FourRows, col: Node) -> Four:
    def rate(row: Node) -> float:
        cost = matrix[row.place, col.place]
        return link_rate(beta, cost, row.coarse + col.coarse, row.fine + col.fine)

    return rate(rows[0]), rate(rows[1]), rate(rows[2]), rate(rows[3])


@inlined_kernel
def _far_weights(rates: Four, rows: FourRows, col: Node) -> tuple[Four, float]:
    """The weights with those of near links zeroed, and a bit for each near link.

    The bits are added as floats: without AVX-512, narrowing each comparison to a byte is slow.
    """

    def weigh(r: float, row: Node, bit: float) -> tuple[float, float]:
        near = r < (row.limit if row.limit > col.limit else col.limit)
        return ZERO if near else ONE / r, bit if near else ZERO

    (w0, near0), (w1, near1) = weigh(rates[0], rows[0], BITS[0]), weigh(rates[1], rows[1], BITS[1])
    (w2, near2), (w3, near3) = weigh(rates[2], rows[2], BITS[2]), weigh(rates[3], rows[3], BITS[3])
    return (w0, w1, w2, w3), (near0 + near1) + (near2 + near3)


@inlined_kernel
def _capped(r: Four, cap: float) -> Four:
    def capped(rate: float) -> float:
        return rate if rate < cap else cap

    return capped(r[0]), capped(r[1]), capped(r[2]), capped(r[3])


@summing_kernel
def _add_inverses(r: Four, sums: Four, total: float) -> tuple[Four, float]:
    """Add each 1/r to its own sum, and all to `total`. Two share a division: 1/a = b/(ab)."""
    first, second = 1.0 / (r[0] * r[1]), 1.0 / (r[2] * r[3])
    sums = (
        sums[0] + r[1] * first,
        sums[1] + r[0] * first,
        sums[2] + r[3] * second,
        sums[3] + r[2] * second,
    )
    return sums, multiply_add(r[2] + r[3], second, multiply_add(r[0] + r[1], first, total))


@summing_kernel
def _total(w: Four) -> float:
    return w[0] + w[1] + w[2] + w[3]


@summing_kernel
def _plus(sums: Four, w: Four) -> Four:
    return sums[0] + w[0], sums[1] + w[1], sums[2] + w[2], sums[3] + w[3]


@summing_kernel
def _plus_squares(sums: Four, w: Four) -> Four:
    first, second = multiply_add(w[0], w[0], sums[0]), multiply_add(w[1], w[1], sums[1])
    return first, second, multiply_add(w[2], w[2], sums[2]), multiply_add(w[3], w[3], sums[3])


@summing_kernel
def _add_squares(total: float, w: Four) -> float:
    total = multiply_add(w[1], w[1], multiply_add(w[0], w[0], total))
    return multiply_add(w[3], w[3], multiply_add(w[2], w[2], total))
