"""What a pass over all the links gives, whichever device runs it.

A link is *near* if its rate is under the limit of its row or of its column, and *far* otherwise.
Near links are listed. Far links are only summed.
"""

from typing import NamedTuple, Protocol

import numpy as np

from subot.jit import kernel, summing_kernel
from subot.model.point import Links, Point


class Survey(NamedTuple):
    near: Links
    far_mass: np.ndarray  # Σ w at each node
    far_stiffness: np.ndarray  # Σ w² at each node
    profiles: np.ndarray  # how each group of rows shares its Σ w² among the columns

    @staticmethod
    def from_sums(
        near: Links, row_sums: np.ndarray, col_mass: np.ndarray, col_stiffness: np.ndarray
    ) -> "Survey":
        """From the rows' (Σ w, Σ w²), and the columns' sums over each group of rows."""
        return Survey(near, *_totals(row_sums, col_mass, col_stiffness))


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
    def survey(self, point: Point, limits: np.ndarray, capacity: int) -> Survey | None:
        """List the near links and sum the far ones. None if over `capacity` links are near."""

    def weigh(self, point: Point) -> np.ndarray:
        """Σ w at each node, over all links. Half the work of a survey."""

    def select(
        self, point: Point, length: int, label: np.ndarray, rows: np.ndarray, bar: float
    ) -> Shortlist:
        """Find each node's `length` links of least rate.

        Only links count that start in `rows`, join different labels and have a rate under `bar`.
        """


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


@summing_kernel
def _totals(
    row_sums: np.ndarray, col_mass: np.ndarray, col_stiffness: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, (groups, cols) = row_sums.shape[1], col_mass.shape
    mass, stiffness = np.zeros(rows + cols), np.zeros(rows + cols)
    for i in range(rows):
        mass[i], stiffness[i] = row_sums[0, i], row_sums[1, i]
    profiles = np.empty((groups, cols))
    mass_of_cols, stiffness_of_cols = mass[rows:], stiffness[rows:]
    for g in range(groups):
        total = 1e-300
        for j in range(cols):
            total += col_stiffness[g, j]
        for j in range(cols):
            mass_of_cols[j] += col_mass[g, j]
            stiffness_of_cols[j] += col_stiffness[g, j]
            profiles[g, j] = col_stiffness[g, j] * (1 / total)
    return mass, stiffness, profiles
