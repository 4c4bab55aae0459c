"""Finite-size fits of the transition points."""

import numpy as np
import pandas as pd

from subot.study.analysis.laws import LAWS, fit_law

QUANTITIES = ("ln_beta_t", "m_t", "slope_max")
PAPERS_LARGEST = 4096


def papers_fits(transitions: pd.DataFrame) -> pd.DataFrame:
    """The paper's two laws for each quantity. It names no weights, so these fits have none."""
    rows = []
    for scenario, points in transitions.groupby("scenario", sort=False):
        for quantity in QUANTITIES:
            known = points.dropna(subset=quantity)
            for law in "power", "bounded":
                fitted = fit_law(
                    law, known["L"], known[quantity], known[f"{quantity}_err"], weighted=False
                )
                rows.append({"scenario": scenario, "quantity": quantity} | fitted)
    return pd.DataFrame(rows).drop(columns=["chi2", "aicc"])


def growing_fits(transitions: pd.DataFrame) -> pd.DataFrame:
    """All three laws of ln β̂_t, weighted, on the sizes up to each `L_max` in turn.

    `predicted_chi2` scores a fit on the `predicted_points` larger sizes that it has not seen,
    against the errors of those sizes and of the prediction. `predicted_miss` is measured minus
    predicted, at the largest size.
    """
    usable = transitions[transitions["ln_beta_t_err"] > 0]
    rows = []
    for largest in transitions["L"]:
        seen, unseen = usable[usable["L"] <= largest], usable[usable["L"] > largest]
        for law in LAWS:
            row = fit_law(
                law,
                seen["L"],
                seen["ln_beta_t"],
                seen["ln_beta_t_err"],
                weighted=True,
                predict=unseen["L"],
            )
            row |= {
                "predicted_points": len(unseen),
                "predicted_chi2": np.nan,
                "predicted_miss": np.nan,
            }
            if len(unseen):
                miss = unseen["ln_beta_t"].to_numpy() - row.pop("predicted")
                error = np.hypot(unseen["ln_beta_t_err"].to_numpy(), row.pop("predicted_err"))
                row |= {"predicted_chi2": np.square(miss / error).sum(), "predicted_miss": miss[-1]}
            rows.append({"L_max": largest} | row)
    return pd.DataFrame(rows)


def training_limit(sizes: pd.Series) -> int:
    """The largest size within the paper's range, on which the laws are fitted for prediction."""
    within = sizes[sizes <= PAPERS_LARGEST]
    return int(within.max() if len(within) else sizes.min())
