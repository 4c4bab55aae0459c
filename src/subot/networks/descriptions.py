"""A network as each ensemble describes it, in one form for the link table and the summary."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from subot.model.fit import Fit
from subot.networks.inference import goodness
from subot.networks.inference.choice import ShapeChoice
from subot.networks.inference.effects import robust_covariance, shape_curve, term_table
from subot.networks.inference.leave_out import LeaveOut
from subot.networks.inference.prediction import Prediction, by_gravity, by_rates
from subot.networks.links import listed_links
from subot.networks.models.curvature import Curvature
from subot.networks.models.gravity import Gravity
from subot.networks.models.scatter import Scatter
from subot.networks.observed import Network


@dataclass(frozen=True)
class Description:
    about: dict[str, Any]  # for the summary's `model`
    tests: dict[str, np.ndarray]  # columns of the link table
    tested: int  # links
    prediction: Prediction | None
    variances: Callable[[slice], np.ndarray]  # of the flows in some rows
    shape_curve: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["cost", "effect", "stderr"], dtype=float)
    )


def by_paper(network: Network, ensemble: Fit, poor: bool) -> Description:
    """A link's p-value is the chance of so much flow or more, exp(−x/w)."""
    listed, weights = listed_links(network), ensemble.weights
    observed, expected = network.flows[listed], weights[listed]
    p_values = np.exp(-np.divide(observed, expected, np.zeros_like(observed), where=expected > 0))
    about: dict[str, Any] = {
        "shape": None,
        "terms": [],
        "separated_links": 0,
        "scatter": {"law": "exponential"},
        "tail_share": goodness.tail_share(p_values, network.fitted_links),
        "poor": poor,
    }

    def variances(rows: slice) -> np.ndarray:
        return (network.flows[rows] - weights[rows] if poor else weights[rows]) ** 2

    prediction = by_rates(network, ensemble) if network.unobserved.any() else None
    tests = {"expected": expected, "p_value": p_values}
    return Description(about, tests, network.fitted_links, prediction, variances)


def by_gravity_fit(
    network: Network, fit: Gravity, choice: ShapeChoice, progress: Callable[[str], object]
) -> Description:
    """A link's p-value is the chance of so much flow or more, given that it has any."""
    covariance = robust_covariance(fit, Curvature(fit.shares, fit.terms), network.flows)
    progress("testing each link against the fit without it")
    listed, fitted = listed_links(network), network.fitted_links
    leave_out = LeaveOut(fit, network.flows)
    scatter, (without, p_values) = leave_out.scatter, leave_out.tests(*listed.nonzero())
    del leave_out
    prediction = None
    if network.unobserved.any():
        progress("predicting unobserved links")
        prediction = by_gravity(network, choice.for_prediction, scatter)
    tail = goodness.tail_share(p_values, fitted)
    about = {
        "shape": fit.terms.shape.name,
        "terms": term_table(fit, covariance),
        "separated_links": fit.separated,
        "scatter": _law(scatter),
        "tail_share": tail,
        "poor": goodness.tail_is_heavy(tail, fitted),
    }
    tests = {
        "expected": fit.total * fit.shares[listed],
        "p_value": p_values,
        "expected_without": without,
    }
    return Description(
        about,
        tests,
        int(np.count_nonzero(network.flows)),
        prediction,
        lambda rows: scatter.variance(fit.total * fit.shares[rows]),
        shape_curve(fit, covariance, network.flows),
    )


def _law(scatter: Scatter) -> dict[str, Any]:
    law = {
        "law": "negative binomial" if scatter.unit else "gamma",
        "unit": scatter.unit,
        "phi": math.exp(scatter.ln_spread) * scatter.typical ** (2 - scatter.power),
        "power": scatter.power,
    }
    if math.isinf(scatter.ln_presence):
        return law
    rate = math.exp(scatter.ln_presence) / scatter.typical**scatter.presence_power
    return law | {
        "law": f"{law['law']} with zeros",
        "zero_rate": rate,
        "zero_power": scatter.presence_power,
    }
