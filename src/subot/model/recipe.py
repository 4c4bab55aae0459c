"""Costs as a formula of a few numbers for each node, so that any of them can be remade anywhere."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, Protocol

import numpy as np


class Formula(Protocol):
    """A cost from the numbers of its row and of its column, which lie along the first axis."""

    def tile(self, of_rows: np.ndarray, of_cols: np.ndarray) -> np.ndarray:
        """The cost from every row to every column, made fast on the CPU."""

    def broadcast(self, of_rows: Any, of_cols: Any, xp: ModuleType) -> Any:
        """The same costs by the array operations of `xp`, which is numpy or torch.

        numpy gives the bits of `tile`. So does torch, but for the last ones of a function such
        as pow, which each library rounds in its own way.
        """


@dataclass(frozen=True, eq=False)
class Recipe:
    formula: Formula
    row_data: np.ndarray  # a column for each row of the costs
    col_data: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return self.row_data.shape[1], self.col_data.shape[1]

    def __call__(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The costs from each of `rows` to each of `cols`."""
        return self.formula.tile(*self._data_of(rows, cols))

    def entries(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The costs of a list of links, from `rows[k]` to `cols[k]`."""
        return self.formula.broadcast(*self._data_of(rows, cols), np)

    def among(self, rows: np.ndarray, cols: np.ndarray) -> "Recipe":
        return Recipe(self.formula, *self._data_of(rows, cols))

    def _data_of(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.row_data.take(rows, axis=1), self.col_data.take(cols, axis=1)
