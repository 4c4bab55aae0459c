"""Newton on the small problem: near links exact, far links linearised.

The iteration is primal-dual. Each near link has a weight w and a working rate z of its own, both
positive, and Newton drives them to z = r and wz = 1. So it can start where some r are negative,
as a predicted point's often are.
"""

import numpy as np

from subot.jit import kernel
from subot.model.point import Links
from subot.solver.newton.elimination import Factor
from subot.solver.newton.hessian import FarHessian, conjugate_gradients, far_product
from subot.solver.newton.preconditioner import TREE, WHOLE, precondition
from subot.solver.passes.interface import Survey, largest_share

MOST_STEPS = 30
FAR_MODEL_ERROR = 0.01  # solving closer than this share of the far links' change gains nothing
STEEP = 0.3  # a link keeps at least this share of its rate, or weight, in one step
SLOW_ITERATIONS = 30  # past this the factor is stale or, if fresh, of too poor a kind
MOST_ITERATIONS = 200
# Times s². The second stops the chase of rounding across cuts too weak to matter.
GROUNDS = 1e-22, 1e-18


class SmallProblem:
    def __init__(self, strengths: np.ndarray, rows: int) -> None:
        self.strengths, self.rows = strengths, rows
        self._factor: Factor | None = None
        self.preconditioner = TREE
        self.ground = GROUNDS[0]

    def forget_factor(self) -> None:
        self._factor = None

    def solve(
        self,
        survey: Survey,
        rates: np.ndarray,
        start: np.ndarray,
        tol: float,
        most_steps: int = MOST_STEPS,
    ) -> np.ndarray | None:
        """The step in the multipliers that solves the small problem, or None if Newton fails.

        `rates` are the near links' at the surveyed point; `start` is a positive guess of their
        final values. With `most_steps=1` the result is one plain Newton step.
        """
        near, strengths = survey.near, self.strengths
        far = FarHessian.of(survey, self.rows)
        feasible = start is rates
        rates, working, weights = rates.copy(), start.copy(), 1 / start
        step, far_change = np.zeros((2, strengths.size))
        # A tiny diagonal keeps rounding errors from moving the softest modes.
        ground = 1e-13 * far.stiffness + self.ground * strengths**2
        far_excess, goal = survey.far_mass - strengths, 0.5 * tol
        for steps in range(most_steps):
            excess = far_excess - far_change
            stiffness, settled = _linearise(near.row, near.col, rates, working, weights, excess)
            miss = largest_share(excess, strengths)
            if miss == np.inf:
                return None
            if miss <= goal and settled and steps:
                if not feasible:
                    return step
                # Far weights rise faster than their tangent, so a large rise would be overshot.
                return step / (1 + 2 * max(0.0, -far_change.sum()) / strengths.sum())
            # Far from the solution, a rough step is as good as an exact one.
            accuracy = max(0.5 * goal, min(miss, 1) * (0.001 if settled and miss < 0.05 else 0.02))
            change = self._newton_step(near, stiffness, far, ground, excess, accuracy)
            if _take_step(near.row, near.col, change, rates, working, weights):
                self.forget_factor()
            step += change
            far_product(*far[:4], step, far_change)
            goal = max(0.5 * tol, FAR_MODEL_ERROR * min(1, largest_share(far_change, strengths)))
        return step if most_steps == 1 or rates.min(initial=1.0) > 0 else None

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
                self._factor = precondition(self.preconditioner, near, stiffness, far, ground)
            last_resort = fresh and self.preconditioner == WHOLE
            iterations = MOST_ITERATIONS if last_resort else SLOW_ITERATIONS
            change, finished = conjugate_gradients(
                *hessian, self._factor, excess, self.strengths, accuracy, iterations
            )
            if finished or last_resort:
                return change
            self._factor, self.preconditioner = None, min(WHOLE, self.preconditioner + fresh)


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
        z_falls, w_falls = r < STEEP * z, new_w < STEEP * w
        inverse = 1 / (new_w if z_falls else r)
        new_z = inverse if z_falls else r
        working[link], weights[link] = new_z, inverse if w_falls & ~z_falls else new_w
        jumps += (new_z > 3 * z) | (3 * new_z < z)
    return jumps > 0
