"""Reads a point off the cost matrix: its true error, its near links and its exact tree."""

from typing import NamedTuple

import numpy as np

from subot.jit import kernel
from subot.model.point import Links, Point, join_links
from subot.model.tree import grow_forest, single_nodes
from subot.solver.passes.interface import Passes, Shortlist, Survey, largest_share, near_mass
from subot.solver.passes.shortlist import greatest_rates, moved_limits, renew

NEAR_PER_NODE = 8, 32  # at least and at most: the dearer a pass, the more a long list pays
ROOM = 3  # the near list may grow to this many times its intended length
SAFE_MOVE = 0.24  # of a node's limit: rates over half the limit then stay positive
SOFT = 0.015  # of the far Σ w² at both ends


class Scan(NamedTuple):
    point: Point
    survey: Survey
    listed: Links  # the near links, and soft ones that the survey counts as far
    limits: np.ndarray  # no unlisted link at a node has a lower rate
    rates: np.ndarray  # of the near links
    mass: np.ndarray  # Σ w at each node
    error: float  # max |Σ w − s| / s, infinite if some rate is not positive


class Scanner:
    def __init__(self, passes: Passes, strengths: np.ndarray, group_of_row: np.ndarray) -> None:
        self.passes = passes
        self.shortlist: Shortlist | None = None
        self._strengths, self._group, self._rows = strengths, group_of_row, group_of_row.size
        short_side = min(self._rows, strengths.size - self._rows)
        self._length = int(np.clip(short_side / 700, *NEAR_PER_NODE))
        self._intended = self._length * strengths.size
        # No link outweighs its node, so a rate under this must be listed and mended.
        self._least_limits = 1 / strengths
        # Hubs' own limits are tiny beside the moves of their multipliers. So this many nodes get
        # a common one, which lists at most the links among them.
        self._hubs = min(int(7 * np.sqrt(strengths.size)), strengths.size // 10)

    def scan(self, point: Point) -> Scan | None:
        """Choose the near links anew. None if the point is far from feasible."""
        if self.shortlist is not None and (scan := self._survey(point, self.shortlist)):
            return scan
        label, rows = single_nodes(point.fine.size), np.arange(self._rows)
        self.shortlist = self.passes.select(point, self._length, label, rows, np.inf)
        # Tied rates can flood the list. Strict limits let no node bring in more than its share.
        return self._survey(point, self.shortlist) or self._survey(point, self.shortlist, True)

    def scan_feasible(self, point: Point) -> Scan:
        """Scan a point known to have positive rates, however far it is from the solution."""
        if scan := self.scan(point):
            return scan
        tiny = np.full(point.fine.size, 1e-300)
        scan = self._survey_within(point, tiny)
        if scan is None:
            raise FloatingPointError("β times the costs is too large for float64 to resolve")
        return scan

    def rescan(self, surveyed: Scan, point: Point) -> Scan | None:
        """Keep the near links and the Hessian of a scan at the same β. None if too far from it."""
        move = (point.coarse - surveyed.point.coarse) + (point.fine - surveyed.point.fine)
        limits = moved_limits(surveyed.limits, move, self._rows, SAFE_MOVE)
        near = surveyed.survey.near
        rates = point.rates(near)
        if not (limits.min() > 0 and rates.min(initial=1.0) > 0):
            return None
        mass = self.passes.weigh(point)
        survey = surveyed.survey._replace(far_mass=mass - near_mass(near, rates, mass.size))
        return Scan(point, survey, surveyed.listed, limits, rates, mass, self._error(mass))

    def _survey(self, point: Point, shortlist: Shortlist, strict: bool = False) -> Scan | None:
        limits = greatest_rates(*point, *shortlist)
        if not strict:
            limits = np.maximum(limits, np.partition(limits, self._hubs)[self._hubs]) * (1 + 1e-15)
        return self._survey_within(point, np.maximum(limits, self._least_limits))

    def _survey_within(self, point: Point, limits: np.ndarray) -> Scan | None:
        survey = self.passes.survey(point, limits, ROOM * self._intended)
        if survey is None:
            return None
        listed, rates = survey.near, point.rates(survey.near)
        stiff = _absorb_soft_links(listed.row, listed.col, rates, limits, self._group, *survey[1:])
        survey, rates = survey._replace(near=listed.subset(stiff)), rates[stiff]
        mass = survey.far_mass + near_mass(survey.near, rates, limits.size)
        return Scan(point, survey, listed, limits, rates, mass, self._error(mass))

    def _error(self, mass: np.ndarray) -> float:
        return largest_share(mass - self._strengths, self._strengths)

    def tighten(self, near: Links, point: Point) -> None:
        """Refill the shortlists from the near links, by their rates at `point`."""
        assert self.shortlist is not None
        renew(*self.shortlist, *near, point.rates(near))

    def is_loose(self, scan: Scan) -> bool:
        return scan.listed.row.size > 1.3 * self._intended

    def tree(self, scan: Scan) -> Links:
        """The maximum spanning tree of w. Rows are searched again where near links fall short."""
        label = single_nodes(scan.limits.size)
        links, rates, floor = scan.listed, scan.point.rates(scan.listed), scan.limits
        parts = []
        while True:
            parts.append(links.subset(grow_forest(links.row, links.col, rates, floor, label)))
            if not label.any():
                return join_links(parts)
            crossing = np.flatnonzero(label[links.row] != label[links.col])
            links, rates = links.subset(crossing), rates[crossing]
            # The listed links give some tree. Only a link under its greatest rate can better it,
            # and an unlisted one must start at a row whose limit is lower still.
            tentative = label.copy()
            some_tree = grow_forest(links.row, links.col, rates, floor + np.inf, tentative)
            bar = np.inf if tentative.any() else rates[some_tree].max()
            rows = np.flatnonzero(scan.limits[: self._rows] < bar)
            shortlist = self.passes.select(scan.point, 1, label, rows, bar)
            floor = np.minimum(greatest_rates(*scan.point, *shortlist), bar)
            found = shortlist.links()
            links = join_links([links, found.subset(found.cost < np.inf)])
            rates = scan.point.rates(links)


@kernel
def _absorb_soft_links(
    row: np.ndarray,
    col: np.ndarray,
    rates: np.ndarray,
    limits: np.ndarray,
    group: np.ndarray,
    far_mass: np.ndarray,
    far_stiffness: np.ndarray,
    coupling: np.ndarray,
) -> np.ndarray:
    """Add to the far sums the links that only the tree needs. Return the others.

    In the dense phase that is most of them, and the small problem gets smaller still.
    """
    soft_rate = np.maximum(0.5 * limits, 1 / np.sqrt(SOFT * far_stiffness))
    stiff, count = np.empty(rates.size, np.int64), 0
    for link in range(rates.size):
        i, j = row[link], col[link]
        if rates[link] > max(soft_rate[i], soft_rate[j]):
            w = 1 / rates[link]
            far_mass[i], far_stiffness[i] = far_mass[i] + w, far_stiffness[i] + w * w
            far_mass[j], far_stiffness[j] = far_mass[j] + w, far_stiffness[j] + w * w
            coupling[group[i], j - group.size] += w * w
        else:
            stiff[count] = link
            count += 1
    return stiff[:count]
