"""How well the model describes a network."""

from typing import Any

import numpy as np

from subot.networks.observed import Network

# A network drawn from the model has an overlap near 1 − 1/e = 0.63, a scatter near 1 and no zeros.
LEAST_OVERLAP, MOST_SCATTER, MOST_ZEROS = 0.5, 1.5, 0.25
CALM_SCATTER = 0.5


def overlap(expected: np.ndarray, flows: np.ndarray) -> float:
    """The share of the flow that a model puts on the right links."""
    return float(np.minimum(expected, flows).sum() / flows.sum())


def goodness(
    network: Network, expected: np.ndarray, null: np.ndarray, gravity: np.ndarray | None
) -> dict[str, Any]:
    used = expected > 0
    ratios = network.flows[used] / expected[used]
    free = ratios.size - np.count_nonzero(used.any(axis=1)) - np.count_nonzero(used.any(axis=0))
    free = max(free, 1)
    # The gamma deviance, which a few standing-out links move far less than they would a variance.
    positive = ratios[ratios > 0]
    scatter = float((positive - 1 - np.log(positive)).mean() / np.euler_gamma * ratios.size / free)
    own, zeros = overlap(expected, network.flows), float(np.mean(ratios == 0))
    return {
        "overlap": own,
        "overlap_beta_0": overlap(null, network.flows),
        "overlap_gravity": None if gravity is None else overlap(gravity, network.flows),
        "zero_share": zeros,
        "scatter": scatter,
        "poor": bool(
            own < LEAST_OVERLAP or zeros > MOST_ZEROS or scatter > MOST_SCATTER + 3 / free**0.5
        ),
    }
