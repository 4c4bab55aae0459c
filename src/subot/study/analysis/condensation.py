"""What a scenario's distributions imply for L → ∞. docs/model.md gives the mean-field arguments.

The limit curve is a function of b = β̂ / scale, where the scale is β̂_c = E[1/(C − C_min)] if that
is finite, and ρ ln L if costs have a finite density ρ at C_min.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, assert_never

import numpy as np
import pandas as pd
from scipy import special
from scipy.integrate import cumulative_trapezoid, quad

from subot.study.analysis.curves import spline
from subot.study.distributions import (
    Entrywise,
    Exponential,
    LogNormal,
    MatrixSums,
    Points,
    Power,
    PowerLaw,
    Scenario,
    SizeRoot,
    Uniform,
)

FINITE, LOGARITHMIC, FASTER, NO_TRANSITION = "finite", "logarithmic", "faster", "none"
LN_B = np.arange(-300, 401) / 50  # where the limit curves are tabulated
LOGITS = np.linspace(-30, 30, 60_001)  # of the strengths' quantiles: far out into both tails


class CheapEnd(NamedTuple):
    """What the cheapest costs decide."""

    growth: str  # of β̂_t with L
    mean_inverse_gap: float = math.inf
    density: float = math.nan


def cheap_end(cost: Entrywise | Points) -> CheapEnd:
    match cost:
        case Uniform() if cost.low == cost.high:
            return CheapEnd(NO_TRANSITION)
        case Uniform():
            return CheapEnd(LOGARITHMIC, density=1 / (cost.high - cost.low))
        case Exponential():
            return CheapEnd(LOGARITHMIC, density=1 / cost.mean)
        case PowerLaw():
            return CheapEnd(LOGARITHMIC, density=(cost.exponent - 1) / cost.minimum)
        case LogNormal() if cost.minimum:
            # The normal's hazard, by erfcx so that a cut far in a tail keeps its digits.
            cut = (math.log(cost.minimum) - cost.mu) / cost.sigma
            hazard = math.sqrt(2 / math.pi) / special.erfcx(cut / math.sqrt(2))
            return CheapEnd(LOGARITHMIC, density=hazard / (cost.sigma * cost.minimum))
        case LogNormal():
            with np.errstate(over="ignore"):
                return CheapEnd(FINITE, np.exp(cost.sigma**2 / 2 - cost.mu))
        case SizeRoot():  # nearly all costs tend to 1, and the least of a row to ½
            return CheapEnd(FINITE, 2.0)
        case Power() if cost.a > 1:
            return CheapEnd(FINITE, cost.a / (cost.a - 1))
        case Power():
            return CheapEnd(LOGARITHMIC, density=1.0) if cost.a == 1 else CheapEnd(FASTER)
        case Points() if cost.power < cost.dimension:
            return CheapEnd(FINITE, _mean_inverse_distance(cost))
        case Points() if cost.power == cost.dimension:
            unit_ball = math.pi ** (cost.dimension / 2) / math.gamma(cost.dimension / 2 + 1)
            return CheapEnd(LOGARITHMIC, density=unit_ball)
        case Points():
            return CheapEnd(FASTER)
    assert_never(cost)


def _mean_inverse_distance(points: Points) -> float:
    """E[r^(−p)] = ∫ t^(p/2 − 1) E[exp(−t r²)] dt / Γ(p/2), where the mean splits by axis."""

    def one_axis(t: float) -> float:
        if points.space == "torus":
            return math.sqrt(math.pi / t) * math.erf(math.sqrt(t) / 2)
        return math.sqrt(math.pi / t) * math.erf(math.sqrt(t)) + math.expm1(-t) / t

    def near(t: float) -> float:
        return one_axis(t) ** points.dimension if t else 1.0

    def far(inverse: float) -> float:
        scaled = one_axis(1 / inverse) / math.sqrt(inverse) if inverse else math.sqrt(math.pi)
        return scaled**points.dimension

    def moment(part: Callable[[float], float], power: float) -> float:
        """∫₀¹ t^power part(t) dt. A singular power is left to quad, as a weight."""
        weight: dict[str, Any] = {"weight": "alg", "wvar": (min(power, 0), 0)}
        return quad(lambda t: t ** max(power, 0) * part(t), 0, 1, epsabs=0, **weight)[0]

    half, spare = points.power / 2, (points.dimension - points.power) / 2
    return (moment(near, half - 1) + moment(far, spare - 1)) / math.gamma(half)


def tend_to_equal(strengths: Entrywise | MatrixSums) -> bool:
    if isinstance(strengths, Uniform):
        return strengths.low == strengths.high
    return isinstance(strengths, MatrixSums | SizeRoot)


def objection(scenario: Scenario) -> str:
    """Why the theory gives the scenario no limit curve, or nothing if it gives one."""
    cost, strengths = scenario.cost, scenario.strengths
    growth = cheap_end(cost).growth
    if growth == NO_TRANSITION:
        return "all costs are equal"
    if growth == FASTER:
        return "the density of costs diverges at their least"
    if isinstance(cost, Points) and cost.dimension == cost.power == 1:
        return "on a line many plans tie, so the weight does not end on a tree"
    if isinstance(cost, Points) and cost.space == "box":
        return "in a box, nodes near the walls see other costs than the rest"
    if tend_to_equal(strengths):
        return ""
    if growth == FINITE or isinstance(cost, Points):
        return "uneven strengths need independent costs with a finite density at their least"
    if isinstance(strengths, PowerLaw) and strengths.exponent <= 2:
        return "the strengths have no mean"
    return ""


def predict(name: str, scenario: Scenario) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row of what the theory says, and its limit curve. Where it does not apply, NaN."""
    reason, strengths = objection(scenario), scenario.strengths
    shares, peak = np.full(LN_B.size, np.nan), (math.nan, math.nan, math.nan)
    if not reason and tend_to_equal(strengths):
        shares, peak = 1 - np.exp(-np.maximum(LN_B, 0)), (0.0, 0.0, 1.0)
    elif not reason:
        assert not isinstance(strengths, MatrixSums)
        shares, peak = _hubs_first(strengths)
    end = cheap_end(scenario.cost)
    row = {"scenario": name, **end._asdict(), "applies": not reason, "reason": reason}
    row["ln_beta_t"] = math.nan if reason else math.log(end.mean_inverse_gap)
    row |= dict(zip(("ln_b_t", "m_t", "slope_max"), peak, strict=True))
    curve = pd.DataFrame({"scenario": name, "ln_b": LN_B, "m_mst": shares})
    return pd.DataFrame([row]), curve.dropna()


