"""The nodes that other files must cover, and how a file with no labels is matched to them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from subot.networks.reading.labels import numbered
from subot.networks.reading.request import Source


@dataclass(frozen=True)
class Side:
    """The origins or the destinations, as their own file gives them."""

    labels: pd.Index
    ordered: bool  # whether their order is the file's, as in a matrix
    labelled: bool = True  # if not, they are 0, 1, 2, …

    def labels_for(self, size: int, source: Source) -> pd.Index:
        """Of the rows of a file that has no labels."""
        from_zero, from_one = numbered(size), numbered(size, 1)
        if not self.labelled or ("0" in self.labels and self.labels.isin(from_zero).all()):
            return from_zero
        if self.ordered and size == len(self.labels):
            source.note("it has no labels, so its nodes were taken to be in the same order")
            return self.labels
        if str(size) in self.labels and self.labels.isin(from_one).all():
            source.note("it has no labels, so its nodes were taken to be 1, 2, 3, …")
            return from_one
        source.note("it has no labels, so its nodes were taken to be 0, 1, 2, …")
        return from_zero

    def takes_labels(self, labels: pd.Index) -> bool:
        """Whether nodes with no labels can only be these, in their order."""
        is_new = not self.labelled and not self.labels.isin(labels).all()
        return is_new and len(labels) == len(self.labels) and labels.is_unique


def self_links(rows: pd.Index, cols: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    places = cols.get_indexer(rows)
    return np.flatnonzero(places >= 0), places[places >= 0]
