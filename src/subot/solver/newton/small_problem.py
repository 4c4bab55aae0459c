"""Newton on the small problem: near links exact, far links linearised.

The iteration is primal-dual. Each near link has a weight w and a working rate z of its own, both
positive, and Newton drives them to z = r and wz = 1. So it can start where some r are negative,
as a predicted point's often are.
"""

import numpy as np

from subot.jit import kernel
from subot.model.point import Links
from subot.model.tree import grow_forest, single_nodes
from subot.solver.newton.elimination import Factor, factorise
from subot.solver.newton.hessian import FarHessian, conjugate_gradients, far_product
from subot.solver.passes.interface import Survey, largest_share

MOST_STEPS = 30
FAR_MODEL_ERROR = 0.01  # solving closer than this share of the far links' change gains nothing
SLOW_ITERATIONS = 30  # past this the factor is stale or, if fresh, needs more than the tree
MOST_ITERATIONS = 200


class SmallProblem:
    def __init__(self, strengths: np.ndarray, group_of_row: np.ndarray) -> None:
        self._strengths, self._group, self.rows = strengths, group_of_row, group_of_row.size
        self._factor: Factor | None = None
        self.tree_is_enough = True

    def forget_factor(self) -> None:
        self._factor = None

    def solve(
        self, survey: Survey, rates: np.ndarray, start: np.ndarray, tol: float
    ) -> np.ndarray | None:
        """The step in the multipliers that solves the small problem, or None if Newton fails.

        `rates` are the near links' at the surveyed point; `start` is a positive guess of their
        final values.
        """
        near, strengths = survey.near, self._strengths
        far = FarHessian(survey.far_stiffness, self._group, survey.coupling)
        rates, working, weights = rates.copy(), start.copy(), 1 / start
        step, far_change = np.zeros((2, strengths.size))
        # A tiny diagonal keeps rounding errors from moving the softest modes.
        ground = 1e-13 * far.stiffness + 1e-22 * strengths**2
        far_excess, goal = survey.far_mass - strengths, 0.3 * tol
        for steps in range(MOST_STEPS):
            excess = far_excess - far_change
            stiffness, settled = _linearise(near.row, near.col, rates, working, weights, excess)
            miss = largest_share(excess, strengths)
            if miss == np.inf:
                return None
            if miss <= goal and settled and steps:
                return step
            # Far from the solution, a rough step is as good as an exact one.
            accuracy = max(0.5 * goal, min(miss, 1) * (0.001 if settled and miss < 0.05 else 0.02))
            change = self._newton_step(near, stiffness, far, ground, excess, accuracy)
            if _take_step(near.row, near.col, change, rates, working, weights):
                self.forget_factor()
            step += change
            far_product(far, step, far_change)
            goal = max(0.3 * tol, FAR_MODEL_ERROR * min(1, largest_share(far_change, strengths)))
        return None

    def _newton_step(
        self,
        near: Links,
        stiffness: np.ndarray,
        far: FarHessian,
        ground: np.ndarray,
        excess: np.ndarray,
        accuracy: float,
    ) -> np.ndarray:
        hessian = near.row, near.col, stiffness, far, ground
        while True:
            fresh = self._factor is None
            if fresh:
                self._factor = self._factorise(near, stiffness, far.stiffness + ground)
            last_resort = fresh and not self.tree_is_enough
            iterations = MOST_ITERATIONS if last_resort else SLOW_ITERATIONS
            change, finished = conjugate_gradients(
                *hessian, self._factor, excess, self._strengths, accuracy, iterations
            )
            if finished or last_resort:
                return change
            self._factor, self.tree_is_enough = None, self.tree_is_enough and not fresh

    def _factorise(self, near: Links, stiffness: np.ndarray, ground: np.ndarray) -> Factor:
        kept = _significant(near.row, near.col, stiffness, ground)
        if self.tree_is_enough:
            no_floor, label = np.full(ground.size, np.inf), single_nodes(ground.size)
            kept = kept[
                grow_forest(near.row[kept], near.col[kept], -stiffness[kept], no_floor, label)
            ]
        diagonal = _ground_the_rest(near.row, near.col, stiffness, ground, kept)
        return factorise(near.row[kept], near.col[kept], stiffness[kept], diagonal)


@kernel
def _linearise(
    row: np.ndarray,
    col: np.ndarray,
    rates: np.ndarray,
    working: np.ndarray,
    weights: np.ndarray,
    excess: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Add the near links' mass 1/z − (w/z)(r − z) to `excess`.

    Returns the links' stiffness w/z, and whether every link has z = r and wz close to 1.
    """
    stiffness, mass, astray = np.empty(rates.size), np.empty(rates.size), 0
    for link in range(rates.size):
        r, z, w = rates[link], working[link], weights[link]
        inverse = 1 / z
        stiffness[link], mass[link] = w * inverse, inverse * (1 - w * (r - z))
        astray += (r != z) | (abs(w * z - 1) > 0.3)
    for link in range(rates.size):
        excess[row[link]] += mass[link]
        excess[col[link]] += mass[link]
    return stiffness, astray == 0


@kernel
def _take_step(
    row: np.ndarray,
    col: np.ndarray,
    change: np.ndarray,
    rates: np.ndarray,
    working: np.ndarray,
    weights: np.ndarray,
) -> bool:
    """Update r, z and w in place. Return whether any z has changed threefold.

    Where z or w would fall by too much, the other has risen, and sets it through wz = 1.
    """
    for link in range(rates.size):
        rates[link] += change[row[link]] + change[col[link]]
    jumps = 0
    for link in range(rates.size):
        r, z, w = rates[link], working[link], weights[link]
        new_w = (1 - w * (r - z)) / z
        z_falls, w_falls = r < 0.2 * z, new_w < 0.2 * w
        inverse = 1 / (new_w if z_falls else r)
        new_z = inverse if z_falls else r
        working[link], weights[link] = new_z, inverse if w_falls & ~z_falls else new_w
        jumps += (new_z > 3 * z) | (3 * new_z < z)
    return jumps > 0


@kernel
def _significant(
    row: np.ndarray, col: np.ndarray, stiffness: np.ndarray, ground: np.ndarray
) -> np.ndarray:
    """The links that are not dwarfed, at both ends, by the far links."""
    kept, count = np.empty(row.size + 1, np.int64), 0
    for link in range(row.size):
        kept[count] = link
        count += stiffness[link] > 0.2 * min(ground[row[link]], ground[col[link]])
    return kept[:count]


@kernel
def _ground_the_rest(
    row: np.ndarray, col: np.ndarray, stiffness: np.ndarray, ground: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """The diagonal with the stiffness of all links but the `kept` ones added."""
    diagonal, rest = ground.copy(), stiffness.copy()
    for link in kept:
        rest[link] = 0.0
    for link in range(row.size):
        diagonal[row[link]] += rest[link]
        diagonal[col[link]] += rest[link]
    return diagonal
