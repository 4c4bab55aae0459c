"""Newton's method for the gravity ensemble, w = exp(effects · X + row term + column term).

Flows are shares of the total. The row terms are solved exactly in each pass, which leaves the
convex objective Σ s ln Σ exp(…) − σ · column terms − totals · effects, plus the penalties.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subot.networks.models.curvature import Curvature
from subot.networks.models.terms import Terms

TOLERANCE = 1e-10  # of each strength, relative
MOST_STEPS, MOST_HALVINGS, MOST_RESCALINGS = 200, 40, 3
LEAST_EXPONENT = -300.0  # so that no usable link underflows, nor a product of two
FAR_OFF = 0.5  # a column that misses by more, in ln, is rescaled before Newton sees it
GOOD_PROGRESS = 1 / 20  # while the decrement falls by this in a step, the old Hessian will do
ROUNDING = 1e-13


class NotConverged(RuntimeError):
    pass


class State(NamedTuple):
    row_terms: np.ndarray
    col_terms: np.ndarray
    effects: np.ndarray
    weights: np.ndarray
    objective: float
    col_sums: np.ndarray
    term_shortfall: np.ndarray


class Step(NamedTuple):
    """What Newton would do at `state`, where it expects to gain half of `decrement`."""

    state: State
    rows: np.ndarray
    cols: np.ndarray
    effects: np.ndarray
    decrement: float
    error: float  # the largest relative miss of a strength
    exact: bool  # whether the Hessian is that of this state


@dataclass(frozen=True)
class Balance:
    """Strengths and term totals to be met on the usable links. Empty nodes have no usable link.

    `usable` is true or false, or else a factor on each link's weight.
    """

    terms: Terms
    usable: np.ndarray
    row_shares: np.ndarray
    col_shares: np.ndarray
    totals: np.ndarray

    def at(self, col_terms: np.ndarray, effects: np.ndarray) -> State:
        weights, row_terms = np.empty(self.usable.shape), np.zeros(len(self.row_shares))
        col_sums, shortfall = np.zeros(len(col_terms)), self.totals - self.terms.penalties * effects
        for rows, values in self.terms.chunks():
            usable, chunk = self.usable[rows], weights[rows]
            flat = values.reshape(effects.size, chunk.size)
            np.matmul(effects, flat, out=chunk.reshape(-1))
            chunk += col_terms
            np.copyto(chunk, -1e300, where=usable == 0)
            greatest = chunk.max(axis=1)
            chunk -= greatest[:, None]
            np.exp(np.maximum(chunk, LEAST_EXPONENT, out=chunk), out=chunk)
            chunk *= usable
            scale = self.row_shares[rows] / np.maximum(chunk.sum(axis=1), 1e-300)
            chunk *= scale[:, None]
            live = scale > 0
            row_terms[rows][live] = np.log(scale[live]) - greatest[live]
            col_sums += chunk.sum(axis=0)
            shortfall -= flat @ chunk.reshape(-1)
        objective = (self.terms.penalties * effects / 2 - self.totals) @ effects
        objective -= self.row_shares @ row_terms + self.col_shares @ col_terms
        return State(row_terms, col_terms, effects, weights, objective, col_sums, shortfall)

    def steps(
        self, state: State, free: np.ndarray | None = None
    ) -> Iterator[tuple[Step, np.ndarray]]:
        """Descend until the caller has had enough. Also gives the terms that may move.

        Unless `free` names them, these are the terms that are not collinear at the start.
        """
        curvature, last = None, np.inf
        for _ in range(MOST_STEPS):
            state = self._rescaled(state)
            step = None
            if curvature and free is not None:
                step = self._step(state, curvature, free, exact=False)
            if not step or free is None or not step.decrement < GOOD_PROGRESS * last:
                del curvature
                curvature = Curvature(state.weights, self.terms)
                free = curvature.independent() if free is None else free
                step = self._step(state, curvature, free, exact=True)
            yield step, free
            state, last = self._searched(step), step.decrement
        raise NotConverged(f"the gravity model did not converge in {MOST_STEPS} steps")

    def _misses(self, state: State) -> np.ndarray:
        live = self.col_shares > 0
        return np.log(np.divide(self.col_shares, state.col_sums, np.ones(live.size), where=live))

    def _rescaled(self, state: State) -> State:
        """Sinkhorn's step. It mends small columns, which the objective hardly sees."""
        for _ in range(MOST_RESCALINGS):
            misses = self._misses(state)
            if np.abs(misses).max() < FAR_OFF:
                break
            state = self.at(state.col_terms + misses, state.effects)
        return state

    def _step(self, state: State, curvature: Curvature, free: np.ndarray, exact: bool) -> Step:
        shortfall = self.col_shares - state.col_sums
        rows, cols, effects = curvature.step(shortfall, state.term_shortfall, free)
        decrement = abs(float(shortfall @ cols + state.term_shortfall @ effects))
        error = float(np.abs(self._misses(state)).max())
        return Step(state, rows, cols, effects, decrement, error, exact)

    def _searched(self, step: Step) -> State:
        state = step.state
        size = (
            1
            + np.abs(state.row_terms) @ self.row_shares
            + np.abs(state.effects) @ np.abs(self.totals)
        )
        # Where the Hessian is all but singular, a full step would leave the range of exp.
        length = min(1.0, -LEAST_EXPONENT / max(np.abs(step.cols).max(), 1.0))
        for _ in range(MOST_HALVINGS):
            trial = self.at(
                state.col_terms + length * step.cols, state.effects + length * step.effects
            )
            if trial.objective <= state.objective - length * step.decrement / 10 + ROUNDING * size:
                return trial
            length /= 2
        raise NotConverged("the gravity model did not converge: no step improves it")
