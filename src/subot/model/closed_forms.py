"""Limits of the ensemble for large L, with uniform costs on [0, 1) and equal strengths."""

import numpy as np


def dense_multiplier(beta_hat: np.ndarray) -> np.ndarray:
    """K(t + θ) in the dense phase."""
    return beta_hat / np.expm1(beta_hat)


def dense_mean_cost(beta_hat: np.ndarray) -> np.ndarray:
    """U/W in the dense phase."""
    return 1 / beta_hat - 1 / np.expm1(beta_hat)
