"""A test of β = 0 that assumes nothing about the distribution of the weights.

The statistic is Σ (y − μ) c / √Σ μ c², where μ is the product of the strengths and c the ranks of
the costs, less a row term and a column term. Its denominator holds no single link's flow, so a few
large links cannot hide their own effect. Its null distribution comes from shuffling which node has
which costs. The flows stay as they are, with their zeros, heavy tails and dependence.
"""

import numpy as np

from subot.jit import summing_kernel
from subot.model.costs import row_chunks
from subot.networks.models.node_terms import PANEL_LINKS
from subot.networks.observed import Network
from subot.solver.passes.crew import Crew

MANY_LINKS = 2_000_000
RESCALINGS = 20
RANK_LEVELS, TIE = 2**12, 1e-9


def permutation_test(network: Network, seed: int) -> tuple[float, int]:
    """The two-sided p-value, and the number of shuffles behind it."""
    shuffles = 199 if network.cost.size > MANY_LINKS else 999
    rows, cols = _orders(network, shuffles, np.random.default_rng(seed))
    ranks = _ranks(network.cost)
    surplus, crew = _surplus(network), Crew.for_links(ranks.size)
    shares = list(zip(*(np.array_split(orders, crew.size) for orders in (rows, cols)), strict=True))
    savings = np.abs(np.concatenate(crew.run(lambda k: _sums(surplus, ranks, *shares[k]))))
    statistics = savings / np.sqrt(_squares(network.flows, ranks, rows, cols))
    return float(np.mean(statistics >= statistics[0] * (1 - TIE))), shuffles


def keeps_self_links(network: Network) -> bool:
    """Whether some fitted links join a node to itself. No shuffle moves those off the diagonal."""
    return bool(network.fitted[network.shared_nodes()].any())


def _orders(
    network: Network, shuffles: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Whose costs each row and each column takes: first its own, then in each shuffle."""
    rows, cols = (
        np.tile(np.arange(n, dtype=np.uint32), (1 + shuffles, 1)) for n in network.cost.shape
    )
    shared = network.shared_nodes()
    # A node on both sides moves as one, or symmetric flows and costs would count twice.
    together = rng.permuted(np.tile(np.arange(shared[0].size), (shuffles, 1)), axis=1)
    for orders, nodes in zip((rows, cols), shared, strict=True):
        own = np.setdiff1d(orders[0], nodes)
        orders[1:, nodes] = nodes[together]
        orders[1:, own] = rng.permuted(orders[1:, own], axis=1)
    return rows, cols


def _surplus(network: Network) -> np.ndarray:
    """The flows less what the strengths alone give the fitted links, as shares of the total."""
    flows, product = network.flows, network.fitted.astype(float)
    row_strengths, col_strengths = flows.sum(axis=1), flows.sum(axis=0)
    rows, cols = row_strengths, col_strengths / flows.sum()
    for _ in range(RESCALINGS):  # the test is valid however near they get
        rows = row_strengths / np.maximum(product @ cols, 1e-300)
        cols = col_strengths / np.maximum(rows @ product, 1e-300)
    product *= -rows[:, None]
    product *= cols
    product += flows
    return np.divide(product, flows.sum(), out=product)


def _ranks(cost: np.ndarray) -> np.ndarray:
    """Of the costs less their node terms, which must not matter. Zero where forbidden."""
    allowed = np.isfinite(cost)
    centred = _centred(np.where(allowed, cost, 0.0), allowed)
    some = centred[allowed]
    if some.size > RANK_LEVELS:
        some = np.random.default_rng(0).choice(some, RANK_LEVELS)
    some.sort()
    levels = np.r_[some[0], some[1:][np.diff(some) > TIE * (some[-1] - some[0])]]
    # Tied costs share the middle of their ranks.
    middles = (
        np.searchsorted(some, levels) + np.r_[np.searchsorted(some, levels[1:]), some.size]
    ) / 2
    for rows in row_chunks(cost.shape):
        centred[rows] = np.interp(centred[rows], levels, middles / some.size) * allowed[rows]
    return _centred(centred, allowed).astype(np.float32)


def _centred(values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """In place, less a row term and a column term. Values that are not allowed stay zero."""
    counts = [np.maximum(allowed.sum(axis=axis, keepdims=True), 1) for axis in (0, 1)]
    scale = np.abs(values[0]).max()
    for _ in range(10):
        for axis in 0, 1:
            means = values.sum(axis=axis, keepdims=True) / counts[axis]
            np.subtract(values, means, out=values, where=allowed)
        if np.abs(values.sum(axis=0) / counts[0]).max() < 1e-6 * scale:
            break
    return values


def _squares(
    flows: np.ndarray, ranks: np.ndarray, rows: np.ndarray, cols: np.ndarray
) -> np.ndarray:
    """Σ μ c² for each shuffle, with c centred anew by the strengths that it then meets."""
    row_shares, col_shares = np.empty(rows.shape), np.empty(cols.shape)
    for shares, orders, axis in (row_shares, rows, 1), (col_shares, cols, 0):
        np.put_along_axis(shares, orders.astype(int), flows.sum(axis=axis) / flows.sum(), axis=1)
    squares, mean, col_means = np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(cols.shape)
    for chunk in row_chunks(ranks.shape, PANEL_LINKS):
        panel, shares = ranks[chunk].astype(float), row_shares[:, chunk]
        row_means = col_shares @ panel.T
        squares += (shares * (col_shares @ (panel * panel).T - row_means**2)).sum(axis=1)
        mean += (shares * row_means).sum(axis=1)
        col_means += shares @ panel
    return np.maximum(squares - (col_shares * col_means**2).sum(axis=1) + mean**2, 1e-14)


@summing_kernel
def _sums(surplus: np.ndarray, ranks: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Σ surplus × shuffled rank, for each shuffle."""
    sums = np.zeros(len(rows))
    for i in range(rows.shape[1]):
        own = surplus[i]
        for shuffle in range(len(rows)):
            taken, order, total = ranks[rows[shuffle, i]], cols[shuffle], 0.0
            for j in range(order.size):
                total += own[j] * taken[order[j]]
            sums[shuffle] += total
    return sums
