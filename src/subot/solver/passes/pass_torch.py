"""The pass over all links in torch, on any device with float64.

Stored costs go to the device once, and remade ones are made there. A pass sends a few numbers
for each node, and fetches the sums and the places of the near links at once. Listed links get their
costs from the host, so they are true even where the device rounds a formula otherwise.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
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


class Results:
    """Gathers the results of a pass's pieces by name, to fetch them in few transfers.

    A small array kept for every piece would break up a CPU's heap, until it outgrew the matrix.
    """

    MOST_HELD = 8

    def __init__(self) -> None:
        self._held: list[tuple[str, Tensor]] = []
        self._fetched: dict[str, bytearray] = defaultdict(bytearray)

    def add(self, **tensors: Tensor) -> None:
        if len(self._held) >= self.MOST_HELD:
            self._transfer()
        self._held += tensors.items()

    def fetch(self, **last: Tensor) -> dict[str, np.ndarray]:
        """All that was added under each name, as one flat float64 array."""
        self.add(**last)
        self._transfer()
        return {name: np.frombuffer(values) for name, values in self._fetched.items()}

    def _transfer(self) -> None:
        names, tensors = zip(*self._held, strict=True)
        joined = torch.cat([tensor.reshape(-1) for tensor in tensors]).cpu().numpy()
        ends = np.cumsum([tensor.numel() for tensor in tensors])
        for name, part in zip(names, np.split(joined, ends[:-1]), strict=True):
            self._fetched[name] += part.tobytes()
        self._held = []


class TorchPasses:
    """A pass lists the rows that it reads as *lines*, and fills bands up with `IDLE` ones."""

    def __init__(self, costs: Costs, device: torch.device) -> None:
        self._costs, self._device = costs, device
        self._rows, self._cols = costs.shape
        self._fused = False
        self._bits = self._send(2.0 ** np.arange(BAND)[:, None])
        self._near = np.empty(0, np.int64), np.empty(0)  # places in the matrix, and true costs
        self._in_order = np.append(np.arange(self._rows), np.full(-self._rows % BAND, IDLE))
        self._matrix = self._whole_matrix()

    def survey(
        self, point: Point, limits: np.ndarray, capacity: int, grouping: Grouping
    ) -> Survey | None:
        lines, line_of_row = _in_bands(grouping)
        groups = np.concatenate((grouping.group[lines[::BAND]], grouping.group[self._rows :]))
        band_group, col_group = self._send(groups.astype(np.int64)).tensor_split([-self._cols])
        by_group, couplings = self._zeros((2, grouping.shape[0], self._cols), grouping.shape)
        results, first_places, counts = Results(), [], []
        for span, piece in self._pieces(point, limits, lines, self._begin_pass()):
            (mass, stiffness), by_band, marks = self._run(kernels.survey, piece, self._bits)
            for sums, part in zip(by_group, by_band, strict=True):
                sums.index_add_(0, band_group[span.start // BAND : span.stop // BAND], part)
            places = marks.view(-1).nonzero().view(-1)
            first_places.append(span.start // BAND * self._cols)
            counts.append(len(places))
            if sum(counts) > capacity:
                return None
            results.add(mass=mass, stiffness=stiffness, places=places, marks=marks.take(places))
        couplings.index_add_(1, col_group, by_group[1])
        found = results.fetch(by_col=by_group.sum(1), coupling=couplings)
        near = self._list_near(
            lines, found["places"] + np.repeat(first_places, counts), found["marks"]
        )
        if near.row.size > capacity:
            return None
        by_row = found["mass"][line_of_row], found["stiffness"][line_of_row]
        far_mass, far_stiffness = np.hstack((by_row, found["by_col"].reshape(2, -1)))
        coupling = found["coupling"].reshape(grouping.shape)
        return Survey(near, far_mass, far_stiffness, coupling, grouping.group)

    def weigh(self, point: Point) -> np.ndarray:
        results, (col_mass,) = Results(), self._zeros((self._cols,))
        pieces = self._pieces(point, point.fine, self._in_order, self._begin_pass())
        if isinstance(self._costs, RemadeCosts):
            pieces = self._with_true_near_costs(pieces)
        for _, piece in pieces:
            by_row, by_band = self._run(kernels.weigh, piece)
            results.add(by_row=by_row)
            col_mass += by_band.sum(0)
        found = results.fetch(by_col=col_mass)
        return np.concatenate((found["by_row"][: self._rows], found["by_col"]))

    def select(
        self, point: Point, length: int, label: np.ndarray, rows: np.ndarray, bar: float
    ) -> Shortlist:
        shortlist = Shortlist.empty(label.size, length)
        if not rows.size:
            return shortlist
        results, of_each_col = Results(), None
        links = max(self._begin_pass(), FUSED_PIECE_ON_CPU)  # short columns are slow to search
        for span, piece in self._pieces(point, label, rows, links):
            rates = kernels.crossing_rates(piece)  # too rare to be worth compiling
            least, within = _least(rates, length)
            results.add(row_rates=least, row_places=within)
            least, within = _least(rates.T, length)
            of_each_col = _merge(of_each_col, (least, within + span.start), length)
        assert of_each_col is not None
        found = results.fetch(col_rates=of_each_col[0], col_places=of_each_col[1])
        cols = np.arange(self._rows, label.size)
        for nodes, others, rate, place in (
            (rows, cols, found["row_rates"], found["row_places"]),
            (cols, rows, found["col_rates"], found["col_places"]),
        ):
            filled = np.flatnonzero(rate < bar)
            node, slot = np.divmod(filled, rate.size // nodes.size)
            node, partner = nodes[node], others[place[filled].astype(np.int64)]
            ends = np.minimum(node, partner), np.maximum(node, partner) - self._rows
            shortlist.partner[node, slot] = partner
            shortlist.cost[node, slot] = self._costs.of_links(*ends)
        return shortlist

    def _list_near(self, lines: np.ndarray, places: np.ndarray, marks: np.ndarray) -> Links:
        """The links whose bits are set in `marks`, found at these places of the bands' matrix."""
        bits = np.unpackbits(marks.astype(np.uint8), bitorder="little").view(bool)
        which, bit = np.divmod(np.flatnonzero(bits), BAND)
        band, col = np.divmod(places[which].astype(np.int64), self._cols)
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
        spans = list(row_chunks((lines.size, self._cols), links))
        for span, costs in zip(spans, self._costs_of(lines, spans), strict=True):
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

    def _costs_of(
        self, lines: np.ndarray, spans: list[slice]
    ) -> Iterator[tuple[Tensor, Tensor | None]]:
        """For each span, a matrix and the lines' places in it, unless it holds just them."""
        if self._matrix is None:
            return ((costs, None) for costs in self._remade(lines, spans))
        matrix = self._matrix
        if lines is self._in_order:
            return ((matrix[span], None) for span in spans)
        places = self._send(lines.clip(0).astype(np.int64))
        return ((matrix, places[span]) for span in spans)

    def _remade(self, lines: np.ndarray, spans: list[slice]) -> Iterator[Tensor]:
        assert isinstance(self._costs, RemadeCosts)
        recipe = self._costs.recipe
        data = self._send(np.hstack((recipe.row_data.take(lines, axis=1), recipe.col_data)))
        for span in spans:
            yield self._run(kernels.costs_of, recipe.formula, data[:, span], data[:, lines.size :])

    def _whole_matrix(self) -> Tensor | None:
        costs = self._costs
        if isinstance(costs, RemadeCosts) and not costs.storable:
            return None
        links = PLAIN_PIECE_ON_CPU if self._device.type == "cpu" else PIECE_ON_GPU
        spans = list(row_chunks(costs.shape, links))
        if isinstance(costs, RemadeCosts):
            parts = self._remade(self._in_order, spans)
        else:
            parts = (self._send(costs.take(span).copy()) for span in spans)  # made writable
        (matrix,) = self._zeros((self._in_order.size, self._cols))
        for span, part in zip(spans, parts, strict=True):
            matrix[span] = part
        return matrix

    def _begin_pass(self) -> int:
        """Choose between fused and plain kernels, and return the links in a piece."""
        self._fused = COMPILER.pays_for_pass(self._rows * self._cols)
        if self._device.type != "cpu":
            return PIECE_ON_GPU
        return FUSED_PIECE_ON_CPU if self._fused else PLAIN_PIECE_ON_CPU

    def _run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        return COMPILER.run(kernel, *arguments) if self._fused else kernel(*arguments)

    def _send(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(device=self._device, non_blocking=True)

    def _zeros(self, *shapes: tuple[int, ...]) -> list[Tensor]:
        sizes = [math.prod(shape) for shape in shapes]
        parts = torch.zeros(sum(sizes), dtype=torch.float64, device=self._device).split(sizes)
        return [part.view(shape) for part, shape in zip(parts, shapes, strict=True)]


def _in_bands(grouping: Grouping) -> tuple[np.ndarray, np.ndarray]:
    """Lines in which no band spans two groups, and the line of each row."""
    group = grouping.group[grouping.rows]
    spare = -np.bincount(group) % BAND
    line_of_row = np.empty(group.size, np.int64)
    line_of_row[grouping.rows] = np.arange(group.size) + (spare.cumsum() - spare)[group]
    lines = np.full(group.size + spare.sum(), IDLE)
    lines[line_of_row] = np.arange(group.size)
    return lines, line_of_row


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
