"""What torch does to one piece of the cost matrix, written once to run plain or fused.

Columns are summed over *bands* of eight rows only. Such a sum unrolls, so a fused kernel reads
each cost once, in the order of memory.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from subot.model.recipe import Formula

BAND = 8  # rows, whose near links fit in the bits of a byte
LEAST_FUSED = 2**20  # links in a pass
PLAIN_LINKS = 2**30  # 64 passes at L = 4096: more than one fit, and less than a curve
COMPILER_OPTIONS: dict[str, Any] = {
    "unroll_reductions_threshold": BAND + 1,
    "realize_reads_threshold": 64,  # work the weights out twice, rather than store them
    "realize_acc_reads_threshold": 256,
    "max_fusion_size": 256,
    "assert_indirect_indexing": False,
    "emulate_precision_casts": True,  # or a GPU would fuse β·C + t, and round it unlike the host
    "compile_threads": 1,  # or each job would start a pool of compilers
}


class Piece(NamedTuple):
    """Some rows. Each node has three numbers: coarse and fine multiplier, and limit or label."""

    matrix: Tensor
    places: Tensor | None  # of the rows in the matrix, unless it holds just them
    beta: Tensor
    of_rows: Tensor
    of_cols: Tensor


def costs_of(formula: Formula, of_rows: Tensor, of_cols: Tensor) -> Tensor:
    return formula.broadcast(of_rows[:, :, None], of_cols[:, None, :], torch)


def weigh(piece: Piece) -> tuple[Tensor, Tensor]:
    """Σ w over each row, and over each band of each column."""
    weights = _rates(piece).reciprocal_()
    return _row_sums(weights), _bands(weights).sum(1)


def survey(
    piece: Piece, bits: Tensor
) -> tuple[tuple[Tensor, Tensor], tuple[Tensor, Tensor], Tensor]:
    """The far links' Σ w and Σ w² by row and by band, and each band's near links as bits."""
    rates = _rates(piece)
    near = rates < torch.maximum(piece.of_rows[2, :, None], piece.of_cols[2])
    weights = rates.reciprocal_().masked_fill_(near, 0.0)
    squares = weights * weights
    return (
        (_row_sums(weights), _row_sums(squares)),
        (_bands(weights).sum(1), _bands(squares).sum(1)),
        (_bands(near) * bits).sum(1),
    )


def crossing_rates(piece: Piece) -> Tensor:
    """The rates, made infinite between two nodes of one label."""
    return _rates(piece).masked_fill_(piece.of_rows[2, :, None] == piece.of_cols[2], torch.inf)


def _rates(piece: Piece) -> Tensor:
    matrix, places, beta, of_rows, of_cols = piece
    rates = matrix * beta if places is None else matrix.index_select(0, places).mul_(beta)
    for part in 0, 1:  # coarse, then fine: the order of `model.point.rate`
        rates += of_rows[part, :, None] + of_cols[part]
    return rates


def _row_sums(values: Tensor) -> Tensor:
    if not torch.compiler.is_compiling():
        return values.sum(1)
    # Taken band by band, they have the shape of the columns' sums, and so share their one read.
    return torch.stack([rows.sum(1) for rows in _bands(values).unbind(1)], dim=1)


def _bands(values: Tensor) -> Tensor:
    return values.view(-1, BAND, values.shape[1])


class Compiler:
    """Runs kernels fused by `torch.compile`, and plain from the first time that it fails.

    Compiling takes many seconds, so it waits until the process has shown that it has work enough.
    """

    def __init__(self) -> None:
        self.works, self._links_passed = True, 0
        self._fused: dict[Callable[..., Any], Callable[..., Any]] = {}

    def pays_for_pass(self, links: int) -> bool:
        self._links_passed += links
        return self.works and links >= LEAST_FUSED and self._links_passed > PLAIN_LINKS

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        if self.works:
            try:
                if kernel not in self._fused:
                    self._fused[kernel] = torch.compile(
                        kernel, dynamic=True, options=COMPILER_OPTIONS
                    )
                return self._fused[kernel](*arguments)
            except torch.cuda.OutOfMemoryError:
                raise
            except Exception as error:  # a missing C++ compiler or Triton, an old torch, a bug
                self.works = False
                reason = str(error).partition("\n")[0][:200]
                warnings.warn(f"torch.compile failed, so passes are slower: {reason}", stacklevel=2)
        return kernel(*arguments)
