"""A checked problem, cut into the blocks that can be solved apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subot.jit import kernel
from subot.model.costs import Costs, RemadeCosts, StoredCosts, read_only
from subot.model.distances import Distances
from subot.model.inputs import (
    Labels,
    as_array,
    as_costs,
    flattened,
    in_order_of,
    labels_of,
    refuse_first,
    refuse_swapped_dimensions,
)
from subot.model.support import TOTALS_TOLERANCE, find_blocks

HUGE_COST = 1e15
COPIED_LINKS = 2**20  # a larger matrix is shared with the caller, to save memory


@dataclass(frozen=True)
class Block:
    """Nodes among which every allowed link has positive weight at finite β."""

    rows: np.ndarray
    cols: np.ndarray
    costs: Costs
    strengths: np.ndarray  # rows, then columns, in units of the mean weight; the totals are equal


@dataclass(frozen=True)
class Problem:
    costs: Costs
    row_strengths: np.ndarray
    col_strengths: np.ndarray
    mean_weight: float  # K: the total over the number of allowed links
    blocks: tuple[Block, ...]
    checksum: int | None  # of a cost matrix that the caller can still change

    @staticmethod
    def of(
        cost: Any, row_strengths: Any, col_strengths: Any, unstored: str | None = None
    ) -> "Problem":
        row_strengths, col_strengths = flattened(row_strengths), flattened(col_strengths)
        refuse_swapped_dimensions(cost, row_strengths, col_strengths)
        row_labels, col_labels = labels_of(cost, 0), labels_of(cost, 1)
        rows = _strengths(in_order_of(row_labels, row_strengths, "row_strengths"), "row_strengths")
        cols = _strengths(in_order_of(col_labels, col_strengths, "col_strengths"), "col_strengths")
        if isinstance(cost, Distances):
            cost = RemadeCosts(cost.recipe)
        costs = cost if isinstance(cost, Costs) else StoredCosts(as_costs(cost, unstored))
        _check_together(costs.shape, rows, cols)
        allowed = checksum = None
        if isinstance(costs, StoredCosts):
            unusual, checksum = _inspect(read_only(costs.matrix).view(np.int64))
            matrix = costs.matrix
            if unusual:
                matrix = with_forbidden_links(matrix, row_labels, col_labels)
                allowed = np.isfinite(matrix)
            if matrix is costs.matrix and matrix.size <= COPIED_LINKS:
                matrix = matrix.copy()
            if matrix is not costs.matrix:
                costs, checksum = StoredCosts(matrix), None
        links = rows.size * cols.size if allowed is None else np.count_nonzero(allowed)
        number = _block_numbers(allowed, rows, cols, row_labels, col_labels)
        mean_weight = float(rows.sum() / links)
        blocks = split(costs, rows / mean_weight, cols / mean_weight, number)
        return Problem(costs, rows, cols, mean_weight, blocks, checksum)

    def check_unchanged(self) -> None:
        if self.checksum is None or not isinstance(self.costs, StoredCosts):
            return
        if _inspect(read_only(self.costs.matrix).view(np.int64))[1] != self.checksum:
            raise RuntimeError(
                "the cost matrix was changed after the fit. A large one is not copied: "
                "leave it as it is, or pass a copy"
            )


def split(
    costs: Costs, rows: np.ndarray, cols: np.ndarray, number: np.ndarray
) -> tuple[Block, ...]:
    """The blocks, given each node's block number, which is negative for an empty node."""
    blocks = []
    order = np.argsort(number, kind="stable")
    for nodes in np.split(order, np.flatnonzero(np.diff(number[order])) + 1):
        own_rows, own_cols = nodes[nodes < rows.size], nodes[nodes >= rows.size] - rows.size
        if number[nodes[0]] < 0 or not (own_rows.size and own_cols.size):
            continue
        whole = nodes.size == number.size
        own_costs = costs if whole else costs.among(own_rows, own_cols)
        balance = rows[own_rows].sum() / cols[own_cols].sum()
        strengths = np.concatenate((rows[own_rows], cols[own_cols] * balance))
        blocks.append(Block(own_rows, own_cols, own_costs, strengths))
    return tuple(blocks)


def with_forbidden_links(cost: np.ndarray, row_labels: Labels, col_labels: Labels) -> np.ndarray:
    """Refuse NaN and −inf. Forbid links so dear that the other costs round away beside them."""
    rule = "a cost must be a number, or +inf to forbid the link"
    refuse_first(~(cost > -np.inf), cost, "cost", rule, row_labels, col_labels)
    usual = cost < HUGE_COST
    ordinary = max(cost.max(where=usual, initial=0.0), -cost.min(initial=0.0))
    huge = (cost >= HUGE_COST * max(ordinary, 1.0)) & (cost < np.inf)
    return np.where(huge, np.inf, cost) if ordinary > 0 and huge.any() else cost


def _strengths(values: Any, name: str) -> np.ndarray:
    strengths = as_array(values, name, 1)
    bad = ~(np.isfinite(strengths) & (strengths >= 0))
    refuse_first(
        bad, strengths, name, "strengths must be finite and not negative", labels_of(values, 0)
    )
    return read_only(strengths.copy())


def _check_together(shape: tuple[int, ...], rows: np.ndarray, cols: np.ndarray) -> None:
    if shape != (rows.size, cols.size):
        raise ValueError(
            f"cost has shape {shape}, but row_strengths has shape {rows.shape} "
            f"and col_strengths has shape {cols.shape}"
        )
    totals = float(rows.sum()), float(cols.sum())
    if abs(totals[0] - totals[1]) > TOTALS_TOLERANCE * max(totals):
        raise ValueError(
            f"the totals must be equal, but row_strengths sum to {totals[0]!r} "
            f"and col_strengths to {totals[1]!r}"
        )
    if totals[0] == 0:
        raise ValueError("all strengths are zero, so there is nothing to transport")


def _block_numbers(
    allowed: np.ndarray | None,
    rows: np.ndarray,
    cols: np.ndarray,
    row_labels: Labels,
    col_labels: Labels,
) -> np.ndarray:
    live = np.concatenate((rows, cols)) > 0
    number = np.where(live, 0, -1)
    if allowed is not None:
        live_rows, live_cols = np.flatnonzero(rows), np.flatnonzero(cols)
        names = [
            list(nodes) if labels is None else [labels[node] for node in nodes.tolist()]
            for nodes, labels in ((live_rows, row_labels), (live_cols, col_labels))
        ]
        among_live = allowed[live_rows][:, live_cols]
        number[live] = find_blocks(among_live, rows[live_rows], cols[live_cols], *names)
    return number


@kernel
def _inspect(bits: np.ndarray) -> tuple[int, int]:
    """Count the costs that are huge, infinite or NaN, and take a checksum, in one read.

    As integers, floats without their sign bit keep their order, with NaN last.
    """
    huge = np.float64(HUGE_COST).view(np.int64)
    unusual = checksum = 0
    flat = bits.ravel()
    for place in range(flat.size):
        unusual += flat[place] & (2**63 - 1) >= huge
        checksum += (flat[place] ^ flat[place] >> 32) * (2 * place + 1)
    return unusual, checksum
