"""Good starting points where there is no solved one to extrapolate from."""

import numpy as np

from subot.model.point import Point
from subot.solver.passes.scanner import Scanner

ROUNDS = 6
GRID_POINTS = 48


def guess_at_zero(row_strengths: np.ndarray, col_strengths: np.ndarray) -> Point:
    """Nearly the β = 0 solution if no link is forbidden, and feasible in any case."""
    cols = 0.5 * row_strengths.size / col_strengths
    for _ in range(ROUNDS):
        rows = _match(row_strengths, cols)
        previous, cols = cols, _match(col_strengths, rows)
        if np.abs((cols - previous) / (cols + rows.min())).max() < 1e-3:
            break
    return Point.at(0.0, np.concatenate((rows, cols)))


def _match(strengths: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Solve Σ_j 1/(t + θ_j) = s for each s. The sum is one curve in t: tabulate and invert it."""
    least = others.min()
    gaps = others - least
    highest = others.size / strengths.min()
    lowest = max(1 / strengths.max(), others.size / strengths.max() - gaps.mean())
    grid = np.linspace(np.log(highest) + 1e-3, np.log(lowest) - 1e-3, GRID_POINTS)
    sums = (1 / (np.exp(grid)[:, None] + gaps)).sum(axis=1)
    return np.exp(np.interp(np.log(strengths), np.log(sums), grid)) - least


def cost_offsets(scanner: Scanner, rows: int, nodes: int) -> np.ndarray:
    """Node terms u such that C_ij + u_i + u_j has its least near zero at every node."""
    offsets = np.zeros(nodes)
    for side in slice(rows), slice(rows, None):
        cheapest = scanner.least_links(Point.at(1.0, offsets), 1)
        offsets[side] = -(cheapest.cost[side, 0] + offsets[cheapest.partner[side, 0]])
    return offsets
