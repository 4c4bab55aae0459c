"""Finds which allowed links can carry weight, and so the blocks that are solved apart.

Given one feasible plan, a link can carry weight exactly if it lies on a cycle that goes forward
along allowed links and back along links with flow. The blocks are that graph's strong components.
"""

import numpy as np

from subot.model.inputs import Labels, named
from subot.model.simplex import network_simplex

TOTALS_TOLERANCE = 1e-6  # relative; float32 strengths miss by about 1e-7


def find_blocks(
    allowed: np.ndarray,
    row_strengths: np.ndarray,
    col_strengths: np.ndarray,
    row_labels: Labels,
    col_labels: Labels,
) -> np.ndarray:
    """Each node's block number, for positive strengths. Raises if no plan meets them."""
    forbidden = ~allowed
    # A forbidden rectangle binds only if its rows and columns together hold the whole total.
    bound = np.einsum("ij,j->i", forbidden, col_strengths).max()
    bound += np.einsum("ij,i->j", forbidden, row_strengths).max()
    if bound < row_strengths.sum() * (1 - TOTALS_TOLERANCE):
        return np.zeros(sum(allowed.shape), int)
    plan, _ = network_simplex(forbidden.astype(float), row_strengths, col_strengths)
    stranded = np.where(forbidden, plan, 0.0)
    plan[forbidden] = 0.0
    short_rows = stranded.sum(axis=1) > TOTALS_TOLERANCE * row_strengths
    short_cols = stranded.sum(axis=0) > TOTALS_TOLERANCE * col_strengths
    if short_rows.any() or short_cols.any():
        sending = _bottleneck(allowed, plan, stranded.sum(axis=1) > 0)
        taking = _bottleneck(allowed.T, plan.T, stranded.sum(axis=0) > 0)
        faults = (
            _fault(
                "rows", "columns", *sending, row_strengths, col_strengths, row_labels, col_labels
            ),
            _fault(
                "columns", "rows", *taking, col_strengths, row_strengths, col_labels, row_labels
            ),
        )
        raise ValueError("the strengths cannot be met on the allowed links: " + "; ".join(faults))
    return strong_components(allowed, plan > 0)


def strong_components(allowed: np.ndarray, flowing: np.ndarray) -> np.ndarray:
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    graph = sparse.block_array(
        [[None, sparse.csr_array(allowed)], [sparse.csr_array(flowing).T, None]]
    )
    return connected_components(graph.tocsr(), connection="strong")[1]


def _bottleneck(
    allowed: np.ndarray, plan: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Grow the rows left short into a set that needs more than all its columns can take."""
    while True:
        cols = allowed[rows].any(axis=0)
        grown = rows | (plan[:, cols] > 0).any(axis=1)
        if (grown == rows).all():
            return np.flatnonzero(rows), np.flatnonzero(cols)
        rows = grown


def _fault(
    side: str,
    other_side: str,
    nodes: np.ndarray,
    partners: np.ndarray,
    strengths: np.ndarray,
    other_strengths: np.ndarray,
    labels: Labels,
    other_labels: Labels,
) -> str:
    need = f"{side} {named(nodes, labels)} need {strengths[nodes].sum():.8g}"
    if partners.size == 0:
        return f"{need} but have no allowed link"
    offer = f"{other_strengths[partners].sum():.8g}"
    return f"{need} but reach only {other_side} {named(partners, other_labels)}, with {offer}"
