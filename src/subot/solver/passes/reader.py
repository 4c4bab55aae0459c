"""Runs the CPU's kernels over a whole cost matrix, on one thread or several."""

from collections.abc import Sequence

import numpy as np

from subot.model.costs import Costs
from subot.model.point import Links, Point, join_links
from subot.solver.passes.crew import Crew
from subot.solver.passes.interface import Shortlist, Survey
from subot.solver.passes.select_kernels import merge_shortlists, select_slab
from subot.solver.passes.sum_kernels import survey_slab, weigh_slab

LINKS_PER_THREAD = 2**18  # with fewer, waking a thread costs more than it saves


class Reader:
    """The methods of `Passes`, for any copy of the costs, in the arithmetic of the point's type.

    Each thread takes the next free group of rows, so a slow core holds up no other. A group has
    its own sums, so neither the threads' number nor their timing changes a bit.
    """

    def __init__(self, shape: tuple[int, ...], groups: Sequence[np.ndarray], threads: int) -> None:
        self.groups, (self._rows, self._cols) = groups, shape
        self._threads = max(1, min(threads, len(groups), shape[0] * shape[1] // LINKS_PER_THREAD))
        self._crew = Crew(self._threads)
        self._bands = np.array_split(np.arange(self._rows), len(groups))  # adjacent rows are faster
        # Kept between passes, since fresh pages are slow to touch.
        self._near = [_room_for(0)] * self._threads

    def survey(
        self, costs: Costs, point: Point, limits: np.ndarray, capacity: int
    ) -> Survey | None:
        row_sums = np.zeros((2, self._rows))
        col_mass, col_stiffness = np.zeros((2, len(self.groups), self._cols), limits.dtype)
        room = capacity + 8 * self._cols  # the kernel looks for overflow every eight rows
        if self._near[0].row.size < room:
            self._near = [_room_for(room) for _ in self._near]
        free, parts = iter(range(len(self.groups))), {}

        def survey_share(thread: int) -> int:
            near, count = self._near[thread], 0
            for group in free:
                start, sums = count, (*row_sums, col_mass[group], col_stiffness[group])
                for slab in costs.slabs(self.groups[group]):
                    count = survey_slab(*slab, *point, limits, *sums, *near, count, capacity)
                    if count > capacity:
                        return count
                parts[group] = near.subset(slice(start, count))
            return count

        if sum(self._crew.run(survey_share)) > capacity:
            return None
        near = join_links([parts[group] for group in sorted(parts)])
        return Survey.from_sums(near, row_sums, col_mass, col_stiffness)

    def weigh(self, costs: Costs, point: Point) -> np.ndarray:
        row_mass, col_mass = np.zeros(self._rows), np.zeros((len(self._bands), self._cols))
        free = iter(range(len(self._bands)))

        def weigh_share(_thread: int) -> None:
            for band in free:
                for slab in costs.slabs(self._bands[band]):
                    weigh_slab(*slab, *point, row_mass, col_mass[band])

        self._crew.run(weigh_share)
        return np.concatenate((row_mass, col_mass.sum(axis=0)))

    def select(
        self,
        costs: Costs,
        point: Point,
        length: int,
        label: np.ndarray,
        rows: np.ndarray,
        bar: float,
    ) -> Shortlist:
        # In sorted input every link would displace the one before it from a shortlist.
        shares = np.array_split(rows[np.argsort(rows * 0.6180339887498949 % 1)], self._threads)
        kind = point.fine.dtype

        def select_share(thread: int) -> tuple[np.ndarray, Shortlist]:
            rates = np.full((label.size, length), np.inf, kind)
            bars, shortlist = np.full(label.size, bar, kind), Shortlist.empty(label.size, length)
            for slab in costs.slabs(shares[thread]):
                select_slab(*slab, self._rows, *point, label, bars, rates, *shortlist)
            return rates, shortlist

        (rates, shortlist), *others = self._crew.run(select_share)
        for other_rates, other in others:
            merge_shortlists(rates, *shortlist, other_rates, *other)
        return shortlist


def _room_for(links: int) -> Links:
    return Links(np.empty(links, np.uint32), np.empty(links, np.uint32), np.empty(links))
