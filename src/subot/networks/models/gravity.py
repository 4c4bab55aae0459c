"""The doubly constrained exponential gravity model, w = a_i b_j exp(−γC), for comparison."""

import warnings

import numpy as np

from subot.model.simplex import pot
from subot.networks.models.family import first_root
from subot.networks.observed import Network

LINK_VISITS = 3e10  # the budget of Sinkhorn's iterations, which crawl near the optimum
MOST_ITERATIONS = 100_000


class OutOfBudget(Exception):
    pass


def gravity_weights(network: Network, usable: np.ndarray) -> np.ndarray | None:
    """The gravity network with the observed strengths and mean cost, if Sinkhorn gets there."""
    live = np.ix_(usable.any(axis=1), usable.any(axis=0))
    balancer = _Balancer(network.flows[live], network.cost[live], usable[live])
    try:
        start = balancer.excess(0.0)
        if balancer.spread > 0 and abs(start) > 1e-9 * balancer.spread:
            sign = np.sign(start)
            balancer.excess(
                first_root(
                    lambda gamma: sign * balancer.excess(gamma), start / balancer.spread**2, 1e-4
                )
            )
    except OutOfBudget:
        return None
    weights = np.zeros(usable.shape)
    weights[live] = balancer.plan * network.flows.sum()
    return weights


class _Balancer:
    """Runs Sinkhorn at one γ after another, each from the node terms of the last."""

    def __init__(self, flows: np.ndarray, cost: np.ndarray, usable: np.ndarray) -> None:
        self._margins = flows.sum(axis=1) / flows.sum(), flows.sum(axis=0) / flows.sum()
        self._unusable, self._cost = ~usable, np.where(usable, cost, 0.0)
        for axis in 0, 1:
            self._cost -= self._cost.mean(axis=axis, keepdims=True, where=usable)
        self._observed = np.vdot(flows, self._cost) / flows.sum()
        self.spread = float(self._cost.std(where=usable))
        self._iterations = min(MOST_ITERATIONS, int(LINK_VISITS / cost.size))
        self._col_terms, self.plan = np.log(self._margins[1]), flows

    def excess(self, gamma: float) -> float:
        """The model's mean cost less the observed one."""
        exponent = gamma * self._cost - self._col_terms
        exponent[self._unusable] = np.inf
        exponent -= exponent.min(axis=1, keepdims=True)  # so that no row or column underflows
        col_least = exponent.min(axis=0)
        exponent -= col_least
        goal = 1e-6 * np.linalg.norm(self._margins[1])
        with warnings.catch_warnings(action="ignore"):
            self.plan, log = pot().sinkhorn(
                *self._margins, exponent, 1.0, numItermax=self._iterations, stopThr=goal, log=True
            )
        self._iterations -= log["niter"] + 1
        if self._iterations <= 0 or not (log["err"] and log["err"][-1] < goal):
            raise OutOfBudget
        self._col_terms += col_least + np.log(log["v"])
        return float(np.vdot(self.plan, self._cost) - self._observed)
