"""Weighted least squares by a row term plus a column term, which both ensembles rest on."""

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve, lapack

from subot.model.costs import row_chunks

RIDGE = 1e-12
PANEL_LINKS = 2**22  # enough rows for BLAS to run at full speed, and little memory


def components(linked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The connected part of each row and of each column, or −1 for a node with no link."""
    row_part, col_part = np.full(linked.shape[0], -1), np.full(linked.shape[1], -1)
    for first in np.flatnonzero(linked.any(axis=1)):
        rows = np.array([first] if row_part[first] < 0 else [], int)
        while rows.size:
            row_part[rows] = first
            cols = np.flatnonzero(linked[rows].any(axis=0) & (col_part < 0))
            col_part[cols] = first
            left = np.flatnonzero(row_part < 0)
            rows = left[linked[np.ix_(left, cols)].any(axis=1)]
    return row_part, col_part


class NodeSystem:
    """The normal equations, factored. It keeps `weights`, which must then stay as they are.

    Eliminating the longer side leaves a Laplacian on the shorter one. `damping`, relative to a
    node's total, keeps rounding from moving nodes that are all but cut off.
    """

    def __init__(self, weights: np.ndarray, damping: float = 0.0) -> None:
        self._flipped = weights.shape[0] < weights.shape[1]
        self._weights = weights = weights.T if self._flipped else weights
        row_totals, col_totals = weights.sum(axis=1), weights.sum(axis=0)
        self._per_row = np.divide(1, row_totals, np.zeros(len(row_totals)), where=row_totals > 0)
        self._row_part, self._col_part = components(weights > 0)
        laplacian = np.zeros((len(col_totals),) * 2, order="F")  # its upper triangle
        for rows in row_chunks(weights.shape, PANEL_LINKS):
            panel = weights[rows] * np.sqrt(self._per_row[rows, None])
            laplacian = blas.dsyrk(-1.0, panel.T, 1.0, laplacian, overwrite_c=True)
        np.fill_diagonal(laplacian, 0.0)
        degrees = damping * col_totals - laplacian.sum(axis=0) - laplacian.sum(axis=1)
        by_weight = np.argsort(-col_totals, kind="stable")
        pinned = by_weight[np.unique(self._col_part[by_weight], return_index=True)[1]]
        degrees[pinned] += col_totals[pinned]
        np.fill_diagonal(laplacian, np.where(col_totals > 0, degrees * (1 + RIDGE), 1.0))
        self._factor = cho_factor(laplacian, overwrite_a=True, check_finite=False)

    def solve(self, row_sums: np.ndarray, col_sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and column terms whose weighted sums are those given, a problem a column."""
        if self._flipped:
            row_sums, col_sums = col_sums, row_sums
        per_row = self._per_row if row_sums.ndim == 1 else self._per_row[:, None]
        reduced = col_sums - self._weights.T @ (per_row * row_sums)
        col_terms = cho_solve(self._factor, reduced, check_finite=False)
        row_terms = per_row * (row_sums - self._weights @ col_terms)
        return (col_terms, row_terms) if self._flipped else (row_terms, col_terms)

    def variances(self) -> np.ndarray:
        """Of the fitted value at every pair. NaN where no chain of links joins the two nodes.

        To save memory this uses up the factor, so nothing can be solved afterwards.
        """
        inverse, _ = lapack.dpotri(self._factor[0], overwrite_c=True)
        del self._factor
        variances = np.empty(self._weights.shape)
        for rows in row_chunks(variances.shape, PANEL_LINKS):
            shares = self._weights[rows] * self._per_row[rows, None]
            cross = blas.dsymm(1.0, inverse, shares.T).T
            own = self._per_row[rows] + np.einsum("ij,ij->i", cross, shares)
            part = self._row_part[rows, None]
            variances[rows] = np.where(
                (part == self._col_part) & (part >= 0),
                np.maximum(own[:, None] - 2 * cross + inverse.diagonal(), 0),
                np.nan,
            )
        return variances.T if self._flipped else variances
