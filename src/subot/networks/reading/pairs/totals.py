"""Rows and columns that are the sum of the others, and so no nodes."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from subot.networks.reading.columns import is_total

ROUNDING = 0.005  # relative; published totals are rounded apart from their parts


def adds_up(total: np.ndarray, parts: np.ndarray) -> bool:
    return bool(np.abs(total - parts).sum() <= ROUNDING * total.sum() and total.any())


def find_totals(
    values: np.ndarray, origins: pd.Index, destinations: pd.Index, keep: Collection[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows and columns are totals. A node on both sides is one on both, or on neither."""
    known = np.nan_to_num(values, posinf=0, neginf=0) if np.isnan(values.sum()) else values
    named = set(filter(is_total, origins.union(destinations)))
    named -= {  # on both sides, `All Saints` is a place unless its sums show otherwise
        label for label in origins.intersection(destinations) if label.lower().startswith("all ")
    }
    rows, cols = _totals(known, origins, named, keep), _totals(known.T, destinations, named, keep)
    marks = []
    for labels, own, across, other in (
        (origins, rows, destinations, cols),
        (destinations, cols, origins, rows),
    ):
        found = [label for label in own if label in named or label not in across or label in other]
        marks.append(labels.isin(found))
    return marks[0], marks[1]


def _totals(
    values: np.ndarray, labels: pd.Index, named: Collection[str], keep: Collection[str]
) -> list[str]:
    """Among the rows, from the largest down."""
    sizes, rest = values.sum(axis=1), values.sum(axis=0)
    order = np.argsort(-sizes, kind="stable")[:50]
    is_left = np.ones(len(labels), bool)
    found = []
    for place in order:
        row, label = values[place], labels[place]
        is_left[place] = False
        if label in keep or is_left.sum() < 2:
            break
        if label in named:  # it may cover flows that the table withholds, or subtotals as well
            largest = values.max(axis=0, where=is_left[:, None], initial=0)
            is_sum = row[row >= largest].sum() >= 0.9 * max(row.sum(), largest.sum()) > 0
            is_sum = is_sum and row.sum() >= 0.45 * (rest - row).sum()
        else:
            is_sum = adds_up(row, rest - row) and _is_no_accident(values[is_left], label)
        if not is_sum:
            break
        found.append(label)
        rest = rest - row
    return found + _subtotals(values, labels, [*found, *keep])


def _is_no_accident(parts: np.ndarray, label: str) -> bool:
    """One coincidence suffices where there are few sums, or the rows are in proportion."""
    in_proportion = np.outer(parts.sum(axis=1), parts.sum(axis=0)) / parts.sum()
    sums = int(np.count_nonzero(np.count_nonzero(parts, axis=0) > 1))
    return not label or (sums >= 3 and not adds_up(parts, in_proportion))


def _subtotals(values: np.ndarray, labels: pd.Index, settled: Collection[str]) -> list[str]:
    """Rows such as `North total`, that are the sum of the rows just above or below."""
    named = [place for place, label in enumerate(labels) if is_total(label)]
    edges = [-1, *named, len(labels)]
    return [
        labels[place]
        for before, place, after in zip(edges, named, edges[2:], strict=False)
        if labels[place] not in settled
        and any(
            adds_up(values[place], run.sum(axis=0))
            for run in (values[before + 1 : place], values[place + 1 : after])
        )
    ]
