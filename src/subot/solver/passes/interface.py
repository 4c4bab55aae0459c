"""What a pass over all the links gives, whichever device runs it.

A link is *near* if its rate is under the limit of its row or of its column, and *far* otherwise.
Near links are listed. Far links are only summed.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from subot.jit import kernel
from subot.model.point import Links, Point
from subot.solver.passes.groups import Grouping


class Survey(NamedTuple):
    near: Links
    far_mass: np.ndarray  # Σ w at each node
    far_stiffness: np.ndarray  # Σ w² at each node
    coupling: np.ndarray  # Σ w² between each group of rows and each group of columns
    group: np.ndarray  # of each node


class Shortlist(NamedTuple):
    """Each node's links of least rate, one node to a row. An empty place has infinite cost."""

    partner: np.ndarray
    cost: np.ndarray

    @staticmethod
    def empty(nodes: int, length: int) -> "Shortlist":
        return Shortlist(np.zeros((nodes, length), np.uint32), np.full((nodes, length), np.inf))

    def links(self) -> Links:
        """Every place as a link, node by node."""
        nodes, length = self.partner.shape
        own, partner = np.arange(nodes, dtype=np.uint32).repeat(length), self.partner.ravel()
        return Links(np.minimum(own, partner), np.maximum(own, partner), self.cost.ravel())


class Passes(Protocol):
    def survey(
        self, point: Point, limits: np.ndarray, capacity: int, grouping: Grouping
    ) -> Survey | None:
        """List the near links and sum the far ones. None if over `capacity` links are near."""

    def weigh(self, point: Point) -> np.ndarray:
        """Σ w at each node, over all links. Half the work of a survey."""

    def select(
        self, point: Point, length: int, label: np.ndarray, rows: np.ndarray, bar: float
    ) -> Shortlist:
        """Find each node's `length` links of least rate.

        Only links count that start in `rows`, join different labels and have a rate under `bar`.
        """


@kernel
def largest_share(values: np.ndarray, strengths: np.ndarray) -> float:
    """max |value| / strength over the nodes. NaN counts as infinite."""
    largest: Any = 0  # as integers, such floats keep their order, and their maximum vectorises
    for node in range(values.size):
        largest = max(largest, np.float64(abs(values[node] / strengths[node])).view(np.int64))
    share = np.int64(largest).view(np.float64)
    return np.inf if np.isnan(share) else share


def near_mass(near: Links, rates: np.ndarray, nodes: int) -> np.ndarray:
    """Σ w at each node: infinite at the ends of a link whose rate is not positive."""
    return _near_mass(near.row, near.col, rates, nodes)


@kernel
def _near_mass(row: np.ndarray, col: np.ndarray, rates: np.ndarray, nodes: int) -> np.ndarray:
    mass = np.zeros(nodes)
    for link in range(rates.size):
        weight = 1 / rates[link] if rates[link] > 0 else np.inf
        mass[row[link]] += weight
        mass[col[link]] += weight
    return mass
