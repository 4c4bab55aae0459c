"""The whole analysis of one network."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from subot.networks import descriptions
from subot.networks.inference import goodness
from subot.networks.inference.choice import choose_shape, linear_start
from subot.networks.inference.contest import contest
from subot.networks.inference.estimate import BetaEstimate, cost_curve, estimate, family_of
from subot.networks.inference.information import ResidualCost
from subot.networks.inference.permutation import keeps_self_links, permutation_test
from subot.networks.inference.prediction import ROUGH_TOLERANCE
from subot.networks.inference.saving import Saving
from subot.networks.links import Correction, link_table
from subot.networks.models.balance import NotConverged
from subot.networks.models.gravity import fit_gravity
from subot.networks.models.terms import Shape, ShapeName, Terms
from subot.networks.observed import Network
from subot.networks.profiles import CostProfile

Progress = Callable[[str], object]
REASONS_FOR_PAPER = ("asked_paper", "extreme", "not_beaten")


@dataclass(frozen=True)
class Analysis:
    """What `subot.analyze` finds. docs/networks.md describes the keys and columns."""

    estimate: BetaEstimate
    summary: dict[str, Any]
    links: pd.DataFrame = field(repr=False)
    cost_curve: pd.DataFrame = field(repr=False)
    shape_curve: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    cost_profile: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)


def analyze(
    observed: Any,
    cost: Any,
    *,
    model: Literal["auto", "paper", "gravity"] = "auto",
    shape: ShapeName | Literal["auto"] = "auto",
    covariates: Mapping[str, Any] | None = None,
    correction: Correction = "bh",
    alpha: float = 0.05,
    seed: int = 0,
    unstored: str | None = None,
    progress: Progress = lambda step: None,
) -> Analysis:
    """Estimate β, test β = 0, choose and judge a model, and validate and predict links.

    Parameters
    ----------
    observed, cost, unstored
        As for `estimate_beta`.
    model
        The ensemble that links are judged by. "auto" chooses on held-out links.
    shape, covariates
        Of the gravity model: how the cost acts, and further costs by name, each a matrix like
        `cost`. Either one makes "auto" choose that model.
    correction, alpha
        Benjamini–Hochberg ("bh") or "bonferroni", over the allowed observed links, and its level.
    seed
        Of the permutation test.
    progress
        Called with the name of each step as it starts.
    """
    if correction not in ("bh", "bonferroni") or not 0 < alpha < 1:
        raise ValueError("correction must be 'bh' or 'bonferroni', and alpha between 0 and 1")
    network = Network.of(observed, cost, covariates, unstored)
    reason = _asked(model, shape, network)
    profile = CostProfile(network)
    found, saving, curve, fit = _by_beta(network, profile, progress)

    progress("testing β = 0")
    informative = found.status != "uninformative"
    p_value, shuffles = permutation_test(network, seed) if informative else (math.nan, 0)

    progress("choosing the model")
    fit["overlap_gravity"] = None if math.isinf(found.beta) else _plain_gravity(network, profile)
    reason = reason or ("extreme" if math.isinf(found.beta) else "")
    choice = None if reason in REASONS_FOR_PAPER else choose_shape(network, shape)
    held_out = dict(choice.held_out) if choice else {}
    if choice and not reason:
        held_out["paper"], reason = contest(network, found, fit["paper_poor"], choice)

    if choice is None or reason in REASONS_FOR_PAPER:
        name, overlap = "paper", fit["overlap"]
        described = descriptions.by_paper(network, found.ensemble, fit["paper_poor"])
    else:
        progress("fitting the gravity model")
        found = replace(found, ensemble=replace(found.ensemble))  # frees its cached weights
        terms = Terms(choice.shape, network.cost, network.covariates)
        gravity = fit_gravity(network.flows, network.fitted, terms, choice.start)
        name, overlap = "gravity", profile.add("gravity", gravity.shares, gravity.total)
        described = descriptions.by_gravity_fit(network, gravity, choice, progress)

    progress("validating links")
    links = link_table(
        network, described.tests, described.tested, described.prediction, correction, alpha
    )
    summary = {
        **{
            key: getattr(found, key)
            for key in ("status", "beta_ml", "beta", "beta_hat", "stderr", "interval")
        },
        "shape": network.cost.shape,
        "total_flow": float(network.flows.sum()),
        "mst_share": found.ensemble.mst_share,
        "mean_cost": saving.described(network, described.variances),
        "test_beta_0": {"p_value": p_value, "shuffles": shuffles, "seed": seed}
        | {"keeps_self_links": keeps_self_links(network)},
        "fit": fit | {"poor": described.about["poor"]},
        "model": {"name": name, "reason": reason, "overlap": overlap, "held_out": held_out}
        | described.about
        | {"prediction": (described.prediction and described.prediction.about) or None},
        "links": {"allowed": int(np.isfinite(network.cost).sum()), "listed": len(links)}
        | {"tested": described.tested, "correction": correction, "alpha": alpha}
        | {key: int(links[key].sum()) for key in ("validated", "predicted", "extrapolated")},
    }
    return Analysis(found, summary, links, curve, described.shape_curve, profile.table())


def _asked(model: str, shape: str, network: Network) -> str:
    """Why the caller's options settle the model, if they do."""
    if model not in ("auto", "paper", "gravity"):
        raise ValueError(f"model must be 'auto', 'paper' or 'gravity', but is {model!r}")
    if shape not in ("auto", "linear", "log", "learnt"):
        raise ValueError(f"shape must be 'auto', 'linear', 'log' or 'learnt', but is {shape!r}")
    needs_gravity = shape != "auto" or bool(network.covariates)
    if model == "paper" and needs_gravity:
        raise ValueError(
            "the paper's model takes no shape and no covariates: use the gravity model"
        )
    if shape == "log":
        Shape.of("log", network.cost)  # refuses negative costs before the work
    return f"asked_{model}" if model != "auto" else "needs_gravity" if needs_gravity else ""


def _by_beta(
    network: Network, profile: CostProfile, progress: Progress
) -> tuple[BetaEstimate, Saving, pd.DataFrame, dict[str, Any]]:
    """All that rests on the paper's ensembles, whose matrices are freed on return."""
    progress("estimating β")
    family = family_of(network)
    null = family.at_zero
    residual_cost = ResidualCost.under(network.cost, null.weights)
    found = estimate(network, family, residual_cost)
    progress("finding the optimum")
    optimum = None if found.status == "uninformative" else family.at(math.inf)
    saving = Saving(network.mean_cost, null.mean_cost, optimum, residual_cost)
    progress("tracing the mean cost along β")
    curve = cost_curve(family, found)
    overlap = profile.add("paper", found.ensemble.weights)
    fit = {"overlap": overlap, "overlap_beta_0": profile.add("beta_0", null.weights)}
    return found, saving, curve, fit | goodness.of_paper(network, found.ensemble.weights, overlap)


def _plain_gravity(network: Network, profile: CostProfile) -> float | None:
    """The overlap of exponential gravity, which has the same constraints as the paper's model."""
    terms = Terms(Shape.of("linear", network.cost), network.cost, {})
    with suppress(NotConverged):
        start = linear_start(network, terms)
        fit = fit_gravity(network.flows, network.fitted, terms, start, ROUGH_TOLERANCE)
        return profile.add("exponential", fit.shares, fit.total)
    return None