def _hubs_first(strengths: Entrywise) -> tuple[np.ndarray, tuple[float, float, float]]:
    """The limit curve and its steepest point, for uneven strengths S scaled to mean 1.

    All above a level s condenses, where 1/b = ∫₀ˢ ds/P(S > s). So m_MST = 1 − ∫₀ˢ P(S > s) ds, and
    its slope against ln b is P(S > s)²/b.
    """
    levels, above = strengths.quantile(special.expit(LOGITS), 2), special.expit(-LOGITS)
    inverse_b = levels[0] + cumulative_trapezoid(1 / above, levels, initial=0)
    spread = levels[0] + cumulative_trapezoid(above, levels, initial=0)
    mean = spread[-1]
    if isinstance(strengths, PowerLaw):  # its tail can hold mass beyond any quantile
        mean = strengths.minimum * (strengths.exponent - 1) / (strengths.exponent - 2)
    inverse_b, spread = (np.append(0, values / mean) for values in (inverse_b, spread))
    slopes = np.append(1, above) ** 2 * inverse_b
    top = slopes.argmax()
    shares = 1 - np.interp(np.exp(-LN_B), inverse_b, spread)
    return shares, (-math.log(inverse_b[top]), 1 - spread[top], slopes[top])


def ln_scale(theory: pd.Series, size: Any) -> Any:
    """ln β̂ − ln b at a size, given the row from `predict`."""
    if theory["growth"] == FINITE:
        return math.log(theory["mean_inverse_gap"])
    return np.log(theory["density"] * np.log(size))


def gaps(curves: pd.DataFrame, theory: pd.Series, limit: pd.DataFrame) -> pd.Series:
    """For each size, the greatest distance of m_MST from the limit curve, within the β grid."""
    found = {}
    for size, curve in curves.groupby("L"):
        grid = curve["ln_beta_hat"].to_numpy() - ln_scale(theory, size)
        inside = limit[limit["ln_b"].between(grid[0], grid[-1])]
        measured = spline(grid, curve["m_mst"].to_numpy())(inside["ln_b"].to_numpy())
        found[size] = (measured - inside["m_mst"]).abs().max()
    return pd.Series(found)
