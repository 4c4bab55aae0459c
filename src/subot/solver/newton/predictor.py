"""Predicts the solution at a new β from those already solved, without a pass."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subot.jit import kernel
from subot.model.point import Point
from subot.solver.passes.interface import Survey

MOST_POINTS = 4
MOST_GAIN = 20  # how much a prediction may magnify the roughness of the solved points


class Solved(NamedTuple):
    point: Point
    mass: np.ndarray  # Σ w at each node


class Extrapolation(NamedTuple):
    """Weights that take any smooth function of β from the solved points to a new β."""

    beta: float
    solved: Sequence[Solved]
    weights: np.ndarray

    @staticmethod
    def to(beta: float, solved: Sequence[Solved]) -> "Extrapolation":
        """Use as many of the latest points as is safe, and two at the least."""
        ratios = np.array([each.point.beta for each in solved]) / beta
        for count in range(len(solved), 1, -1):
            weights = _lagrange_weights(ratios[-count:])
            if np.abs(weights).sum() <= MOST_GAIN:
                break
        return Extrapolation(beta, solved[-count:], weights)

    def point(self) -> Point:
        return Point.at(self.beta, self.weights @ [each.point.multipliers for each in self.solved])

    def survey(self, last: Survey) -> tuple[Survey, np.ndarray]:
        """What a pass at `point()` would find for the last near links, and their likely rates.

        At a solved point the far mass is the whole mass less the near mass, for any choice of near
        links. It is far smoother in β than the near weights are, so it extrapolates well.
        """
        near = last.near
        far_mass = np.array([each.mass for each in self.solved])
        least = 1e-13 * far_mass[-1]  # below this the subtraction leaves only rounding
        near_weights = np.zeros(near.row.size)
        for each, share, mass in zip(self.solved, self.weights, far_mass, strict=True):
            rates = each.point.rates(near)
            _split_off(near.row, near.col, rates, share, mass, near_weights)
        logs = np.log(np.maximum(far_mass, least))
        growth = np.exp(np.clip(self.weights @ logs - logs[-1], -3, 3))
        stiffer = growth.mean() ** 2
        expected = Survey(
            near, last.far_mass * growth, last.far_stiffness * stiffer, last.coupling * stiffer
        )
        return expected, _likely_rates(near_weights, rates)


def _lagrange_weights(ratios: np.ndarray) -> np.ndarray:
    """For the value at ratio 1, in the basis β, 1, ln β, ln²β, …

    With β and 1 in the basis, the sparse phase's asymptote t = βu + const is met exactly.
    """
    basis = np.vstack((ratios, np.log(ratios) ** np.arange(ratios.size - 1)[:, None]))
    at_one = np.zeros(ratios.size)
    at_one[:2] = 1
    return np.linalg.solve(basis, at_one)


@kernel
def _split_off(
    row: np.ndarray,
    col: np.ndarray,
    rates: np.ndarray,
    share: float,
    mass: np.ndarray,
    blend: np.ndarray,
) -> None:
    """Take the links' weights out of their nodes' `mass`, and add `share` of them to `blend`."""
    for link in range(rates.size):
        weight = 1 / rates[link]
        mass[row[link]] -= weight
        mass[col[link]] -= weight
        blend[link] += share * weight


def _likely_rates(weights: np.ndarray, last_rates: np.ndarray) -> np.ndarray:
    return last_rates / np.clip(weights * last_rates, 0.5, 3.0)
