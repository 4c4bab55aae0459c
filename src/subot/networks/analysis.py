"""The whole analysis of one network."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from subot.networks.inference.estimate import BetaEstimate, estimate, family_of
from subot.networks.inference.goodness import goodness
from subot.networks.inference.links import Correction, link_table
from subot.networks.inference.permutation import permutation_test
from subot.networks.models.family import Family
from subot.networks.models.gravity import gravity_weights
from subot.networks.observed import Network

CURVE_POINTS = 17


@dataclass(frozen=True)
class Analysis:
    """What `subot.analyze` finds. docs/networks.md describes the keys and columns."""

    estimate: BetaEstimate
    summary: dict[str, Any]
    links: pd.DataFrame = field(repr=False)
    cost_curve: pd.DataFrame = field(repr=False)


def analyze(
    observed: Any,
    cost: Any,
    *,
    correction: Correction = "bh",
    alpha: float = 0.05,
    seed: int = 0,
    progress: Callable[[str], object] = lambda step: None,
) -> Analysis:
    """Estimate β, test β = 0, judge the fit, and validate and predict links.

    Parameters
    ----------
    observed, cost
        As for `estimate_beta`.
    correction, alpha
        Benjamini–Hochberg ("bh") or "bonferroni", over the allowed observed links, and its level.
    seed
        Of the permutation test.
    progress
        Called with the name of each step as it starts.
    """
    if correction not in ("bh", "bonferroni") or not 0 < alpha < 1:
        raise ValueError("correction must be 'bh' or 'bonferroni', and alpha between 0 and 1")
    network = Network.of(observed, cost)
    progress("estimating β")
    family = family_of(network)
    found, information = estimate(network, family)
    if not network.unobserved.any():
        information = None  # only prediction needs its two matrices
    progress("finding the optimum")
    costs = _costs(network, family, found)
    progress("tracing the mean cost along β")
    curve = _cost_curve(family, found)
    null = family.at_zero.weights
    del family
    progress("testing β = 0")
    informative = found.status != "uninformative"
    p_value, shuffles = permutation_test(network, null, seed) if informative else (math.nan, 0)
    progress("fitting the gravity model")
    gravity = gravity_weights(network, null > 0) if not math.isinf(found.beta) else None
    fit = goodness(network, found.ensemble.weights, null, gravity)
    del gravity, null
    progress("validating links")
    links = link_table(network, found.ensemble, information, correction, alpha)
    summary = {
        **{
            name: getattr(found, name)
            for name in ("status", "beta_ml", "beta", "beta_hat", "stderr", "interval")
        },
        "shape": network.cost.shape,
        "total_flow": float(network.flows.sum()),
        "mst_share": found.ensemble.mst_share,
        "mean_cost": costs,
        "test_beta_0": {"p_value": p_value, "shuffles": shuffles, "seed": seed},
        "fit": fit,
        "links": {"allowed": len(links), "correction": correction, "alpha": alpha}
        | {name: int(links[name].sum()) for name in ("validated", "predicted", "extrapolated")},
    }
    return Analysis(found, summary, links, curve)


def _costs(network: Network, family: Family, found: BetaEstimate) -> dict[str, float]:
    """`optimised_share` is 0 at the β = 0 cost and 1 at the optimum."""
    observed, null = network.mean_cost, family.at_zero.mean_cost
    if found.status == "uninformative":
        return {"observed": observed, "beta_0": null, "optimal": null, "optimised_share": math.nan}
    optimal = family.at(math.inf).mean_cost
    share = (null - observed) / (null - optimal)
    return {"observed": observed, "beta_0": null, "optimal": optimal, "optimised_share": share}


def _cost_curve(family: Family, found: BetaEstimate) -> pd.DataFrame:
    """From β = 0 to a few times the estimate, on the estimate's side."""
    if found.status == "uninformative":
        reach = 0.0
    elif found.status == "finite":
        reach = 3 * max(abs(found.beta_ml), found.stderr)
    else:
        saving = abs(family.at_zero.mean_cost - found.ensemble.mean_cost)
        reach = 10 / (saving * family.problem.mean_weight)
    betas = np.unique(reach * np.linspace(0, 1, CURVE_POINTS) ** 2) * (
        -1 if found.beta_ml < 0 else 1
    )
    return pd.DataFrame({"beta": betas, "mean_cost": [family.at(beta).mean_cost for beta in betas]})
