"""The pass over all links in torch, on any device with float64.

Stored costs go to the device once, and remade ones are made there. A pass sends a few numbers
for each node, and fetches the sums and the places of the near links at once. Listed links get their
costs from the host, so they are true even where the device rounds a formula otherwise.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from subot.model.costs import Costs, RemadeCosts, row_chunks
from subot.model.point import Links, Point
from subot.solver.passes import torch_kernels as kernels
from subot.solver.passes.groups import Grouping
from subot.solver.passes.interface import Shortlist, Survey
from subot.solver.passes.torch_kernels import BAND, Piece

# Links in a piece. A GPU wants few launches. A CPU wants its temporaries in cache.
PIECE_ON_GPU, FUSED_PIECE_ON_CPU, PLAIN_PIECE_ON_CPU = 2**24, 2**21, 2**16
FUSED_FROM = 2**23  # links; with fewer, compiling takes longer than it saves
COMPILER = kernels.Compiler()
IDLE = -1  # a line that is no row, and whose rates are infinite

Pieces = Iterator[tuple[slice, Piece]]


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


class TorchPasses:
    """A pass lists the rows that it reads as *lines*, and fills bands up with `IDLE` ones."""

    def __init__(self, costs: Costs, device: torch.device) -> None:
        self._costs, self._device = costs, device
        self._rows, self._cols = costs.shape
        self._bits = self._send(2.0 ** np.arange(BAND)[:, None])
        self._near = np.empty(0, np.int64), np.empty(0)  # places in the matrix, and true costs
        self._in_order = np.append(np.arange(self._rows), np.full(-self._rows % BAND, IDLE))
        if isinstance(costs, RemadeCosts):
            self._formula = costs.recipe.formula
            self._row_data = self._send(costs.recipe.row_data.take(self._in_order, axis=1))
            self._col_data = self._send(costs.recipe.col_data)
        self._matrix = self._whole_matrix()

    def survey(
        self, point: Point, limits: np.ndarray, capacity: int, grouping: Grouping
    ) -> Survey | None:
        lines, line_of_row = _in_bands(grouping)
        groups = np.concatenate((grouping.group[lines[::BAND]], grouping.group[self._rows :]))
        band_group, col_group = self._send(groups.astype(np.int64)).tensor_split([-self._cols])
        by_group = self._zeros(2, grouping.shape[0], self._cols)
        row_sums, places, marks, first_places = [], [], [], []
        for span, piece in self._pieces(point, limits, lines, self._piece_links):
            by_row, by_band, marked = self._run(kernels.survey, piece, self._bits)
            row_sums.append(by_row)
            for sums, part in zip(by_group, by_band, strict=True):
                sums.index_add_(0, band_group[span.start // BAND : span.stop // BAND], part)
            places.append(marked.view(-1).nonzero().view(-1))
            if sum(map(len, places)) > capacity:
                return None
            marks.append(marked.take(places[-1]))
            first_places.append(span.start // BAND * self._cols)
        couplings = self._zeros(*grouping.shape).index_add_(1, col_group, by_group[1])
        by_line, by_col, coupling, place, mark = _fetch(
            sum(zip(*row_sums, strict=True), ()), [by_group.sum(1)], [couplings], places, marks
        )
        place += np.repeat(first_places, list(map(len, places)))
        near = self._list_near(lines, place.astype(np.int64), mark.astype(np.uint8))
        if near.row.size > capacity:
            return None
        by_node = by_line.reshape(2, -1).take(line_of_row, axis=1), by_col.reshape(2, -1)
        mass, stiffness = np.hstack(by_node)
        return Survey(near, mass, stiffness, coupling.reshape(grouping.shape), grouping.group)

    def weigh(self, point: Point) -> np.ndarray:
        row_mass, col_mass = [], self._zeros(self._cols)
        pieces = self._pieces(point, point.fine, self._in_order, self._piece_links)
        if isinstance(self._costs, RemadeCosts):
            pieces = self._with_true_near_costs(pieces)
        for _, piece in pieces:
            by_row, by_band = self._run(kernels.weigh, piece)
            row_mass.append(by_row)
            col_mass += by_band.sum(0)
        by_line, by_col = _fetch(row_mass, [col_mass])
        return np.concatenate((by_line[: self._rows], by_col))

    def select(
        self, point: Point, length: int, label: np.ndarray, rows: np.ndarray, bar: float
    ) -> Shortlist:
        shortlist = Shortlist.empty(label.size, length)
        if not rows.size:
            return shortlist
        of_each_row, of_each_col = [], None
        links = max(self._piece_links, FUSED_PIECE_ON_CPU)  # short columns are slow to search
        for span, piece in self._pieces(point, label, rows, links):
            rates = self._run(kernels.crossing_rates, piece)
            of_each_row.append(_least(rates, length))
            least, within = _least(rates.T, length)
            of_each_col = _merge(of_each_col, (least, within + span.start), length)
        assert of_each_col is not None
        found = _fetch(*zip(*of_each_row, strict=True), *([half] for half in of_each_col))
        cols = np.arange(self._rows, label.size)
        for nodes, others, rate, place in (rows, cols, *found[:2]), (cols, rows, *found[2:]):
            filled = np.flatnonzero(rate < bar)
            node, slot = np.divmod(filled, rate.size // nodes.size)
            node, partner = nodes[node], others[place[filled].astype(np.int64)]
            ends = np.minimum(node, partner), np.maximum(node, partner) - self._rows
            shortlist.partner[node, slot] = partner
            shortlist.cost[node, slot] = self._costs.of_links(*ends)
        return shortlist

    def _list_near(self, lines: np.ndarray, places: np.ndarray, marks: np.ndarray) -> Links:
        """The links whose bits are set in `marks`, found at these places of the bands' matrix."""
        bits = np.unpackbits(marks, bitorder="little").view(bool)
        which, bit = np.divmod(np.flatnonzero(bits), BAND)
        band, col = np.divmod(places[which], self._cols)
        row = lines[BAND * band + bit]
        cost = self._costs.of_links(row, col)
        self._near = row * self._cols + col, cost
        return Links(row.astype(np.uint32), (self._rows + col).astype(np.uint32), cost)

    def _pieces(self, point: Point, third: np.ndarray, lines: np.ndarray, links: int) -> Pieces:
        """The lines in spans of about so many links. `third` is each node's limit or label."""
        numbers = np.array((point.coarse, point.fine, third))
        of_rows = numbers.take(lines, axis=1)
        of_rows[0, lines == IDLE] = np.inf
        sent = self._send(np.hstack((of_rows, numbers[:, self._rows :], [[point.beta]] * 3)))
        beta, of_cols = sent[0, -1], sent[:, lines.size : -1]
        places = None if lines is self._in_order else self._send(lines.clip(0).astype(np.int64))
        for span in row_chunks((lines.size, self._cols), links):
            costs = self._costs_of(span if places is None else places[span])
            yield span, Piece(*costs, beta, sent[:, span], of_cols)

    def _with_true_near_costs(self, pieces: Pieces) -> Pieces:
        """Takes the rows in order. A near link's rate cancels, so its cost's last bit tells."""
        order = np.argsort(self._near[0])
        sorted_places = self._near[0][order]
        places, true_costs = self._send(sorted_places), self._send(self._near[1][order])
        for span, piece in pieces:
            first, end = span.start * self._cols, span.stop * self._cols
            own = slice(*np.searchsorted(sorted_places, (first, end)))
            piece.matrix.put_(places[own] - first, true_costs[own])
            yield span, piece

    def _costs_of(self, rows: slice | Tensor) -> tuple[Tensor, Tensor | None]:
        if self._matrix is None:
            data = self._row_data[:, rows], self._col_data
            return self._run(kernels.costs_of, self._formula, *data), None
        return (self._matrix[rows], None) if isinstance(rows, slice) else (self._matrix, rows)

    def _whole_matrix(self) -> Tensor | None:
        if isinstance(self._costs, RemadeCosts) and not self._costs.storable:
            return None
        matrix = self._zeros(self._in_order.size, self._cols)
        links = PLAIN_PIECE_ON_CPU if self._device.type == "cpu" else PIECE_ON_GPU
        for rows in row_chunks(self._costs.shape, links):
            if isinstance(self._costs, RemadeCosts):
                matrix[rows] = kernels.costs_of(
                    self._formula, self._row_data[:, rows], self._col_data
                )
            else:
                matrix[rows] = self._send(self._costs.take(rows).copy())  # it may be read-only
        return matrix

    @property
    def _fused(self) -> bool:
        return self._rows * self._cols >= FUSED_FROM and COMPILER.works

    @property
    def _piece_links(self) -> int:
        if self._device.type != "cpu":
            return PIECE_ON_GPU
        return FUSED_PIECE_ON_CPU if self._fused else PLAIN_PIECE_ON_CPU

    def _run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        return COMPILER.run(kernel, *arguments) if self._fused else kernel(*arguments)

    def _send(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(device=self._device, non_blocking=True)

    def _zeros(self, *shape: int) -> Tensor:
        return torch.zeros(shape, dtype=torch.float64, device=self._device)


def _in_bands(grouping: Grouping) -> tuple[np.ndarray, np.ndarray]:
    """Lines in which no band spans two groups, and the line of each row."""
    group = grouping.group[grouping.rows]
    spare = -np.bincount(group) % BAND
    line_of_row = np.empty(group.size, np.int64)
    line_of_row[grouping.rows] = np.arange(group.size) + (spare.cumsum() - spare)[group]
    lines = np.full(group.size + spare.sum(), IDLE)
    lines[line_of_row] = np.arange(group.size)
    return lines, line_of_row


def _fetch(*lists: Sequence[Tensor]) -> list[np.ndarray]:
    """Each list of tensors as one flat float64 array. All come over in a single transfer."""
    joined = torch.cat([tensor.reshape(-1) for tensors in lists for tensor in tensors])
    sizes = [sum(tensor.numel() for tensor in tensors) for tensors in lists]
    return np.split(joined.cpu().numpy(), np.cumsum(sizes)[:-1])


def _least(rates: Tensor, length: int) -> tuple[Tensor, Tensor]:
    """The least rates of each row, with their places."""
    return rates.topk(min(length, rates.shape[1]), largest=False)


def _merge(
    best: tuple[Tensor, Tensor] | None, new: tuple[Tensor, Tensor], length: int
) -> tuple[Tensor, Tensor]:
    if best is None:
        return new
    rates, places = (torch.cat(halves, dim=1) for halves in zip(best, new, strict=True))
    least, kept = _least(rates, length)
    return least, places.gather(1, kept)
