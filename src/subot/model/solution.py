"""What a solver finds on one block, in units of the mean weight."""

from typing import NamedTuple

import numpy as np

from subot.model.point import Links, Point


class Solution(NamedTuple):
    point: Point
    mass: np.ndarray  # Σ w at each node, from a pass at `point`
    tree: Links
