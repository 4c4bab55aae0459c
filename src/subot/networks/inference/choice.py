"""Chooses the ensemble, and the shape of the cost, on held-out links."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from subot.networks.inference.estimate import BetaEstimate, family_of
from subot.networks.inference.held_out import folds, manageable_part, overlap, sure_gain
from subot.networks.inference.prediction import ROUGH_TOLERANCE, by_rates
from subot.networks.models.balance import NotConverged
from subot.networks.models.gravity import fit_gravity
from subot.networks.models.terms import Shape, ShapeName, Terms
from subot.networks.observed import Network

STIFFNESSES = math.inf, 3e-2, 3e-4
SLIGHT = 0.002  # a difference in overlap that is not worth a further term
CAUTION = 3.0  # in standard errors


class Trial(NamedTuple):
    """One shape, on the manageable part of a network."""

    shape: Shape
    effects: np.ndarray
    overlap: float  # on the links that it was fitted to
    guesses: np.ndarray  # of held-out links


@dataclass(frozen=True)
class ShapeChoice:
    shape: Shape
    start: np.ndarray  # effects to start the whole fit from
    for_prediction: Shape
    held_out: dict[str, float] = field(default_factory=dict)  # overlap, by shape
    flows: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the held-out links
    guesses: np.ndarray = field(default_factory=lambda: np.empty(0))


def choose_shape(network: Network, wanted: ShapeName | Literal["auto"]) -> ShapeChoice:
    """The best on held-out links, among those that fit about as well as any unbent shape."""
    part, trials = manageable_part(network), []
    splits = list(folds(part))
    for shape in _candidates(network, wanted):
        with suppress(NotConverged):
            trials.append(_trial(part, splits, shape))
    if not trials:
        raise NotConverged("the gravity model did not converge with any shape")
    flows = np.concatenate([[], *(part.flows[split.unobserved] for split in splits)])
    known = ~np.isnan([trial.guesses for trial in trials]).any(axis=0)

    def held_out(trial: Trial) -> float:
        return overlap(trial.guesses[known], flows[known])

    def errors(trial: Trial) -> np.ndarray:
        return np.abs(trial.guesses - flows)[known]

    bar = max(
        (t.overlap - SLIGHT * len(t.shape.plain) for t in trials if not t.shape.knots.size),
        default=0.0,
    )
    best = max(
        (trial for trial in trials if trial.overlap >= bar),
        key=lambda trial: np.nan_to_num(held_out(trial)) - SLIGHT * (trial.shape.name == "learnt"),
    )
    # βC + γ ln C holds both plain shapes and seldom overfits, so it predicts unless beaten.
    both = next((trial for trial in trials if trial.shape.name == "learnt"), best)
    predictor = best if sure_gain(errors(best), errors(both), CAUTION) > 0 else both
    ranked = sorted(trials, key=lambda trial: (trial is best, np.nan_to_num(held_out(trial))))
    scores: dict[str, float] = {trial.shape.name: held_out(trial) for trial in ranked}
    guesses = np.where(known, best.guesses, np.nan)
    return ShapeChoice(best.shape, best.effects, predictor.shape, scores, flows, guesses)


def linear_start(network: Network, terms: Terms) -> np.ndarray | None:
    """The effects on a part of a large network, which save the whole fit most of its steps."""
    part = manageable_part(network)
    if part is network:
        return None
    own = Terms(terms.shape, part.cost, {})
    return fit_gravity(part.flows, part.fitted, own, tolerance=ROUGH_TOLERANCE).effects


def against_paper(
    network: Network, estimate: BetaEstimate, gravity: ShapeChoice
) -> tuple[float, bool]:
    """The held-out overlap of the paper's model, and whether gravity is clearly ahead of it.

    It may be ahead in the paper's own log-likelihood, or in the flow that it misplaces.
    """
    beta = estimate.ensemble.beta
    try:
        guesses = [
            by_rates(split, family_of(split).at(beta)).expected
            for split in folds(manageable_part(network))
        ]
    except (RuntimeError, ValueError):  # a fit that has not converged gives no score
        return math.nan, False
    both = np.array([np.concatenate([[], *guesses]), gravity.guesses])
    known = (both > 0).all(axis=0)
    both, flows = both[:, known], gravity.flows[known]
    losses = np.log(both) + flows / both, np.abs(both - flows)
    ahead = any(sure_gain(own, papers, CAUTION) > 0 for papers, own in losses)
    return overlap(both[0], flows), ahead


def _candidates(network: Network, wanted: str) -> list[Shape]:
    cost, shapes = network.cost, []
    if wanted in ("auto", "linear"):
        shapes.append(Shape.of("linear", cost))
    if wanted == "log" or (wanted == "auto" and cost.min() >= 0):
        shapes.append(Shape.of("log", cost))
    if wanted in ("auto", "learnt"):
        shapes += Shape.of("learnt", cost).bent(cost, network.flows, STIFFNESSES)
    return shapes


def _trial(network: Network, splits: list[Network], shape: Shape) -> Trial:
    terms = Terms(shape, network.cost, network.covariates)
    whole = fit_gravity(network.flows, network.fitted, terms, tolerance=ROUGH_TOLERANCE)
    guesses = [
        fit_gravity(split.flows, split.fitted, terms, whole.effects, ROUGH_TOLERANCE).predict(
            split.unobserved
        )
        for split in splits
    ]
    fitted = overlap(whole.shares * whole.total, network.flows)
    return Trial(shape, whole.effects, fitted, np.concatenate([[], *guesses]))
