"""Sorts the rows into groups that see the columns alike.

The far links' Hessian is modelled by one profile over the columns for each group. Rows differ
through their strengths, and through the geometry of the costs if there is any.
"""

import numpy as np

ROWS_PER_GROUP = 64
MOST_GROUPS = 16
SAMPLED_COLUMNS = 24


def group_rows(sample: np.ndarray, strengths: np.ndarray) -> list[np.ndarray]:
    """Halve the rows again and again, each time along the feature that varies most.

    `sample` holds every row's costs to a few columns.
    """
    groups = [np.arange(strengths.size)]
    wanted = min(MOST_GROUPS, strengths.size // ROWS_PER_GROUP)
    if wanted < 2:
        return groups
    features = np.vstack((np.log(strengths), _geometry(sample)))
    while 2 * len(groups) <= wanted:
        groups = [half for rows in groups for half in _halve(rows, features[:, rows])]
    return [np.sort(rows) for rows in groups]


def _halve(rows: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    middle = rows.size // 2
    order = rows[np.argpartition(features[features.var(axis=1).argmax()], middle)]
    return order[:middle], order[middle:]


def _geometry(sample: np.ndarray) -> np.ndarray:
    """The rows' coordinates along those principal axes of the costs that stand above noise."""
    allowed = np.isfinite(sample)
    if not allowed.all():
        sample = np.where(allowed, sample, sample.max(where=allowed, initial=0.0))
    centred = sample - sample.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    clear = variances > max(4 * np.median(variances), 1e-3 * variances[-1])
    return (centred @ axes[:, clear]).T / np.sqrt(variances[-1])


def group_of_each_row(groups: list[np.ndarray]) -> np.ndarray:
    group = np.empty(sum(map(len, groups)), np.uint32)
    for number, rows in enumerate(groups):
        group[rows] = number
    return group
