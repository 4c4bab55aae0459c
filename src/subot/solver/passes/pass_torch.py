"""The pass over all links in torch, on any device with float64.

Stored costs go to the device once, and remade ones are made there. A pass sends one array of the
nodes' numbers, and fetches one with the sums and the places of the near links. Listed links always
get their costs from the host, so they are true even where the device rounds a formula otherwise.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from subot.model.costs import Costs, RemadeCosts, row_chunks
from subot.model.point import Links, Point
from subot.solver.passes import torch_kernels as kernels
from subot.solver.passes.interface import Shortlist, Survey
from subot.solver.passes.torch_kernels import BAND

# Links in a piece. A GPU wants few launches. A CPU wants its temporaries in cache.
PIECE_ON_GPU, FUSED_PIECE_ON_CPU, PLAIN_PIECE_ON_CPU = 2**24, 2**21, 2**16
FUSED_FROM = 2**23  # links; with fewer, compiling takes longer than it saves
COMPILER = kernels.Compiler()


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


class Piece(NamedTuple):
    """Several whole groups of rows, or a part of one."""

    groups: slice
    lines: slice


class TorchPasses:
    """The device's matrix has a *line* for each row, group after group.

    Idle lines, whose rates are infinite, fill every group up to the same number of whole bands.
    """

    def __init__(self, costs: Costs, groups: Sequence[np.ndarray], device: torch.device) -> None:
        self._costs, self._device, self._groups = costs, device, len(groups)
        self._rows, self._cols = costs.shape
        self._height = BAND * -(-max(map(len, groups)) // BAND)
        self._line_of_row = np.empty(self._rows, np.int64)
        for number, rows in enumerate(groups):
            self._line_of_row[rows] = number * self._height + np.arange(rows.size)
        self._row_of_line = np.zeros(self._groups * self._height, np.int64)
        self._row_of_line[self._line_of_row] = np.arange(self._rows)
        self._idle = np.setdiff1d(np.arange(self._row_of_line.size), self._line_of_row)
        self._bits = self._send(2.0 ** np.arange(BAND)[:, None])
        self._near = np.empty(0, np.int64), np.empty(0)  # places in the matrix, and true costs
        if isinstance(costs, RemadeCosts):
            self._formula = costs.recipe.formula
            self._line_data = self._send(costs.recipe.row_data.take(self._row_of_line, axis=1))
            self._col_data = self._send(costs.recipe.col_data)
        self._matrix = self._whole_matrix()

    def survey(self, point: Point, limits: np.ndarray, capacity: int) -> Survey | None:
        beta, of_lines, of_cols = self._send_nodes(point, limits, self._row_of_line, self._idle)
        col_sums = self._zeros(2, self._groups, self._cols)
        row_sums, places, marks, first_places = [], [], [], []
        for groups, lines in self._pieces():
            arguments = self._costs_of(lines), beta, of_lines[:, lines], of_cols, self._bits
            by_row, by_band, marked = self._run(kernels.survey, *arguments)
            row_sums.append(by_row)
            for sums, part in zip(col_sums[:, groups], by_band, strict=True):
                _add_bands(sums, part)
            places.append(marked.view(-1).nonzero().view(-1))
            if sum(map(len, places)) > capacity:
                return None
            marks.append(marked.take(places[-1]))
            first_places.append(lines.start // BAND * self._cols)
        mass, stiffness = zip(*row_sums, strict=True)
        by_line, by_col, place, mark = _fetch(mass + stiffness, [col_sums], places, marks)
        place += np.repeat(first_places, list(map(len, places)))
        near = self._list_near(place.astype(np.int64), mark.astype(np.uint8))
        if near.row.size > capacity:
            return None
        by_row = by_line.reshape(2, -1).take(self._line_of_row, axis=1)
        return Survey.from_sums(near, by_row, *by_col.reshape(col_sums.shape))

    def weigh(self, point: Point) -> np.ndarray:
        beta, of_lines, of_cols = self._send_nodes(point, point.fine, self._row_of_line, self._idle)
        row_mass, col_mass = [], self._zeros(1, self._cols)
        for lines, cost in self._with_true_near_costs():
            by_row, by_band = self._run(kernels.weigh, cost, beta, of_lines[:, lines], of_cols)
            row_mass.append(by_row)
            _add_bands(col_mass, by_band)
        by_line, by_col = _fetch(row_mass, [col_mass])
        return np.concatenate((by_line[self._line_of_row], by_col))

    def select(
        self, point: Point, length: int, label: np.ndarray, rows: np.ndarray, bar: float
    ) -> Shortlist:
        shortlist = Shortlist.empty(label.size, length)
        if not rows.size:
            return shortlist
        beta, of_rows, of_cols = self._send_nodes(point, label, rows, rows[:0])
        lines, of_each_row, of_each_col = self._send(self._line_of_row[rows]), [], None
        for part in row_chunks((rows.size, self._cols), max(self._piece_links, FUSED_PIECE_ON_CPU)):
            arguments = self._costs_of(lines[part]), beta, of_rows[:, part], of_cols
            rates = self._run(kernels.crossing_rates, *arguments)
            of_each_row.append(_least(rates, length))
            least, within = _least(rates.T, length)
            of_each_col = _merge(of_each_col, (least, within + part.start), length)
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

    def _list_near(self, places: np.ndarray, marks: np.ndarray) -> Links:
        """The links whose bits are set in `marks`, found at these places of the bands' matrix."""
        bits = np.unpackbits(marks, bitorder="little").view(bool)
        which, bit = np.divmod(np.flatnonzero(bits), BAND)
        band, col = np.divmod(places[which], self._cols)
        line = BAND * band + bit
        row = self._row_of_line[line]
        cost = self._costs.of_links(row, col)
        self._near = line * self._cols + col, cost
        return Links(row.astype(np.uint32), (self._rows + col).astype(np.uint32), cost)

    def _with_true_near_costs(self) -> Iterator[tuple[slice, Tensor]]:
        """Each piece's costs. A near link's rate cancels, so its cost's last bit can tell."""
        remade = isinstance(self._costs, RemadeCosts)
        if remade:
            places, true_costs = map(self._send, self._near)
        for _, lines in self._pieces():
            cost = self._costs_of(lines)
            if remade:
                first, end = lines.start * self._cols, lines.stop * self._cols
                own = slice(*np.searchsorted(self._near[0], (first, end)))  # bands are in order
                cost.put_(places[own] - first, true_costs[own])
            yield lines, cost

    def _whole_matrix(self) -> Tensor | None:
        remade = isinstance(self._costs, RemadeCosts)
        if isinstance(self._costs, RemadeCosts) and not self._costs.storable:
            return None
        matrix = self._zeros(self._row_of_line.size, self._cols)
        links = PLAIN_PIECE_ON_CPU if self._device.type == "cpu" else PIECE_ON_GPU
        for lines in row_chunks(matrix.shape, links):
            if remade:
                part = kernels.costs_of(self._formula, self._line_data[:, lines], self._col_data)
            else:
                part = self._send(self._costs.take(self._row_of_line[lines]))
            matrix[lines] = part
        return matrix

    def _costs_of(self, lines: slice | Tensor) -> Tensor:
        if self._matrix is not None:
            return self._matrix[lines]
        return self._run(kernels.costs_of, self._formula, self._line_data[:, lines], self._col_data)

    def _pieces(self) -> Iterator[Piece]:
        height, links = self._height, self._piece_links
        together = max(1, links // (height * self._cols))
        for first in range(0, self._groups, together):
            groups, top = slice(first, min(first + together, self._groups)), first * height
            for part in row_chunks((groups.stop * height - top, self._cols), links):
                yield Piece(groups, slice(top + part.start, top + part.stop))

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

    def _send_nodes(
        self, point: Point, third: np.ndarray, rows: np.ndarray, idle: np.ndarray
    ) -> tuple[Tensor, Tensor, Tensor]:
        """β, and the kernels' three numbers for each of `rows` and for each column."""
        numbers = np.array((point.coarse, point.fine, third))
        of_rows = numbers.take(rows, axis=1)
        of_rows[0, idle] = np.inf
        sent = self._send(np.hstack((of_rows, numbers[:, self._rows :], [[point.beta]] * 3)))
        return sent[0, -1], sent[:, : rows.size], sent[:, rows.size : -1]

    def _send(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(device=self._device, non_blocking=True)

    def _zeros(self, *shape: int) -> Tensor:
        return torch.zeros(shape, dtype=torch.float64, device=self._device)


def _fetch(*lists: Sequence[Tensor]) -> list[np.ndarray]:
    """Each list of tensors as one flat float64 array. All come over in a single transfer."""
    joined = torch.cat([tensor.reshape(-1) for tensors in lists for tensor in tensors])
    sizes = [sum(tensor.numel() for tensor in tensors) for tensors in lists]
    return np.split(joined.cpu().numpy(), np.cumsum(sizes)[:-1])


def _add_bands(sums: Tensor, by_band: Tensor) -> None:
    """Add to each row of `sums` its equal share of the bands."""
    sums += by_band.view(len(sums), -1, sums.shape[1]).sum(1)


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
