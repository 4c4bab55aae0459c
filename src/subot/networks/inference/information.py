"""What a fitted ensemble's Fisher information says about β and about each link's rate.

The model is a generalised linear one: r = βC + t + θ, with working weights w². So everything
follows from the weighted least-squares fit of the costs by a row term plus a column term.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from subot.model.problem import Problem

RIDGE = 1e-12


@dataclass(frozen=True)
class Information:
    residual_cost: np.ndarray  # the part of C that no node terms explain; 0 where it is undefined
    rate_variance: np.ndarray  # of t + θ at known β; NaN between blocks and at empty nodes
    about_beta: float  # Σ w² × residual², which is also −dU/dβ

    @staticmethod
    def of(problem: Problem, cost: np.ndarray, weights: np.ndarray) -> "Information":
        residual, variance = np.zeros(cost.shape), np.full(cost.shape, np.nan)
        for block in problem.blocks:
            inside = np.ix_(block.rows, block.cols)
            residual[inside], variance[inside] = _regress(cost[inside], weights[inside] ** 2)
        return Information(
            residual,
            variance,
            float(np.einsum("ij,ij,ij,ij", weights, weights, residual, residual)),
        )

    def bias(self, weights: np.ndarray) -> float:
        """Of the plain maximum, to first order (Cox and Snell): Σ residual × w × leverage / I."""
        leverage = np.nan_to_num(self.rate_variance)
        leverage += self.residual_cost**2 / self.about_beta
        leverage *= weights**2
        np.clip(leverage, 0, 1, out=leverage)
        return float(np.einsum("ij,ij,ij", self.residual_cost, weights, leverage) / self.about_beta)


def _regress(cost: np.ndarray, stiffness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals, and the variance of the fitted value, for every pair. Overwrites its input."""
    if cost.shape[0] < cost.shape[1]:
        residual, variance = _regress(cost.T, stiffness.T)
        return residual.T, variance.T
    forbidden = np.isinf(cost)
    cost[forbidden] = 0.0
    row_totals, col_totals = stiffness.sum(axis=1), stiffness.sum(axis=0)
    shares = stiffness / row_totals[:, None]
    # Eliminating the rows leaves a Laplacian on the columns. Pin its heaviest node.
    laplacian = -(shares.T @ stiffness)
    np.fill_diagonal(laplacian, 0.0)
    degrees = -laplacian.sum(axis=1)
    degrees[col_totals.argmax()] += col_totals.max()
    np.fill_diagonal(laplacian, degrees * (1 + RIDGE))
    inverse = cho_solve(
        cho_factor(laplacian, overwrite_a=True), np.eye(len(degrees)), overwrite_b=True
    )
    del laplacian
    for _ in range(2):  # the second round takes out what the ridge and rounding left
        cost -= np.einsum("ij,ij->i", shares, cost)[:, None]
        col_terms = inverse @ np.einsum("ij,ij->j", stiffness, cost)
        cost -= col_terms
        cost += (shares @ col_terms)[:, None]
    cost[forbidden] = 0.0
    variance = shares @ inverse
    own = 1 / row_totals + np.einsum("ij,ij->i", variance, shares)
    variance *= -2
    variance += own[:, None]
    variance += inverse.diagonal()
    return cost, np.maximum(variance, 0, out=variance)
