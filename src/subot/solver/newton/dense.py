"""Newton with the exact Hessian and a line search on the true f: slow, but sure.

It takes over where the far links defy their model, as when costs tie within many large blocks
that hardly touch. Rows are eliminated one chunk at a time, so it holds one square matrix, the
size of the shorter side.
"""

from collections.abc import Iterator

import numpy as np

from subot.jit import summing_kernel
from subot.model.costs import Costs, row_chunks
from subot.model.point import Point

LONGEST_SHORT_SIDE = 8192
CHUNK_LINKS = 2**20
PANEL = 64


def newton(
    costs: Costs, strengths: np.ndarray, point: Point, tol: float, most_steps: int
) -> tuple[Point, int]:
    """Descend from a feasible point. Return the point reached and the steps taken."""
    short, long = _sides(costs)
    least_error, idle = np.inf, 0
    for steps in range(most_steps):
        mass, long_stiffness, coupling = _linearise(costs, point)
        excess = mass - strengths
        error = np.abs(excess / strengths).max()
        idle = 0 if error < least_error or error > 1e-11 else idle + 1  # only rounding is left
        least_error = min(error, least_error)
        if error <= tol or idle > 2:
            return point, steps
        # Solve H·step = excess: first for the short side, by its Schur complement.
        step, pulled = np.zeros(mass.size), excess[short].copy()
        for nodes, rates in _strips(costs, point):
            pulled -= (excess[long][nodes] / long_stiffness[nodes]) @ rates**-2
        pulled -= pulled.sum() * strengths[short] / strengths[short].sum()
        step[short] = _solve_laplacian(coupling, 1e-24 * strengths[short] ** 2, pulled)
        for nodes, rates in _strips(costs, point):
            step[long][nodes] = (excess[long][nodes] - rates**-2 @ step[short]) / long_stiffness[
                nodes
            ]
        point = point.moved(step * _step_length(costs, point, step, excess @ step))
    return point, most_steps


def made_feasible(costs: Costs, predicted: Point, known: Point) -> Point:
    """The feasible point nearest to `predicted` on the line from `known` scaled to its β."""
    growth = predicted.beta / known.beta
    safe = Point(predicted.beta, np.zeros_like(known.fine), np.zeros_like(known.fine))
    safe = safe.moved(known.coarse * growth).moved(known.fine * growth)
    step = (predicted.coarse - safe.coarse) + (predicted.fine - safe.fine)
    fall = -min(change.min() for change in _relative_changes(costs, safe, step))
    return safe.moved(step * min(1.0, (1 - 0.3 / max(growth, 1.0)) / max(fall, 1e-300)))


def _sides(costs: Costs) -> tuple[slice, slice]:
    rows, cols = costs.shape
    row_nodes, col_nodes = slice(rows), slice(rows, None)
    return (col_nodes, row_nodes) if cols <= rows else (row_nodes, col_nodes)


def _strips(costs: Costs, point: Point) -> Iterator[tuple[slice, np.ndarray]]:
    """Rates from some nodes of the long side to all those of the short side."""
    (rows, cols), short_side = costs.shape, min(costs.shape)
    for nodes in row_chunks((max(costs.shape), short_side), CHUNK_LINKS):
        if cols <= rows:
            yield nodes, point.rates_of(costs.take(nodes), nodes)
        else:
            yield nodes, point.rates_of(costs.take(slice(rows))[:, nodes], slice(rows), nodes).T


def _linearise(costs: Costs, point: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Σ w at each node, Σ w² on the long side, and the links that its elimination leaves."""
    short, long = _sides(costs)
    mass, stiffness = np.zeros(sum(costs.shape)), np.empty(max(costs.shape))
    coupling = np.zeros((min(costs.shape),) * 2)
    for nodes, rates in _strips(costs, point):
        weights = 1 / rates
        mass[long][nodes] = weights.sum(axis=1)
        mass[short] += weights.sum(axis=0)
        weights *= weights
        stiffness[nodes] = weights.sum(axis=1)
        weights /= np.sqrt(stiffness[nodes, None])
        coupling += weights.T @ weights
    return mass, stiffness, coupling


def _solve_laplacian(links: np.ndarray, ground: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve (Laplacian of `links` + `ground`) x = vector, overwriting all three.

    Each pivot is summed from the links that remain, never found by subtraction, so a weak link
    between heavy clusters keeps its digits. LAPACK's Cholesky would lose them.
    """
    size, pivots = vector.size, np.empty(vector.size)
    for start in range(0, size, PANEL):
        stop = min(start + PANEL, size)
        _eliminate_panel(links, ground, vector, pivots, start, stop)
        panel = links[start:stop, stop:] / np.sqrt(pivots[start:stop, None])
        for top in range(0, size - stop, 4 * PANEL):  # the upper triangle is all that is read
            band = slice(stop + top, stop + top + 4 * PANEL)
            links[band, band.start :] += panel[:, top : top + 4 * PANEL].T @ panel[:, top:]
    for node in reversed(range(size)):
        vector[node] = (vector[node] + links[node, node + 1 :] @ vector[node + 1 :]) / pivots[node]
    return vector


@summing_kernel
def _eliminate_panel(
    links: np.ndarray,
    ground: np.ndarray,
    vector: np.ndarray,
    pivots: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for node in range(start, stop):
        onward = links[node, node + 1 :]
        pivots[node] = ground[node] + onward.sum()
        for k in range(onward.size):
            later, share = node + 1 + k, onward[k] / pivots[node]
            ground[later] += share * ground[node]
            vector[later] += share * vector[node]
            if later < stop:
                later_onward = links[later, node + 1 :]
                for m in range(onward.size):
                    later_onward[m] += share * onward[m]


def _relative_changes(costs: Costs, point: Point, step: np.ndarray) -> Iterator[np.ndarray]:
    short, long = _sides(costs)
    return (
        (step[long][nodes, None] + step[short]) / rates for nodes, rates in _strips(costs, point)
    )


def _step_length(costs: Costs, point: Point, step: np.ndarray, decrement: float) -> float:
    """Backtrack until f falls by a tenth of what its slope promises.

    With x = Δr/r, f changes by −length·decrement + Σ (length·x − ln(1 + length·x)).
    """
    extremes = np.array([(x.min(), x.max()) for x in _relative_changes(costs, point, step)])
    if np.abs(extremes).max() < 0.3:
        return 1.0  # the sum is then under 0.63 Σ x², and Σ x² is the decrement
    length = 0.9 / max(0.9, -extremes.min())
    while length > 1e-12:
        changes = (length * x for x in _relative_changes(costs, point, step))
        if sum((x - np.log1p(x)).sum() for x in changes) <= 0.9 * length * decrement:
            break
        length /= 2
    return length
