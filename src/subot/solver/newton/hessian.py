"""The model of the Hessian, and conjugate gradients on it.

The Hessian of f is the signless Laplacian with weights w². Near links enter one by one. A far
link (i, j) enters as (i's share of its group's far w²) × (the far w² between the two groups) ×
(j's share), which keeps every node's total exact.
"""

from typing import NamedTuple

import numpy as np

from subot.jit import kernel, summing_kernel
from subot.solver.newton.elimination import Factor, solve_in_place
from subot.solver.passes.interface import Survey


class FarHessian(NamedTuple):
    stiffness: np.ndarray  # the diagonal
    share: np.ndarray  # of each node in its group's stiffness
    hub: np.ndarray  # each node's group, with the columns' numbered after the rows'
    coupling: np.ndarray  # Σ w² between each group of rows and each group of columns
    rows: int

    @staticmethod
    def of(survey: Survey, rows: int) -> "FarHessian":
        diagonal, share, hub = _shares(survey.far_stiffness, survey.coupling, survey.group, rows)
        return FarHessian(diagonal, share, hub, survey.coupling, rows)


@summing_kernel
def _shares(
    stiffness: np.ndarray, coupling: np.ndarray, group: np.ndarray, rows: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A `FarHessian`'s first fields. The diagonal is remade so that the gauge stays free."""
    row_groups, col_groups = coupling.shape
    hub, share, diagonal = group.copy(), np.empty(group.size), np.empty(group.size)
    surveyed, totals = np.full(row_groups + col_groups, 1e-300), np.zeros(row_groups + col_groups)
    for node in range(group.size):
        hub[node] += row_groups if node >= rows else 0
        surveyed[hub[node]] += stiffness[node]
    col_totals = totals[row_groups:]
    for g in range(row_groups):
        total = 0.0
        for h in range(col_groups):
            total += coupling[g, h]
            col_totals[h] += coupling[g, h]
        totals[g] = total
    for node in range(group.size):
        share[node] = stiffness[node] / surveyed[hub[node]]
        diagonal[node] = share[node] * totals[hub[node]]
    return diagonal, share, hub


@summing_kernel
def far_product(
    stiffness: np.ndarray,
    share: np.ndarray,
    hub: np.ndarray,
    coupling: np.ndarray,
    vector: np.ndarray,
    out: np.ndarray,
) -> None:
    row_groups, col_groups = coupling.shape
    mean, pull = np.zeros(row_groups + col_groups), np.zeros(row_groups + col_groups)
    for node in range(vector.size):
        mean[hub[node]] += share[node] * vector[node]
    col_mean, col_pull = mean[row_groups:], pull[row_groups:]
    for g in range(row_groups):
        total, row_mean = 0.0, mean[g]
        for h in range(col_groups):
            total += coupling[g, h] * col_mean[h]
            col_pull[h] += coupling[g, h] * row_mean
        pull[g] = total
    for node in range(vector.size):
        out[node] = stiffness[node] * vector[node] + share[node] * pull[hub[node]]


@kernel
def conjugate_gradients(
    row: np.ndarray,
    col: np.ndarray,
    weight: np.ndarray,
    far: FarHessian,
    ground: np.ndarray,
    factor: Factor,
    excess: np.ndarray,
    strengths: np.ndarray,
    target: float,
    most_iterations: int,
) -> tuple[np.ndarray, bool]:
    """Solve (H + ground) x = excess. Return x, and whether it was finished in time.

    Stops when no node misses by more than `target` of its strength, and the residual has shrunk
    tenfold in the energy norm, which also sees weak links between heavy clusters.
    """
    rows = far.rows
    solution, direction = np.zeros(excess.size), np.zeros(excess.size)
    residual, product = excess.copy(), np.empty(excess.size)
    smoothed = np.empty(factor.pivot.size)  # the factor may have hubs after the nodes
    _remove_rounding(residual, strengths, rows)
    first_energy = energy = np.inf
    for iteration in range(most_iterations + 1):
        # Turning the columns' sign makes a signless Laplacian of a Laplacian.
        for node in range(excess.size):
            smoothed[node] = residual[node] if node < rows else -residual[node]
        smoothed[excess.size :] = 0.0
        solve_in_place(factor, smoothed)
        for node in range(rows, excess.size):
            smoothed[node] = -smoothed[node]
        last_energy, energy = energy, _dot(residual, smoothed)
        if iteration == 0:
            first_energy = energy
        if energy <= 0.01 * first_energy and _within(residual, strengths, target):
            return solution, True
        for node in range(excess.size):
            direction[node] = smoothed[node] + energy / last_energy * direction[node]
        far_product(far.stiffness, far.share, far.hub, far.coupling, direction, product)
        for node in range(excess.size):
            product[node] += ground[node] * direction[node]
        for link in range(weight.size):
            i, j = row[link], col[link]
            flow = weight[link] * (direction[i] + direction[j])
            product[i] += flow
            product[j] += flow
        curvature = _dot(direction, product)
        if not curvature > 0:
            return solution, True
        length = energy / curvature
        for node in range(excess.size):
            solution[node] += length * direction[node]
            residual[node] -= length * product[node]
    return solution, False


@summing_kernel
def _remove_rounding(excess: np.ndarray, strengths: np.ndarray, rows: int) -> None:
    """Drop misses that are mere rounding, and spread what then sets rows and columns apart.

    Chased, they would be pushed through any faint link between two heavy clusters.
    """
    imbalance = total = 0.0
    for node in range(excess.size):
        excess[node] = excess[node] if abs(excess[node]) > 4e-15 * strengths[node] else 0.0
        imbalance += excess[node] if node < rows else -excess[node]
        total += strengths[node]
    for node in range(excess.size):
        excess[node] -= (imbalance if node < rows else -imbalance) / total * strengths[node]


@summing_kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for k in range(a.size):
        total += a[k] * b[k]
    return total


@kernel
def _within(residual: np.ndarray, strengths: np.ndarray, target: float) -> bool:
    misses = 0
    for node in range(residual.size):
        misses += abs(residual[node]) > target * strengths[node]
    return misses == 0
