"""Anderson acceleration: combines the last few steps to cancel the far model's errors."""

import numpy as np

from subot.jit import summing_kernel

MEMORY = 8


class Anderson:
    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._residuals: list[np.ndarray] = []
        self._targets: list[np.ndarray] = []  # where each step led, seen from the current point

    def mix(self, step: np.ndarray, far_stiffness: np.ndarray) -> np.ndarray:
        """The step to take in place of `step`."""
        residual, mixed = _effect_on_far_links(step, far_stiffness, self._rows), step
        if self._residuals:
            differences = residual - np.array(self._residuals)
            gram = differences @ differences.T
            gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-10) + 1e-300
            shares = np.linalg.solve(gram, differences @ residual)
            mixed = step - shares @ (step - np.array(self._targets))
        self._residuals = [*self._residuals, residual][-MEMORY:]
        self._targets = [target - mixed for target in (*self._targets, step)][-MEMORY:]
        return mixed


@summing_kernel
def _effect_on_far_links(step: np.ndarray, stiffness: np.ndarray, rows: int) -> np.ndarray:
    """The step without its change of gauge, scaled so that its norm measures Σ (Δr/r)²."""
    pull, total = 0.0, 1e-300
    for node in range(step.size):
        pull += stiffness[node] * (step[node] if node < rows else -step[node])
        total += stiffness[node]
    effect = np.empty(step.size)
    for node in range(step.size):
        gauge = (pull if node < rows else -pull) / total
        effect[node] = (step[node] - gauge) * np.sqrt(stiffness[node])
    return effect
