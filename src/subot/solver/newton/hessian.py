"""The model of the Hessian, and conjugate gradients on it.

The Hessian of f is the signless Laplacian with weights w². Near links enter one by one. A far
link (i, j) enters as (row i's share of its group's far w²) × (that group's far w² to column j),
which keeps every node's total exact.
"""

from typing import NamedTuple

import numpy as np

from subot.jit import kernel, summing_kernel
from subot.solver.newton.elimination import Factor, solve_in_place


class FarHessian(NamedTuple):
    stiffness: np.ndarray  # the diagonal
    group: np.ndarray  # of each row
    coupling: np.ndarray  # Σ w² between each group and each column


@summing_kernel
def far_product(far: FarHessian, vector: np.ndarray, out: np.ndarray) -> None:
    stiffness, group, coupling = far
    rows, groups = group.size, len(coupling)
    col_vector, col_out = vector[rows:], out[rows:]
    from_rows, from_cols, totals = np.zeros(groups), np.empty(groups), np.full(groups, 1e-300)
    for node in range(vector.size):
        out[node] = stiffness[node] * vector[node]
    for i in range(rows):
        from_rows[group[i]] += out[i]
        totals[group[i]] += stiffness[i]
    for g in range(groups):
        product, pull = 0.0, from_rows[g] / totals[g]
        for j in range(col_vector.size):
            product += coupling[g, j] * col_vector[j]
            col_out[j] += coupling[g, j] * pull
        from_cols[g] = product / totals[g]
    for i in range(rows):
        out[i] += stiffness[i] * from_cols[group[i]]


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
    rows = far.group.size
    solution, direction = np.zeros(excess.size), np.zeros(excess.size)
    residual, smoothed, product = excess.copy(), np.empty(excess.size), np.empty(excess.size)
    _remove_gauge(residual, strengths, rows)
    first_energy = energy = np.inf
    for iteration in range(most_iterations + 1):
        # Turning the columns' sign makes a signless Laplacian of a Laplacian.
        for node in range(excess.size):
            smoothed[node] = residual[node] if node < rows else -residual[node]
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
        far_product(far, direction, product)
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
def _remove_gauge(excess: np.ndarray, strengths: np.ndarray, rows: int) -> None:
    """Spread the rounding error by which the rows' total differs from the columns'."""
    imbalance = total = 0.0
    for node in range(excess.size):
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
