"""Predicts the solution at a new β from those already solved, without a pass."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subot.jit import kernel
from subot.model.point import Point
from subot.solver.passes.interface import Survey
from subot.solver.passes.scanner import Scan

MOST_POINTS = 4
LEAST_SHARE = 0.4  # of its last rate, that a link keeps in a rough prediction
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

    def lifted_point(self, last: Scan) -> Point:
        """`point()`, raised where a rate would fall by much. Few solved points overshoot."""
        point, listed = self.point(), last.listed
        lack = LEAST_SHARE * last.point.rates(listed) - point.rates(listed)
        lift = np.zeros(point.fine.size)
        for ends in listed.row, listed.col:
            np.maximum.at(lift, ends, lack / 2)
        return point.moved(lift)

    def survey(self, last: Survey) -> tuple[Survey, np.ndarray]:
        """What a pass at `point()` would find for the last near links, and their likely rates.

        At a solved point the far mass is the whole mass less the near mass, for any choice of near
        links. It is far smoother in β than the near weights are, so it extrapolates well.
        """
        near = last.near
        far_mass = np.array([each.mass for each in self.solved])
        least = 1e-13 * far_mass[-1].sum()  # below this the subtraction leaves only rounding
        near_weights = np.zeros(near.row.size)
        for each, share, mass in zip(self.solved, self.weights, far_mass, strict=True):
            rates = each.point.rates(near)
            _split_off(near.row, near.col, rates, share, mass, near_weights)
        # All nodes take one linear blend. Then the links inside a cluster cancel from its balance,
        # and no error in them is forced through the few links that leave it.
        totals = np.maximum(far_mass.sum(axis=1), least)
        logs = np.log(totals / totals[-1])
        growth = math.exp(min(max(self.weights @ logs, -3), 3))
        blend = (self.weights * (growth * totals[-1] / totals)) @ far_mass
        expected = last._replace(
            far_mass=blend,
            far_stiffness=last.far_stiffness * growth**2,
            coupling=last.coupling * growth**2,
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
