"""The rows of the page's table of links."""

import math
from typing import Any

import numpy as np
import pandas as pd

from subot.networks.report.digest import SIDES, Digest
from subot.networks.report.labels import shortened

LONGEST_NAME = 200
DIGITS = {
    "cost": 6,
    "observed": 12,
    "expected": 5,
    "p_value": 3,
    "p_adjusted": 3,
    "predicted_low": 4,
    "predicted_high": 4,
}


def link_rows(digest: Digest) -> dict[str, Any]:
    """By column, in the order of evidence. Ends are places in lists of [name, label]."""
    observed = pd.concat([digest.ranked, digest.largest])
    observed = observed[~observed.index.duplicated()]
    order = np.lexsort((observed["expected"] - observed["observed"], observed["p_value"]))
    links = pd.concat([observed.take(order), digest.predicted])
    verdicts = np.select([links[k] for k in ("extrapolated", "predicted", "validated")], [3, 2, 1])
    columns: dict[str, Any] = {"verdict": verdicts.tolist()}
    for side in SIDES:
        places, labels = links[side].factorize(use_na_sentinel=False)
        columns[side] = places.tolist()
        columns[f"{side}s"] = [
            _node(name, str(label))
            for name, label in zip(digest.node_names(side, labels), labels, strict=True)
        ]
    for name in [name for name in DIGITS if name in links]:
        columns[name] = [_rounded(value, DIGITS[name]) for value in links[name].tolist()]
    return columns


def _node(name: str, label: str) -> list[str]:
    is_told = name == label or name.startswith(f"{label}: ")
    return [shortened(name, LONGEST_NAME), "" if is_told else shortened(label, LONGEST_NAME)]


def _rounded(value: float, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else None
