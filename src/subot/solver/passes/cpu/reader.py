"""Runs the CPU's kernels over a whole cost matrix, on one thread or several."""

from itertools import pairwise

import numpy as np

from subot.model.costs import Costs
from subot.model.point import Links, Point, join_links
from subot.solver.passes.cpu.select_kernels import merge_shortlists, select_slab
from subot.solver.passes.cpu.sum_kernels import GREATEST_RATE, survey_slab, weigh_slab
from subot.solver.passes.crew import Crew
from subot.solver.passes.groups import Grouping
from subot.solver.passes.interface import Shortlist, Survey

MOST_BANDS, LINKS_PER_BAND = 16, 2**19  # with fewer links, waking a thread costs more than it saves


class Reader:
    """The methods of `Passes`, for any copy of the costs, in the arithmetic of the point's type.

    Each thread takes the next free band of rows, so a slow core holds up no other. A band has
    its own sums, so neither the threads' number nor their timing changes a bit.
    """

    def __init__(self, shape: tuple[int, ...], threads: int) -> None:
        self._rows, self._cols = shape
        links = self._rows * self._cols
        bands = max(1, min(MOST_BANDS, links // LINKS_PER_BAND, self._rows // 8))
        self._threads = min(threads, bands)
        self._crew = Crew(self._threads)
        self._starts = np.arange(bands) * self._rows // bands
        self._bands = np.split(np.arange(self._rows), self._starts[1:])
        # Kept between passes, since fresh pages are slow to touch.
        self._col_sums = np.empty((bands, 2, self._cols))
        self._near = [_room_for(0)] * self._threads

    def survey(
        self, costs: Costs, point: Point, limits: np.ndarray, capacity: int, grouping: Grouping
    ) -> Survey | None:
        node_sums, coupling = np.zeros((2, limits.size)), np.zeros(grouping.shape)
        room = capacity + 8 * self._cols  # the kernel looks for overflow every eight rows
        if self._near[0].row.size < room:
            self._near = [_room_for(room) for _ in self._near]
        bands = self._whole_groups(grouping)
        free, parts = iter(range(len(bands))), {}

        def survey_share(thread: int) -> int:
            near, count = self._near[thread], 0
            for band in free:
                self._col_sums[band] = 0.0
                start, sums = count, (node_sums, self._col_sums[band], grouping.group, coupling)
                for slab in costs.slabs(bands[band]):
                    count = survey_slab(*slab, *point, limits, *sums, *near, count, capacity)
                    if count > capacity:
                        return count
                parts[band] = near.subset(slice(start, count))
            return count

        count = sum(self._crew.run(survey_share))
        if count > capacity:
            return None
        self._col_sums[: len(bands)].sum(axis=0, out=node_sums[:, self._rows :])
        near = join_links([parts[band] for band in sorted(parts)])
        return Survey(near, node_sums[0], node_sums[1], coupling, grouping.group)

    def _whole_groups(self, grouping: Grouping) -> list[np.ndarray]:
        """Bands that split no group, so that no two threads add to one entry of the coupling."""
        if len(self._bands) == 1:
            return [grouping.rows]
        group = grouping.group[grouping.rows]
        starts = np.searchsorted(group, group[self._starts]).tolist()
        edges = sorted({*starts, self._rows})
        return [grouping.rows[start:stop] for start, stop in pairwise(edges)]

    def weigh(self, costs: Costs, point: Point, finite: bool = False) -> np.ndarray:
        """It is faster if the costs are known to be `finite`."""
        cap = None if finite else GREATEST_RATE
        row_mass, col_mass = np.zeros(self._rows), self._col_sums[:, 0]
        col_mass[:] = 0.0
        free = iter(range(len(self._bands)))

        def weigh_share(_thread: int) -> None:
            for band in free:
                for slab in costs.slabs(self._bands[band]):
                    weigh_slab(*slab, *point, row_mass, self._col_sums[band, 0], cap)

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
