"""One realisation of a scenario: its strengths, and the recipe of its costs."""

from dataclasses import dataclass

import numpy as np

from subot.model.costs import RemadeCosts, row_chunks
from subot.model.problem import Problem
from subot.study.distributions import MatrixSums, Scenario
from subot.study.generator import stream_key, uniform_sums, uniforms
from subot.study.planning.resources import stores_costs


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

    def remade_costs(self) -> RemadeCosts:
        key, size, law = self.cost_key, self.size, self.scenario.cost
        return RemadeCosts(
            (size, size), lambda rows, cols: law.quantile(uniforms(key, size, rows, cols), size)
        )

    def cost_matrix(self) -> np.ndarray:
        costs = self.remade_costs()
        matrix = np.empty(costs.shape)
        for rows in row_chunks(costs.shape):
            matrix[rows] = costs.take(rows)
        return matrix

    def problem(self, row_strengths: np.ndarray, col_strengths: np.ndarray) -> Problem:
        costs = self.cost_matrix() if stores_costs(self.size) else self.remade_costs()
        return Problem.of(costs, row_strengths, col_strengths)

    def _key(self, purpose: str) -> np.uint64:
        return stream_key(self.name, self.size, self.seed, purpose)
