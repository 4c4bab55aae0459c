"""An ensemble from strengths, costs and one calibrating number."""

import math
from typing import Any

from subot.model.fit import Fit
from subot.model.inputs import one_of
from subot.model.problem import Problem
from subot.networks.models.family import Family
from subot.networks.observed import refuse_if_too_large

AT_AN_END = 1e-8  # relative; the ends of the range are only known to the solver's tolerance


def reconstruct(
    cost: Any,
    row_strengths: Any,
    col_strengths: Any,
    *,
    beta: float | None = None,
    beta_hat: float | None = None,
    mean_cost: float | None = None,
    mst_share: float | None = None,
) -> Fit:
    """The fit, with β from 0 to `inf`, that has the one number given.

    Raises
    ------
    ValueError
        If the number is out of reach. The message gives the range that can be reached.
    """
    name, wanted = one_of(beta=beta, beta_hat=beta_hat, mean_cost=mean_cost, mst_share=mst_share)
    refuse_if_too_large(len(row_strengths), len(col_strengths))
    family = Family(Problem.of(cost, row_strengths, col_strengths))
    mean_weight = family.problem.mean_weight
    if name in ("beta", "beta_hat"):
        if not wanted >= 0:
            raise ValueError(f"{name} {wanted:g} is out of reach: the range is 0 to inf")
        return family.at(wanted if name == "beta" else wanted / mean_weight)

    ends = family.at_zero, family.at(math.inf)
    first, last = (getattr(end, name) for end in ends)
    for end in ends:
        if math.isclose(getattr(end, name), wanted, rel_tol=AT_AN_END):
            return end
    if not min(first, last) < wanted < max(first, last):
        raise ValueError(
            f"{name} {wanted:g} is out of reach: the range is {first:.8g} (at β = 0) "
            f"to {last:.8g} (at the optimum)"
        )
    guess = 0.5 / (mean_weight * (ends[0].mean_cost - ends[1].mean_cost))
    return family.where(lambda fit: (wanted - getattr(fit, name)) / (last - first), guess)
