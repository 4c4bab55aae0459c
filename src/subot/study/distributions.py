"""The distributions that a scenario can name. Each maps uniform draws to its own, given L."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from subot.study.strict import Section


class Uniform(Section):
    distribution: Literal["uniform"]
    low: NonNegativeFloat = 0.0
    high: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high:
            raise ValueError("low must not exceed high")
        return self

    def quantile(self, draws: np.ndarray, size: int) -> np.ndarray:
        return (
            draws if (self.low, self.high) == (0, 1) else self.low + (self.high - self.low) * draws
        )


class SizeRoot(Section):
    """x^(1/log₂ L): Beta(log₂ L, 1), which keeps a finite gap between the least costs."""

    distribution: Literal["size_root"]

    def quantile(self, draws: np.ndarray, size: int) -> np.ndarray:
        return draws ** (1 / np.log2(size))


class Exponential(Section):
    distribution: Literal["exponential"]
    mean: PositiveFloat = 1.0

    def quantile(self, draws: np.ndarray, size: int) -> np.ndarray:
        return -self.mean * np.log1p(-draws)


class LogNormal(Section):
    """Conditioned to lie above `minimum`."""

    distribution: Literal["lognormal"]
    mu: float = 0.0
    sigma: PositiveFloat = 1.0
    minimum: NonNegativeFloat = 0.0

    def quantile(self, draws: np.ndarray, size: int) -> np.ndarray:
        from scipy.special import ndtr, ndtri

        kept = ndtr((self.mu - np.log(self.minimum)) / self.sigma) if self.minimum else 1.0
        return np.exp(self.mu - self.sigma * ndtri(kept * (1 - draws)))


class PowerLaw(Section):
    """Density ∝ x^(−exponent) above `minimum`."""

    distribution: Literal["powerlaw"]
    exponent: float = Field(gt=1)
    minimum: PositiveFloat = 1.0

    def quantile(self, draws: np.ndarray, size: int) -> np.ndarray:
        return self.minimum * (1 - draws) ** (-1 / (self.exponent - 1))


class MatrixSums(Section):
    """Row and column sums of an L×L matrix drawn from U[0, high]: nearly Gaussian."""

    distribution: Literal["matrix_sums"]
    high: PositiveFloat = 1e-4


Entrywise = Uniform | SizeRoot | Exponential | LogNormal | PowerLaw


class Scenario(Section):
    cost: Annotated[Entrywise, Field(discriminator="distribution")]
    strengths: Annotated[Entrywise | MatrixSums, Field(discriminator="distribution")]
