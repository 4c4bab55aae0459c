"""Newton on the small problem: near links exact, far links linearised.

The iteration is primal-dual. Each near link has a weight w and a working rate z of its own, both
positive, and Newton drives them to z = r and wz = 1. So it can start where some r are negative,
as a predicted point's often are.
"""

import numpy as np

from subot.jit import kernel
from subot.model.point import Links
from subot.model.tree import grow_forest, single_nodes
from subot.solver.elimination import Factor, factorise
from subot.solver.hessian import FarHessian, conjugate_gradients, far_product
from subot.solver.passes import Survey

MOST_STEPS = 30
FAR_MODEL_ERROR = 0.01  # solving closer than this share of the far links' change gains nothing
STALE_DRIFT = 3.0  # relative change of the near rates after which the factor is made anew
SLOW_ITERATIONS = 25  # past this, the tree is too poor a preconditioner for these costs


class SmallProblem:
    def __init__(self, strengths: np.ndarray, groups: list[np.ndarray]) -> None:
        self._strengths = strengths
        self.rows = sum(map(len, groups))
        self._group = np.empty(self.rows, np.uint32)
        for number, rows in enumerate(groups):
            self._group[rows] = number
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
        far = FarHessian(survey.far_stiffness, self._group, survey.profiles)
        rates, working, weights = rates.copy(), start.copy(), 1 / start
        step, far_change = np.zeros((2, strengths.size))
        drift = 0.0
        for _ in range(MOST_STEPS):
            excess = survey.far_mass - far_change - strengths
            stiffness, ground, miss, mismatch = _linearise(
                near.row, near.col, rates, working, weights, far.stiffness, strengths, excess
            )
            goal = max(0.3 * tol, FAR_MODEL_ERROR * min(1, np.abs(far_change / strengths).max()))
            if not np.isfinite(miss):
                return None
            if miss <= goal and mismatch < 0.3 and step.any():
                return step
            if self._factor is None or drift > STALE_DRIFT:
                self._factor, drift = self._factorise(near, stiffness, far.stiffness + ground), 0.0
            accuracy = max(0.5 * goal, 0.02 * min(miss, 1) * min(1, max(miss, mismatch, 0.05)))
            change, iterations = conjugate_gradients(
                near.row,
                near.col,
                stiffness,
                far,
                ground,
                self._factor,
                excess,
                strengths,
                accuracy,
            )
            if iterations > SLOW_ITERATIONS:
                self.tree_is_enough, self._factor = False, None
            drift += _take_step(near.row, near.col, change, rates, working, weights)
            step += change
            far_product(far, step, far_change)
        return None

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
    far_stiffness: np.ndarray,
    strengths: np.ndarray,
    excess: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Add the near links' mass 1/z − (w/z)(r − z) to `excess`.

    Returns the links' stiffness w/z, a tiny diagonal that keeps rounding errors from moving the
    softest modes, the largest relative excess, and how far any link is from z = r and wz = 1.
    """
    stiffness, ground = np.empty(rates.size), 1e-13 * far_stiffness
    mismatch = miss = 0.0
    for link in range(rates.size):
        inverse, gap = 1 / working[link], rates[link] - working[link]
        stiffness[link] = weights[link] * inverse
        mass = inverse - stiffness[link] * gap
        excess[row[link]] += mass
        excess[col[link]] += mass
        mismatch = max(mismatch, abs(weights[link] * working[link] - 1), 1.0 if gap else 0.0)
    for node in range(excess.size):
        ground[node] += 1e-22 * strengths[node] ** 2
        relative = abs(excess[node]) / strengths[node]
        miss = max(miss, relative if relative == relative else np.inf)
    return stiffness, ground, miss, mismatch


@kernel
def _take_step(
    row: np.ndarray,
    col: np.ndarray,
    change: np.ndarray,
    rates: np.ndarray,
    working: np.ndarray,
    weights: np.ndarray,
) -> float:
    """Update r, z and w in place. Return the largest relative change of a z.

    Where z or w would fall by too much, the other has risen, and sets it through wz = 1.
    """
    largest = 0.0
    for link in range(rates.size):
        rates[link] += change[row[link]] + change[col[link]]
        r, z, w = rates[link], working[link], weights[link]
        new_w = (1 - w * (r - z)) / z
        if r < 0.2 * z:
            working[link], weights[link] = 1 / new_w, new_w
        else:
            working[link], weights[link] = r, new_w if new_w > 0.2 * w else 1 / r
        largest = max(largest, abs(working[link] - z) / min(working[link], z))
    return largest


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
