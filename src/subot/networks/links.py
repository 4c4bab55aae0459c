"""The table of links: validation of the observed ones, and prediction of the unobserved."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from subot.networks.inference.prediction import Prediction
from subot.networks.observed import Network

Correction = Literal["bh", "bonferroni"]

ALL_LISTED = 6000 * 6000  # pairs; a larger network's table leaves out the links with no flow


def listed_links(network: Network) -> np.ndarray:
    if network.cost.size <= ALL_LISTED:
        return np.isfinite(network.cost)
    return (network.flows > 0) | network.unobserved


def link_table(
    network: Network,
    tests: dict[str, np.ndarray],
    tested: int,
    prediction: Prediction | None,
    correction: Correction,
    alpha: float,
) -> pd.DataFrame:
    """`tests` has the listed links' `expected`, `p_value` and more. Its arrays are reused."""
    listed = listed_links(network)
    observed, unobserved = network.flows[listed], network.unobserved[listed]
    expected, p_values = tests.pop("expected"), tests.pop("p_value")
    extrapolated = np.zeros(observed.size, bool)
    if prediction:
        for column in observed, p_values, *tests.values():
            column[unobserved] = np.nan
        expected[unobserved], extrapolated[unobserved] = (
            prediction.expected,
            prediction.extrapolated,
        )
        for name, bound in ("predicted_low", prediction.low), ("predicted_high", prediction.high):
            tests[name] = np.full(observed.size, np.nan)
            tests[name][unobserved] = bound
    adjusted = _adjusted(p_values, tested, correction)
    ends = [
        index.astype(np.int32) if labels is None else pd.Categorical(labels.to_flat_index())[index]
        for index, labels in zip(
            listed.nonzero(), (network.row_labels, network.col_labels), strict=True
        )
    ]
    columns = {
        "origin": ends[0],
        "destination": ends[1],
        "cost": network.cost[listed],
        "observed": observed,
        "expected": expected,
        "p_value": p_values,
        "p_adjusted": adjusted,
        "validated": adjusted <= alpha,
        "predicted": unobserved,
        "extrapolated": extrapolated,
    }
    return pd.DataFrame(columns | tests, copy=False)


def _adjusted(p_values: np.ndarray, tested: int, correction: Correction) -> np.ndarray:
    """Over `tested` links. Those with p = 1, listed or not, only count toward the number."""
    adjusted, low = p_values.copy(), p_values < 1
    if correction == "bonferroni":
        adjusted[low] *= tested
    elif low.any():
        adjusted[low] = false_discovery_control(p_values[low]) * (tested / np.count_nonzero(low))
    return np.minimum(adjusted, 1, out=adjusted)
