"""Problems to test on, and answers found without subot."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

COSTS = {
    "uniform": lambda rng, n, m: rng.random((n, m)),
    "plane": lambda rng, n, m: cdist(rng.random((n, 2)), rng.random((m, 2))),
    "line": lambda rng, n, m: cdist(rng.random((n, 1)), rng.random((m, 1))),
    "ties": lambda rng, n, m: rng.integers(0, 4, (n, m)).astype(float),
    "clusters": lambda rng, n, m: cdist(*_clustered(rng, n, m)),
}
STRENGTHS = {
    "equal": lambda rng, n: np.ones(n),
    "lognormal": lambda rng, n: rng.lognormal(1, 0.5, n),
    "wide": lambda rng, n: 10 ** (6 * rng.random(n)),
}


def _clustered(rng, *counts):
    centres = rng.random((10, 2))
    return [rng.choice(centres, count) + 0.005 * rng.normal(size=(count, 2)) for count in counts]


def problem(n, m=None, cost="uniform", strengths="lognormal", seed=0):
    rng, m = np.random.default_rng(seed), m or n
    rows, cols = STRENGTHS[strengths](rng, n), STRENGTHS[strengths](rng, m)
    return COSTS[cost](rng, n, m), rows, cols * rows.sum() / cols.sum()


def margin_error(weights, rows, cols):
    sums, wanted = np.r_[weights.sum(axis=1), weights.sum(axis=0)], np.r_[rows, cols]
    return np.max(np.abs(sums - wanted) / np.where(wanted > 0, wanted, 1))


def tree_share(weights):
    n, m = weights.shape
    graph = sparse.block_array(
        [[None, sparse.csr_array(-weights)], [sparse.csr_array((m, n)), None]]
    )
    return -minimum_spanning_tree(graph).sum() / weights.sum()


def plain_newton(cost, rows, cols, beta):
    """Textbook damped Newton on the full Hessian, for costs that are not negative."""
    n, strengths = len(rows), np.r_[rows, cols]
    x = 1 / strengths
    for _ in range(5000):
        w = 1 / (beta * cost + x[:n, None] + x[n:])
        excess = np.r_[w.sum(axis=1), w.sum(axis=0)] - strengths
        if np.abs(excess / strengths).max() < 1e-11:
            return w
        hessian = np.block(
            [[np.diag((w**2).sum(axis=1)), w**2], [w.T**2, np.diag((w**2).sum(axis=0))]]
        )
        step = np.linalg.lstsq(hessian, excess, rcond=1e-13)[0]
        x = x + step / (1 + np.sqrt(abs(excess @ step)))
    raise AssertionError("the oracle did not converge")


def optimal_cost(cost, rows, cols):
    import ot

    return (ot.emd(rows, cols, cost - cost.min(), numItermax=10**7) * cost).sum()


def linear_program(cost, rows, cols):
    """The least mean cost by HiGHS, or None if the allowed links cannot meet the strengths."""
    from scipy.optimize import linprog

    (row, col), total = np.nonzero(cost < np.inf), rows.sum()
    ends = np.r_[row, len(rows) + col], np.tile(np.arange(row.size), 2)
    sums = sparse.coo_array((np.ones(2 * row.size), ends), (len(rows) + len(cols), row.size))
    return linprog(cost[row, col], A_eq=sums, b_eq=np.r_[rows, cols] / total).fun
