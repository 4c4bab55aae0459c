"""What one would use without subot's solver."""

import contextlib
import io
import time
import warnings

import numpy as np
from bicm import BipartiteGraph
from scipy import linalg, sparse
from scipy.sparse.csgraph import minimum_spanning_tree

import subot
from benchmarks.problems import BETA_HATS, Case

LEARNING_RATES = 0.01, 0.003, 0.001, 0.0003, 0.03, 0.1, 0.3, 1.0


def dense_newton_curve(problem: Case) -> np.ndarray:
    """Warm-started Newton, with Cholesky on the Schur complement, and scipy's tree."""
    cost, rows, cols = problem
    size, mean_weight = len(rows), rows.sum() / cost.size
    strengths = np.concatenate((rows, cols)) / mean_weight
    solved, shares = [(0.0, size / 2 / strengths)], []

    def rates(beta: float, x: np.ndarray) -> np.ndarray:
        return beta * cost + x[:size, None] + x[size:]

    for beta in BETA_HATS:
        (beta0, x0), (beta1, x1) = solved[-2:] if len(solved) > 1 else solved * 2
        x = x1 * beta / beta1 if beta1 else x1  # always feasible
        step = x1 + (x1 - x0) * (beta - beta1) / (beta1 - beta0) - x if beta1 else 0 * x
        while True:
            fall = -((step[:size, None] + step[size:]) / rates(beta, x)).min()
            x = x + step * 0.9 / max(0.9, fall)
            weights = 1 / rates(beta, x)
            excess = np.concatenate((weights.sum(axis=1), weights.sum(axis=0))) - strengths
            if np.abs(excess / strengths).max() <= 1e-6:
                break
            squares = weights**2
            row_sums, col_sums = squares.sum(axis=1), squares.sum(axis=0)
            scaled = squares / np.sqrt(row_sums)[:, None]
            schur = np.diag(col_sums) - scaled.T @ scaled + col_sums.mean() / size
            pulled = excess[size:] - (excess[:size] / row_sums) @ squares
            col_step = linalg.cho_solve(linalg.cho_factor(schur), pulled)
            step = np.concatenate(((excess[:size] - squares @ col_step) / row_sums, col_step))
        solved.append((beta, x))
        graph = sparse.block_array(
            [[None, sparse.csr_array(-weights)], [sparse.csr_array(cost.shape), None]]
        )
        shares.append(-minimum_spanning_tree(graph).sum() / weights.sum())
    return np.array(shares)


def tuned_algorithm_1(problem: Case, tol: float) -> tuple[float, float, list[subot.Fit]]:
    """The seconds, learning rate and fits of the quickest rate, at 2,000 steps a β at most."""
    best: tuple[float, float, list[subot.Fit]] = np.inf, 0.0, []
    for rate in LEARNING_RATES:
        fits, started = [], time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=subot.ConvergenceWarning):
            for fit in subot.sweep(
                *problem, beta_hats=BETA_HATS, solver="sgd", tol=tol, learning_rate=rate
            ):
                fits.append(fit)
                if (seconds := time.perf_counter() - started) > best[0]:
                    break
            else:
                best = seconds, rate, fits
    return best


def bicm_weights(rows: np.ndarray, cols: np.ndarray) -> tuple[float, np.ndarray]:
    """The seconds of its solve, and its weights. It needs a mean weight near 1."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        graph = BipartiteGraph(np.outer(rows, cols) / rows.sum())
        started = time.perf_counter()
        graph.solve_tool(model="biwcm_c", method="fixed-point")
    return time.perf_counter() - started, graph.avg_mat
