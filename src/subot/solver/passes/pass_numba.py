"""The pass over all links on the CPU, and which copies of the costs it keeps."""

import numpy as np

from subot.model.costs import Costs, StoredCosts, row_chunks
from subot.model.point import ZERO_BETA, Point
from subot.solver.passes.cpu.reader import Reader
from subot.solver.passes.cpu.rough import RoughPasses
from subot.solver.passes.groups import Grouping
from subot.solver.passes.interface import Shortlist, Survey

LEAST_ROUGH_LINKS = 2**18  # a smaller matrix stays in the processor's cache as it is
MOST_REMAKES = 8  # sums over costs that could be stored, before they are; hubs need a few


class NumbaPasses:
    """Exact passes, and rough ones on a float32 copy of the costs.

    Of costs that can be remade it keeps at most one copy: float32, or float64 once the exact sums
    are called for again and again.
    """

    def __init__(self, costs: Costs, threads: int) -> None:
        self._costs, self._reader = costs, Reader(costs.shape, threads)
        self._rough: RoughPasses | None = None
        self._remakes = 0
        may_copy = isinstance(costs, StoredCosts) or costs.storable
        self._wants_rough = may_copy and costs.shape[0] * costs.shape[1] >= LEAST_ROUGH_LINKS
        if may_copy and not self._wants_rough:
            self._store()

    def survey(
        self, point: Point, limits: np.ndarray, capacity: int, grouping: Grouping
    ) -> Survey | None:
        return self._reader.survey(self._costs_to_sum(), point, limits, capacity, grouping)

    def weigh(self, point: Point) -> np.ndarray:
        return self._reader.weigh(self._costs_to_sum(), point)

    def select(
        self, point: Point, length: int, label: np.ndarray, rows: np.ndarray, bar: float
    ) -> Shortlist:
        return self._reader.select(self._costs, point, length, label, rows, bar)

    def rough(self, point: Point) -> RoughPasses | None:
        """The float32 passes, if their range holds this point."""
        too_brief = point.beta == ZERO_BETA and isinstance(self._costs, StoredCosts)
        if self._wants_rough and not too_brief:
            self._rough, self._wants_rough = RoughPasses(self._costs, self._reader), False
        return self._rough if self._rough and self._rough.holds(point) else None

    def _costs_to_sum(self) -> Costs:
        if not isinstance(self._costs, StoredCosts) and self._costs.storable:
            self._remakes += 1
            if self._remakes > MOST_REMAKES:
                self._rough, self._wants_rough = None, False
                self._store()
        return self._costs

    def _store(self) -> None:
        if not isinstance(self._costs, StoredCosts):
            matrix = np.empty(self._costs.shape)
            for rows in row_chunks(matrix.shape):
                matrix[rows] = self._costs.take(rows)
            self._costs = StoredCosts(matrix)
