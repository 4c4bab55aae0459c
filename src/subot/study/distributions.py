"""The distributions that a scenario can name.

A `quantile` maps uniform draws to the distribution's own, given L, in `xp`: numpy or torch.
"""

from types import ModuleType
from typing import Annotated, Any, Literal, Self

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

    def quantile(self, draws: Any, size: int, xp: ModuleType = np) -> Any:
        return (
            draws if (self.low, self.high) == (0, 1) else self.low + (self.high - self.low) * draws
        )


class SizeRoot(Section):
    """x^(1/log₂ L): Beta(log₂ L, 1), which keeps a finite gap between the least costs."""

    distribution: Literal["size_root"]

    def quantile(self, draws: Any, size: int, xp: ModuleType = np) -> Any:
        return draws ** float(1 / np.log2(size))


class Power(Section):
    """Density ∝ x^(a−1) on [0, 1]."""

    distribution: Literal["power"]
    a: PositiveFloat

    def quantile(self, draws: Any, size: int, xp: ModuleType = np) -> Any:
        return draws ** (1 / self.a)


class Exponential(Section):
    distribution: Literal["exponential"]
    mean: PositiveFloat = 1.0

    def quantile(self, draws: Any, size: int, xp: ModuleType = np) -> Any:
        return -self.mean * xp.log1p(-draws)


class LogNormal(Section):
    """Conditioned to lie above `minimum`."""

    distribution: Literal["lognormal"]
    mu: float = 0.0
    sigma: PositiveFloat = 1.0
    minimum: NonNegativeFloat = 0.0

    def quantile(self, draws: Any, size: int, xp: ModuleType = np) -> Any:
        from scipy import special

        kept = special.ndtr((self.mu - np.log(self.minimum)) / self.sigma) if self.minimum else 1.0
        ndtri = special.ndtri if xp is np else xp.special.ndtri
        return xp.exp(self.mu - self.sigma * ndtri(float(kept) * (1 - draws)))


class PowerLaw(Section):
    """Density ∝ x^(−exponent) above `minimum`."""

    distribution: Literal["powerlaw"]
    exponent: float = Field(gt=1)
    minimum: PositiveFloat = 1.0

    def quantile(self, draws: Any, size: int, xp: ModuleType = np) -> Any:
        return self.minimum * (1 - draws) ** (-1 / (self.exponent - 1))


class MatrixSums(Section):
    """Row and column sums of an L×L matrix drawn from U[0, high]: nearly Gaussian."""

    distribution: Literal["matrix_sums"]
    high: PositiveFloat = 1e-4


class Points(Section):
    """A power of the distance between points, each uniform in the unit box or on the unit torus."""

    distribution: Literal["points"]
    dimension: int = Field(default=2, ge=1, le=100, strict=True)
    power: float = Field(default=1.0, gt=0, le=16)
    space: Literal["box", "torus"] = "box"


Entrywise = Uniform | SizeRoot | Power | Exponential | LogNormal | PowerLaw


class Scenario(Section):
    cost: Annotated[Entrywise | Points, Field(discriminator="distribution")]
    strengths: Annotated[Entrywise | MatrixSums, Field(discriminator="distribution")]
