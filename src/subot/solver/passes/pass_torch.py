"""The pass over all links in torch, on any device with float64.

Stored costs go to the device once, with each group's rows together. A pass sends a few vectors
there and brings back the sums and the near links.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from subot.model.costs import Costs, StoredCosts, row_chunks
from subot.model.point import Links, Point
from subot.solver.passes.interface import Shortlist, Survey

# A CPU wants its temporaries in cache. A GPU wants few, large launches.
CHUNK_LINKS_ON_CPU, CHUNK_LINKS_ELSEWHERE = 2**16, 2**25
MARKS_PER_SYNC = 2**25  # near links are listed, which waits for the device, once in this many


def open_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.ones(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0][:200]
        raise ValueError(f"device {str(name)!r} is not available: {reason}") from error
    try:
        torch.ones(1, dtype=torch.float64, device=device).reciprocal().cpu()
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"device {str(name)!r} has no float64, which the solver needs") from error
    return device


class Chunk(NamedTuple):
    group: int
    span: slice  # of the rows in device order


class TorchPasses:
    def __init__(self, costs: Costs, groups: Sequence[np.ndarray], device: torch.device) -> None:
        self._costs, self._device, self._groups = costs, device, len(groups)
        self._rows, self._cols = costs.shape
        self._row_order = np.concatenate(groups)
        self._node_order = np.concatenate((self._row_order, self._rows + np.arange(self._cols)))
        self._place = np.argsort(self._node_order)
        links = CHUNK_LINKS_ON_CPU if device.type == "cpu" else CHUNK_LINKS_ELSEWHERE
        starts = np.cumsum([0, *map(len, groups)])
        self._chunks = [
            Chunk(group, slice(start + part.start, start + part.stop))
            for group, (rows, start) in enumerate(zip(groups, starts.tolist(), strict=False))
            for part in row_chunks((rows.size, self._cols), links)
        ]
        height = max(span.stop - span.start for _, span in self._chunks)
        self._scratch = self._zeros(2, height, self._cols)
        self._matrix: torch.Tensor | None = None
        if isinstance(costs, StoredCosts):
            matrix = self._zeros(self._rows, self._cols)
            for _, span in self._chunks:
                matrix[span] = self._costs_of(span)
            self._matrix = matrix

    def survey(self, point: Point, limits: np.ndarray, capacity: int) -> Survey | None:
        row_sums, col_sums = self._zeros(2, self._rows), self._zeros(2, self._groups, self._cols)
        bars = self._upload(limits[self._node_order])
        found, count, waiting = [], 0, []
        for chunk, cost, rates, spare in self._rates(point):
            torch.maximum(bars[chunk.span, None], bars[self._rows :], out=spare)
            near = rates < spare
            weights = rates.masked_fill_(near, torch.inf).reciprocal_()
            for power, values in enumerate((weights, torch.square(weights, out=spare))):
                torch.sum(values, dim=1, out=row_sums[power, chunk.span])
                col_sums[power, chunk.group] += values.sum(dim=0)
            waiting.append(near)
            first = chunk.span.stop - sum(map(len, waiting))
            full = (chunk.span.stop - first) * self._cols >= MARKS_PER_SYNC
            if full or self._matrix is None or chunk is self._chunks[-1]:
                marks, waiting = torch.cat(waiting), []
                count += int(torch.count_nonzero(marks))
                if count > capacity:
                    return None
                row, col = torch.nonzero(marks, as_tuple=True)
                source = cost if self._matrix is None else self._matrix[first:]
                found.append(torch.stack((row + first, col, source[row, col])))
        row, col, link_cost = torch.cat(found, dim=1).cpu().numpy()
        ends = self._row_order[row.astype(int)], col + self._rows
        near_links = Links(ends[0].astype(np.uint32), ends[1].astype(np.uint32), link_cost)
        by_row = row_sums.cpu().numpy().take(self._place[: self._rows], axis=1)
        return Survey.from_sums(near_links, by_row, *col_sums.cpu().numpy())

    def weigh(self, point: Point) -> np.ndarray:
        mass = self._zeros(self._rows + self._cols)
        for chunk, _, rates, _ in self._rates(point):
            weights = rates.reciprocal_()
            torch.sum(weights, dim=1, out=mass[chunk.span])
            mass[self._rows :] += weights.sum(dim=0)
        return mass.cpu().numpy()[self._place]

    def select(
        self, point: Point, length: int, label: np.ndarray, rows: np.ndarray, bar: float
    ) -> Shortlist:
        labels = self._upload(label[self._node_order].astype(np.int64))
        skipped = self._upload(~np.isin(self._row_order, rows))
        nodes = self._upload(self._node_order.astype(np.float64))
        # Lists of (rate, partner, cost). The columns' lists are transposed, and grow by chunk.
        of_rows = self._zeros(3, self._rows, length) + torch.inf
        of_cols = self._zeros(3, length, self._cols) + torch.inf
        for (_, span), cost, rates, _ in self._rates(point):
            barred = (labels[span, None] == labels[self._rows :]) | skipped[span, None]
            rates.masked_fill_(barred | (rates >= bar), torch.inf)
            least, col = rates.topk(min(length, self._cols), dim=1, largest=False)
            of_rows[:, span, : col.shape[1]] = torch.stack(
                (least, nodes[self._rows :][col], cost.gather(1, col))
            )
            least, row = rates.topk(min(length, len(rates)), dim=0, largest=False)
            offered = torch.stack((least, nodes[span][row], cost.gather(0, row)))
            both = torch.cat((of_cols, offered), dim=1)
            best = both[0].topk(length, dim=0, largest=False).indices
            of_cols = both.gather(1, best.expand(3, -1, -1))
        lists = torch.cat((of_rows, of_cols.transpose(1, 2)), dim=1).cpu().numpy()
        rate, partner, link_cost = lists.take(self._place, axis=1)
        filled = rate < np.inf
        return Shortlist(
            np.where(filled, partner, 0).astype(np.uint32), np.where(filled, link_cost, np.inf)
        )

    def _rates(
        self, point: Point
    ) -> Iterator[tuple[Chunk, torch.Tensor, torch.Tensor, torch.Tensor]]:
        """Each chunk with its costs, its rates and a spare array. The last two are reused."""
        multipliers = self._upload(np.array(point[1:])[:, self._node_order])
        for chunk in self._chunks:
            cost = self._costs_of(chunk.span)
            rates, spare = self._scratch[:, : len(cost)]
            torch.mul(cost, point.beta, out=rates)
            for part in multipliers:  # coarse, then fine: the order of `model.point.rate`
                rates += torch.add(part[chunk.span, None], part[self._rows :], out=spare)
            yield chunk, cost, rates, spare

    def _costs_of(self, span: slice) -> torch.Tensor:
        if self._matrix is not None:
            return self._matrix[span]
        return self._upload(self._costs.take(self._row_order[span]))

    def _upload(self, array: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(array, device=self._device)

    def _zeros(self, *shape: int) -> torch.Tensor:
        return torch.zeros(shape, dtype=torch.float64, device=self._device)
