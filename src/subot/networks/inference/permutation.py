"""A test of β = 0 that assumes nothing about the distribution of the weights.

The statistic is the cost saved against the β = 0 network, over its own standard error. Its null
distribution comes from shuffling which node has which costs. The flows stay as they are, with
their zeros, heavy tails and dependence.
"""

import numpy as np

from subot.jit import summing_kernel
from subot.networks.observed import Network

MANY_LINKS = 2_000_000


def permutation_test(network: Network, null_weights: np.ndarray, seed: int) -> tuple[float, int]:
    """The two-sided p-value, and the number of shuffles behind it."""
    surplus, cost = network.flows - null_weights, _centred(network.cost)
    rows, cols = (np.arange(size, dtype=np.uint32) for size in cost.shape)
    shared_rows, shared_cols = _shared_nodes(network)
    own_rows, own_cols = np.setdiff1d(rows, shared_rows), np.setdiff1d(cols, shared_cols)
    observed = _statistic(surplus, cost, rows, cols)
    rng, shuffles, as_extreme = (
        np.random.default_rng(seed),
        199 if cost.size > MANY_LINKS else 999,
        0,
    )
    for _ in range(shuffles):
        # A node on both sides moves as one, or symmetric flows and costs would count twice.
        order = rng.permutation(shared_rows.size)
        rows[shared_rows], cols[shared_cols] = shared_rows[order], shared_cols[order]
        rows[own_rows], cols[own_cols] = rng.permutation(own_rows), rng.permutation(own_cols)
        as_extreme += _statistic(surplus, cost, rows, cols) >= observed * (1 - 1e-9)
    return (1 + as_extreme) / (1 + shuffles), shuffles


def _shared_nodes(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the columns that are the same nodes: by label, or all of a square matrix."""
    (rows, cols), labels = network.cost.shape, (network.row_labels, network.col_labels)
    if labels[0] is None or labels[0].has_duplicates or labels[1].has_duplicates:
        return (np.arange(rows if rows == cols else 0),) * 2
    places = labels[1].get_indexer(labels[0])
    return np.flatnonzero(places >= 0), places[places >= 0]


def _centred(cost: np.ndarray) -> np.ndarray:
    """The costs less a row term and a column term, and zero where forbidden."""
    allowed = np.isfinite(cost)
    centred = np.where(allowed, cost, 0.0)
    for axis in (0, 1) * (1 if allowed.all() else 10):
        counts = np.maximum(allowed.sum(axis=axis, keepdims=True), 1)
        np.subtract(
            centred, centred.sum(axis=axis, keepdims=True) / counts, out=centred, where=allowed
        )
    return centred


@summing_kernel
def _statistic(surplus: np.ndarray, cost: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> float:
    """|Σ x| / √Σ x², where x is a link's surplus flow times its shuffled cost."""
    total, squares = 0.0, 1e-300
    for i in range(rows.size):
        row_cost = cost[rows[i]]
        for j in range(cols.size):
            term = surplus[i, j] * row_cost[cols[j]]
            total += term
            squares += term * term
    return abs(total) / np.sqrt(squares)
