"""How near to zero a reduced cost must be to count as zero.

Costs that are equal on paper, as 0.1 + 0.2 and 0.3 are, should tie. But a few dear links or a
large constant must not make the other costs tie.
"""

import math

import numpy as np

from subot.model.point import Links
from subot.model.solution import Flows
from subot.solver.exact.pricing import Prices

EPSILON = 2.0**-52
MOST_SLACK = 1e-6  # of the smaller reduced costs among those that are more than rounding


def with_slack(prices: Prices, rounding: float, plan: Flows, sample: Links) -> Prices:
    """Allow for the rounding that costs gather round a cycle, and the potentials' own."""
    usual = mean = 0.0
    sizes = np.abs(plan.links.cost).clip(max=1 / prices.scale) * prices.scale
    if sizes.any():
        low, median = np.quantile(sizes[sizes > 0], [0.1, 0.5])
        usual = min(median, 1e3 * low)  # also where most of the plan pays a penalty
        mean = np.average(sizes, weights=plan.weights)
    slack = 8 * EPSILON * math.sqrt(prices.coarse.size) * min(usual, mean)
    gaps = np.abs(prices.reduced(*sample)).clip(max=1.0)
    gaps = np.sort(gaps[gaps > 32 * EPSILON * (prices.scale * np.abs(sample.cost) + usual)])
    most = MOST_SLACK * gaps[gaps.size // 10] if gaps.size else 1.0
    return prices._replace(slack=float(slack + rounding), most_slack=float(most + rounding))
