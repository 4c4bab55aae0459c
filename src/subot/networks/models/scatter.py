"""How flows scatter about their means μ, fitted by maximum likelihood at fixed means.

Counts are negative binomial, with variance μ + φμ^p. Other flows are zero with a chance
exp(−aμ^q), and otherwise gamma, with variance φμ^p. Neither depends on the unit of flow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats
from scipy.optimize import minimize

MOST_DIVISOR, MOST_UNITS, WHOLE = 1000, 1e9, 1e-6
SAMPLED_LINKS = 20_000  # of each kind
SHAPES = 1e-200, 1e6  # of the gamma: a scatter under 0.1% is rounding
BOUNDS = [(-14.0, 14.0), (1.0, 2.0)]  # ln φμ^(p − 2) at a typical flow, and p
ZERO_BOUNDS = [(-20.0, 20.0), (0.0, 2.0)]  # ln a, and q


def counting_unit(flows: np.ndarray) -> float | None:
    """The unit of which these positive flows are whole multiples, such as 1 or 0.1, if any."""
    least = flows.min()
    units = least / np.arange(1, MOST_DIVISOR + 1)
    units = units[flows.max() / units <= MOST_UNITS]
    some = flows[:: 1 + flows.size // 100]
    for unit in units[_whole(some / units[:, None]).all(axis=1)][:3]:
        if _whole(flows / unit).all():
            return float(unit)
    return None


def sampled_links(used: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and weights of enough links to fit a scatter on, with and without flow."""
    rng, places, weights = np.random.default_rng(0), [], []
    for kind in among & used, among & ~used:
        links = np.flatnonzero(kind)
        taken = min(links.size, SAMPLED_LINKS)
        places.append(np.sort(rng.choice(links, taken, replace=False)))
        weights.append(np.full(taken, links.size / max(taken, 1)))
    rows, cols = np.unravel_index(np.concatenate(places), used.shape)
    return rows, cols, np.concatenate(weights)


def _whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.rint(values)) < WHOLE


@dataclass(frozen=True)
class Scatter:
    unit: float | None  # of counts
    typical: float  # the mean at which the parameters are stated
    ln_spread: float = 0.0
    power: float = 1.5
    ln_presence: float = math.inf
    presence_power: float = 0.5

    @staticmethod
    def fitted(
        flows: np.ndarray,
        means: np.ndarray,
        weights: np.ndarray,
        unit: float | None,
        widening: np.ndarray | float = 1.0,
    ) -> "Scatter":
        """`means` are positive. `weights` say how many links each one stands for.

        `widening` is the factor by which error in a mean adds to that link's scatter.
        """
        used, shares = flows > 0, weights / weights.sum()
        widening = np.broadcast_to(widening, flows.shape)
        law = Scatter(unit, math.exp(np.average(np.log(flows[used]), weights=weights[used])))
        if unit is None and not used.all():
            level = np.log(means / law.typical)

            def zero_loss(point: np.ndarray) -> float:
                rate = np.exp(np.clip(point[0] + point[1] * level, -300, 300))
                return float(shares @ np.where(used, -np.log(-np.expm1(-rate)), rate))

            a, q = _least(zero_loss, [0.0, 0.5], ZERO_BOUNDS)
            law = replace(law, ln_presence=a, presence_power=q)
        if unit is None:
            flows, means, shares, widening = (v[used] for v in (flows, means, shares, widening))

        def loss(point: np.ndarray) -> float:
            trial = replace(law, ln_spread=point[0], power=point[1])
            return -float(shares @ trial._log_likelihood(flows, means, widening))

        spread, power = _least(loss, [0.0, 1.5], BOUNDS)
        return replace(law, ln_spread=spread, power=power)

    def presence(self, means: np.ndarray) -> np.ndarray | float:
        """The chance that a continuous flow is not zero. The law of counts has its own zeros."""
        if math.isinf(self.ln_presence):
            return 1.0
        rate = math.exp(self.ln_presence) * (means / self.typical) ** self.presence_power
        return -np.expm1(-np.maximum(rate, 1e-300))

    def shape(self, means: np.ndarray) -> np.ndarray:
        """Of the gamma law: that of a positive flow, or of a count's Poisson rate."""
        level = np.maximum(means / self.presence(means) / self.typical, 1e-300)
        return np.exp(np.clip((2 - self.power) * np.log(level) - self.ln_spread, *np.log(SHAPES)))

    def variance(self, means: np.ndarray) -> np.ndarray:
        if_present = means / self.presence(means)
        return means * ((self.unit or 0) + if_present / self.shape(means) + (if_present - means))

    def tail(self, flows: np.ndarray, means: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        """The chance of these flows or more on a link in use, if ln μ has the variance `doubt`.

        A flow over an estimate of its mean is then a ratio of two gamma variables. A count's
        Poisson noise joins the second, which is exact where there is no doubt.
        """
        shape = self.shape(means)
        scale = means / self.presence(means) / shape

        def beyond(flows: np.ndarray | float) -> np.ndarray:
            against = 1 / np.maximum(doubt + (self.unit / flows if self.unit else 0), 1e-9)
            odds = scale * against / flows
            return special.betainc(against, shape, odds / (1 + odds))

        if not self.unit:
            return beyond(flows)
        in_use = np.maximum(beyond(self.unit), 1e-300)
        return np.where(flows > 1.5 * self.unit, np.minimum(beyond(flows) / in_use, 1), 1.0)

    def quantile(self, level: float, means: np.ndarray) -> np.ndarray:
        presence, shape = self.presence(means), self.shape(means)
        if self.unit:
            counts = stats.nbinom.ppf(level, shape, shape / (shape + means / self.unit))
            return self.unit * counts
        beyond = np.minimum((1 - level) / presence, 1)
        return special.gammainccinv(shape, beyond) * means / presence / shape

    def _log_likelihood(
        self, flows: np.ndarray, means: np.ndarray, widening: np.ndarray
    ) -> np.ndarray:
        """Up to a constant. For continuous flows it is that of the positive ones."""
        shape = self.shape(means) / widening
        if self.unit:
            counts, odds = np.rint(flows / self.unit), means / self.unit / shape
            ways = -np.log(shape + counts) - special.betaln(shape, counts + 1)
            return ways - shape * np.log1p(odds) - counts * np.log1p(1 / odds)
        ratio = flows * self.presence(means) / means
        return shape * (np.log(shape) + np.log(ratio) - ratio) - special.gammaln(shape)


def _least(
    loss: Callable[[np.ndarray], float], start: list[float], bounds: list[tuple[float, float]]
) -> list[float]:
    options = {"ftol": 1e-13, "gtol": 1e-7, "maxiter": 100, "finite_diff_rel_step": 1e-5}
    return minimize(
        loss, start, method="L-BFGS-B", jac="3-point", bounds=bounds, options=options
    ).x.tolist()
