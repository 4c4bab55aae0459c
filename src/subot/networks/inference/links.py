"""The table of links: validation of the observed ones, and prediction of the unobserved."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import erfcx
from scipy.stats import false_discovery_control

from subot.model.fit import Fit
from subot.networks.inference.information import Information
from subot.networks.observed import Network

Correction = Literal["bh", "bonferroni"]


def link_table(
    network: Network,
    ensemble: Fit,
    information: Information | None,
    correction: Correction,
    alpha: float,
) -> pd.DataFrame:
    """A row for each allowed link. `p_value` is the chance of so much flow or more, exp(−x/w)."""
    allowed = np.isfinite(network.cost)
    observed, expected, unobserved = (
        matrix[allowed] for matrix in (network.flows, ensemble.weights, network.unobserved)
    )
    p_values = np.exp(
        -np.divide(observed, expected, out=np.zeros_like(observed), where=expected > 0)
    )
    adjusted = np.full(p_values.size, np.nan)
    tested = p_values[~unobserved]
    adjusted[~unobserved] = (
        false_discovery_control(tested)
        if correction == "bh"
        else np.minimum(tested * tested.size, 1)
    )
    extrapolated = np.zeros(p_values.size, bool)
    if unobserved.any():
        observed[unobserved] = p_values[unobserved] = np.nan
        expected[unobserved], extrapolated[unobserved] = predict(network, ensemble, information)
    ends = [
        index.astype(np.int32) if labels is None else pd.Categorical(labels.to_flat_index())[index]
        for index, labels in zip(
            allowed.nonzero(), (network.row_labels, network.col_labels), strict=True
        )
    ]
    columns = {
        "origin": ends[0],
        "destination": ends[1],
        "cost": network.cost[allowed],
        "observed": observed,
        "expected": expected,
        "p_value": p_values,
        "p_adjusted": adjusted,
        "validated": adjusted <= alpha,
        "predicted": unobserved,
        "extrapolated": extrapolated,
    }
    return pd.DataFrame(columns, copy=False)


def predict(
    network: Network, ensemble: Fit, information: Information | None
) -> tuple[np.ndarray, np.ndarray]:
    """The unobserved links' expected weights, and whether their fitted rates are not positive.

    Nothing keeps the rate βC + t + θ of a link outside the fit above zero. So take it as normal,
    with its standard error, and use its mean given that it is positive. A rate well above zero
    stays as it is. The weight is zero at a node with no observed flow, and NaN where the fit
    does not fix the rate: between separate blocks, or at infinite β.
    """
    rows, cols = network.unobserved.nonzero()
    if information is None:
        return np.full(rows.size, np.nan), np.zeros(rows.size, bool)
    rates = (
        ensemble.beta * network.cost[rows, cols]
        + ensemble.row_multipliers[rows]
        + ensemble.col_multipliers[cols]
    )
    variance = information.rate_variance[rows, cols]
    if ensemble.beta:
        variance += information.residual_cost[rows, cols] ** 2 / information.about_beta
    spread = np.sqrt(variance)
    positive = rates + spread * np.sqrt(2 / np.pi) / erfcx(-rates / spread / np.sqrt(2))
    return np.where(np.isinf(rates), 0.0, 1 / positive), (rates <= 0) & ~np.isnan(variance)
