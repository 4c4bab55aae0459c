"""One realisation of a scenario: its strengths, and the recipe of its costs."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from subot.model.costs import RemadeCosts, row_chunks
from subot.model.metrics import Euclidean
from subot.model.recipe import Recipe
from subot.study.distributions import Entrywise, MatrixSums, Points, Scenario
from subot.study.generator import (
    states,
    stream_key,
    uniform_sums,
    uniform_tile,
    uniforms,
    uniforms_at,
)
from subot.study.planning.storage import stores_costs


@dataclass(frozen=True)
class IndependentDraws:
    """The formula of costs that are drawn one by one, each from the generator's state there."""

    law: Entrywise
    size: int

    def tile(self, of_rows: np.ndarray, of_cols: np.ndarray) -> np.ndarray:
        return self.law.quantile(uniform_tile(of_rows[0], of_cols[0]), self.size)

    def broadcast(self, of_rows: Any, of_cols: Any, xp: ModuleType) -> Any:
        return self.law.quantile(uniforms_at(of_rows[0] + of_cols[0], xp), self.size, xp)


@dataclass(frozen=True)
class Instance:
    name: str
    scenario: Scenario
    size: int
    seed: int

    @property
    def cost_key(self) -> np.uint64:
        return self._key("cost")

    def strengths(self) -> tuple[np.ndarray, np.ndarray]:
        law = self.scenario.strengths
        if isinstance(law, MatrixSums):
            rows, cols = uniform_sums(self._key("strengths"), self.size)
            return law.high * rows, law.high * cols
        draws = uniforms(self._key("strengths"), self.size, np.arange(2), np.arange(self.size))
        rows, cols = law.quantile(draws, self.size)
        return rows, cols * (rows.sum() / cols.sum())

    def recipe(self) -> Recipe:
        law, nodes = self.scenario.cost, np.arange(self.size)
        if isinstance(law, Points):
            places = uniforms(self.cost_key, self.size, np.arange(2 * law.dimension), nodes)
            period = 1.0 if law.space == "torus" else math.inf
            return Recipe(Euclidean(law.power, period), *np.split(places, 2))
        of_rows, of_cols = states(self.cost_key, self.size, nodes, nodes)
        return Recipe(IndependentDraws(law, self.size), of_rows[None], of_cols[None])

    def remade_costs(self) -> RemadeCosts:
        return RemadeCosts(self.recipe(), storable=stores_costs(self.size))

    def cost_matrix(self) -> np.ndarray:
        costs = self.remade_costs()
        matrix = np.empty(costs.shape)
        for rows in row_chunks(costs.shape):
            matrix[rows] = costs.take(rows)
        return matrix

    def _key(self, purpose: str) -> np.uint64:
        return stream_key(self.name, self.size, self.seed, purpose)
