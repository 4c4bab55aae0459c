"""The share of the possible saving that a network makes, and its interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from subot.model.fit import Fit
from subot.networks.inference.estimate import Z_95
from subot.networks.inference.information import ResidualCost
from subot.networks.observed import Network


@dataclass(frozen=True)
class Saving:
    """Mean costs. `optimum` is None if every network with these strengths costs the same."""

    observed: float
    at_zero: float
    optimum: Fit | None
    residual_cost: ResidualCost

    def described(
        self, network: Network, variances: Callable[[slice], np.ndarray]
    ) -> dict[str, Any]:
        """`variances` gives those of the flows in some rows."""
        optimal, share, interval = self.at_zero, math.nan, (math.nan, math.nan)
        if self.optimum:
            optimal = self.optimum.mean_cost
            share = (self.at_zero - self.observed) / (self.at_zero - optimal)
            margin = Z_95 * self._spread(network, self.optimum, share, variances)
            margin /= (self.at_zero - optimal) * network.flows.sum()
            interval = float(share - margin), float(max(share, min(share + margin, 1)))
        return {
            "observed": self.observed,
            "beta_0": self.at_zero,
            "optimal": optimal,
            "optimised_share": share,
            "optimised_share_interval": interval,
        }

    def _spread(
        self, network: Network, optimum: Fit, share: float, variances: Callable[[slice], np.ndarray]
    ) -> float:
        """By the delta method, for independent links.

        More flow on a link raises the strengths, and so both ends of the scale. Against the cost at
        β = 0 it adds the link's residual cost, and against the optimum its reduced cost.
        """
        total = 0.0
        for rows, residual in self.residual_cost.chunks():
            reduced = network.cost[rows] + optimum.row_multipliers[rows, None]
            reduced += optimum.col_multipliers
            reduced[np.isinf(reduced)] = 0.0
            total += np.vdot(variances(rows), (share * reduced + (1 - share) * residual) ** 2)
        return math.sqrt(total)
