"""Estimates β from an observed network."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from subot.model.fit import Fit
from subot.model.problem import Problem
from subot.networks.inference.information import Information
from subot.networks.models.family import Family
from subot.networks.observed import Network

Z_95 = 1.959963984540054
NO_INFORMATION = 1e-11  # residual cost over cost, below which only rounding is left
AT_THE_LIMIT = 1e-8  # of the range of the mean cost

Status = Literal["finite", "optimal", "costliest", "uninformative"]


@dataclass(frozen=True)
class BetaEstimate:
    """How strongly a network follows its costs.

    Attributes
    ----------
    beta_ml
        The maximum of the likelihood. Negative if dear links are favoured.
    beta, beta_hat
        The same corrected for bias, and that times the mean weight.
    stderr, interval
        The standard error of `beta`, and its 95% interval.
    status
        "finite"; "optimal" or "costliest" if no network with these strengths is cheaper, or dearer
        (β is ±inf); "uninformative" if all such networks cost the same (β is NaN).
    ensemble
        The fit at `beta_ml`, or at β = 0 if the cost is uninformative.
    """

    beta_ml: float
    beta: float
    beta_hat: float
    stderr: float
    interval: tuple[float, float]
    status: Status
    ensemble: Fit = field(repr=False)


def estimate_beta(observed: Any, cost: Any) -> BetaEstimate:
    """Find the β at which the expected cost equals the observed cost, and correct it for bias.

    Parameters
    ----------
    observed
        N×M flows: an array, a data frame or a sparse array. NaN marks a link as unobserved.
    cost
        N×M costs, `inf` for a forbidden link. A data frame is matched to `observed` by label.
    """
    network = Network.of(observed, cost)
    return estimate(network, family_of(network))[0]


def family_of(network: Network) -> Family:
    return Family(
        Problem.of(network.fitted_cost, network.flows.sum(axis=1), network.flows.sum(axis=0))
    )


def estimate(network: Network, family: Family) -> tuple[BetaEstimate, Information | None]:
    """The estimate, and the information at its ensemble unless β is infinite."""
    null = family.at_zero
    information = Information.of(family.problem, network.cost, null.weights)
    if not is_informative(information, network.cost, null.weights):
        unknown = BetaEstimate(
            math.nan, math.nan, math.nan, math.inf, (-math.inf, math.inf), "uninformative", null
        )
        return unknown, information

    # Node terms cost the same in every network, and would only add rounding.
    residual_cost, observed = (
        information.residual_cost,
        np.vdot(network.flows, information.residual_cost),
    )

    def excess(fit: Fit) -> float:
        return float(np.vdot(fit.weights, residual_cost) - observed)

    sign, guess = math.copysign(1, excess(null)), excess(null) / information.about_beta
    del information
    if np.any((network.flows == 0) & (null.weights > 0)):  # an extreme network leaves links unused
        limit = family.at(sign * math.inf)
        if abs(excess(limit)) <= AT_THE_LIMIT * abs(excess(null) - excess(limit)):
            status: Status = "optimal" if sign > 0 else "costliest"
            return BetaEstimate(
                limit.beta,
                limit.beta,
                limit.beta,
                math.inf,
                (limit.beta, limit.beta),
                status,
                limit,
            ), None

    ensemble = family.where(lambda fit: sign * excess(fit), guess) if guess else null
    information = Information.of(family.problem, network.cost, ensemble.weights)
    beta, stderr = ensemble.beta - information.bias(ensemble.weights), information.about_beta**-0.5
    interval = beta - Z_95 * stderr, beta + Z_95 * stderr
    beta_hat = beta * family.problem.mean_weight
    return BetaEstimate(
        ensemble.beta, beta, beta_hat, stderr, interval, "finite", ensemble
    ), information


def is_informative(information: Information, cost: np.ndarray, weights: np.ndarray) -> bool:
    used = weights > 0
    return bool(
        np.abs(information.residual_cost[used]).max() > NO_INFORMATION * np.abs(cost[used]).max()
    )
