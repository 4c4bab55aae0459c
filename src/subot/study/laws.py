"""Finite-size laws y(L), and their least-squares fits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

SLOWEST_DECAY, FASTEST_DECAY = 1e-3, 5.0
PARAMETERS = ("y_inf", "a", "b")


def power(L: np.ndarray, a: float, b: float) -> np.ndarray:
    return a * L**b


def bounded(L: np.ndarray, y_inf: float, a: float, b: float) -> np.ndarray:
    return y_inf - a * L**-b


def logarithmic(L: np.ndarray, a: float, b: float) -> np.ndarray:
    """ln β̂_t, where β̂_t = a ln L + b."""
    return np.log(np.maximum(a * np.log(L) + b, 1e-9))


def _power_start(L: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    b, ln_a = np.polyfit(np.log(L), np.log(np.abs(y) + 1e-12), 1)
    return {"a": np.sign(y.mean()) * np.exp(ln_a), "b": b}


def _bounded_start(L: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    """Given b the law is linear, so scan b: its valley is too long to find from a blind start."""
    trials = []
    for b in np.geomspace(2 * SLOWEST_DECAY, FASTEST_DECAY / 2, 60):
        a, y_inf = np.polyfit(-((L / L[0]) ** -b), y, 1) * [L[0] ** b, 1]
        trials.append((np.square(bounded(L, y_inf, a, b) - y).sum(), y_inf, a, b))
    _, y_inf, a, b = min(trials)
    return {"y_inf": y_inf, "a": a, "b": {"value": b, "min": SLOWEST_DECAY, "max": FASTEST_DECAY}}


def _logarithmic_start(L: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    return dict(zip("ab", np.polyfit(np.log(L), np.exp(y), 1), strict=True))


@dataclass(frozen=True)
class Law:
    formula: Callable[..., np.ndarray]
    parameters: tuple[str, ...]
    start: Callable[[np.ndarray, np.ndarray], dict[str, Any]]

    def at(self, sizes: np.ndarray, fitted: Mapping[str, float]) -> np.ndarray:
        return self.formula(np.asarray(sizes, float), *(fitted[name] for name in self.parameters))


LAWS = {
    "power": Law(power, ("a", "b"), _power_start),
    "bounded": Law(bounded, ("y_inf", "a", "b"), _bounded_start),
    "logarithmic": Law(logarithmic, ("a", "b"), _logarithmic_start),
}


def fit_law(
    name: str, sizes: Any, values: Any, errors: Any = None, predict: Any = ()
) -> dict[str, Any]:
    """Fit a law, weighted by `errors` if they are given.

    The fit is `constrained` if it has a spare point, finite errors and, for the bounded law, a
    decay b that is two errors clear of zero. Otherwise its parameters are NaN. Parameter errors
    come from the residuals; a weighted fit's are never less than `errors` imply.
    """
    from lmfit import Model

    law, L, y = LAWS[name], np.asarray(sizes, float), np.asarray(values, float)
    row: dict[str, Any] = {"law": name, "points": len(y), "constrained": False}
    unknown = ["adj_r2", "chi2", "aicc", *(key + end for key in PARAMETERS for end in ("", "_err"))]
    row |= dict.fromkeys(unknown, np.nan)
    if len(predict):
        row["predicted"], row["predicted_err"] = np.full((2, len(predict)), np.nan)
    spare = len(y) - len(law.parameters)
    if spare < 1 or np.ptp(y) == 0:
        return row
    model, weights = Model(law.formula), None if errors is None else 1 / np.asarray(errors, float)
    with np.errstate(all="ignore"):
        result = model.fit(y, model.make_params(**law.start(L, y)), L=L, weights=weights)
    row["adj_r2"] = 1 - np.square(y - result.best_fit).sum() / spare / y.var(ddof=1)
    widen = 1.0
    if errors is not None:
        k = len(law.parameters)
        row["chi2"], widen = result.chisqr, max(1, result.redchi**-0.5)
        row["aicc"] = result.chisqr + 2 * k + 2 * k * (k + 1) / (spare - 1) if spare > 1 else np.nan
    spread = {key: widen * (result.params[key].stderr or np.nan) for key in law.parameters}
    decays = name != "bounded" or 2 * spread["b"] < result.params["b"].value < 0.99 * FASTEST_DECAY
    if result.success and np.isfinite(list(spread.values())).all() and decays:
        row["constrained"] = True
        for key, error in spread.items():
            row |= {key: result.params[key].value, f"{key}_err": error}
        if len(predict):
            row["predicted"] = law.at(predict, row)
            row["predicted_err"] = widen * result.eval_uncertainty(
                L=np.asarray(predict, float), dscale=1e-4
            )
    return row
