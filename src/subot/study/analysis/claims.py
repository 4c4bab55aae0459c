"""The paper's numbers and testable statements, each beside ours."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

from subot.study.analysis import paper
from subot.study.analysis.evidence import DECISIVE_AICC, Evidence
from subot.study.analysis.notation import with_error
from subot.study.analysis.scaling import PAPERS_LARGEST
from subot.study.analysis.verdicts import NOT_RUN, NUMBER_RULE, Finding

RULES = {
    "number": NUMBER_RULE,
    "window": "As *number*, with half the range over the collapse windows added to our error.",
    "bounded": (
        "Agrees if the bounded law has the higher adjusted R², and differs if not. Its limit must"
        " be constrained."
    ),
    "score": (
        "Agrees within 0.01. Differs if the gap also exceeds twice our noise, taken as 1 − the"
        " bounded law's adjusted R²."
    ),
    "alike": "Agrees if the two laws' adjusted R² are within 0.01.",
    "trend": "The change from the smallest size to the largest must exceed twice its error.",
    "zero": "Agrees if the bounded law's limit is within two errors of zero.",
    "low": "Agrees within 25% at every size. Needs ln β̂ ≤ −2.",
    "high": "Agrees if the sizes lie within 0.02 of each other. Needs ln β̂ ≥ 5.",
    "plan": "Agrees if under 0.1% of the mass is off the exact plan, at L = 64.",
    "finite": (
        f"Needs sizes beyond {PAPERS_LARGEST}. Agrees if the bounded law leads by over"
        f" {DECISIVE_AICC} in AICc, predicts the larger sizes best, and its asymptote moves by"
        f" under two errors. Differs if an unbounded law leads by over {DECISIVE_AICC} and one"
        " predicts best."
    ),
}


class Claim(NamedTuple):
    scenario: str
    claim: str
    paper: str
    rule: str
    find: Callable[[Evidence], Finding]


def _bounded(scenario: str, claim: str, papers: str, quantity: str) -> Claim:
    return Claim(
        scenario, claim, papers, "bounded", partial(Evidence.bounded_wins, quantity=quantity)
    )


def _trend(scenario: str, papers: str, sign: int) -> Claim:
    return Claim(
        scenario,
        "ln β̂_t as L grows",
        papers,
        "trend",
        partial(Evidence.trend, quantity="ln_beta_t", sign=sign),
    )


CLAIMS = [
    *(
        Claim(
            name,
            "Asymptote of ln β̂_t",
            with_error(*number),
            "number",
            partial(Evidence.asymptote, papers=number),
        )
        for name, number in paper.ASYMPTOTES.items()
    ),
    *(
        Claim(
            "gaussian",
            f"Collapse: {symbol}",
            with_error(*number),
            "window",
            partial(Evidence.collapse_parameter, name=name, papers=number),
        )
        for symbol, name, number in (("α", "alpha", paper.ALPHA), ("B_C", "B_C", paper.B_C))
    ),
    _bounded("gaussian", "Which law fits ln β̂_t better", "the bounded one", "ln_beta_t"),
    Claim(
        "gaussian",
        "Adjusted R² of the plain power law",
        f"about {paper.POWER_LAW_ADJ_R2}",
        "score",
        Evidence.power_law_score,
    ),
    Claim(
        "beta_cost",
        "The two laws fit ln β̂_t alike",
        "very similar",
        "alike",
        Evidence.laws_fit_alike,
    ),
    Claim("gaussian", "m_MST at low β", "about 2/L", "low", Evidence.low_beta),
    Claim("gaussian", "m_MST at high β", "independent of L", "high", Evidence.high_beta),
    _bounded("gaussian", "The greatest slope", "bounded", "slope_max"),
    _bounded("beta_cost", "The greatest slope", "bounded", "slope_max"),
    _bounded("gaussian", "m_MST at β̂_t", "has a finite limit", "m_t"),
    Claim(
        "beta_cost",
        "m_MST at β̂_t",
        "goes to 0",
        "zero",
        partial(Evidence.vanishes, quantity="m_t"),
    ),
    *(_trend(name, "rises", +1) for name in ("gaussian", "lognormal", "powerlaw")),
    _trend("beta_cost", "falls", -1),
    Claim(
        "gaussian", "Weights as β → ∞", "the exact plan", "plan", Evidence.reaches_the_exact_plan
    ),
    Claim("gaussian", "β̂_t as L → ∞", "stays finite", "finite", Evidence.stays_finite),
]


def judge(tables: dict[str, pd.DataFrame], sizes: list[int]) -> pd.DataFrame:
    rows = []
    for claim in CLAIMS:
        curves, transitions, scaling = (
            tables[name][tables[name]["scenario"] == claim.scenario]
            for name in ("curves", "transitions", "scaling")
        )
        finding = NOT_RUN
        if len(curves):
            curves, transitions = (table[table["L"].isin(sizes)] for table in (curves, transitions))
            others = {name: tables.get(name) for name in ("collapse", "laws", "examples")}
            finding = claim.find(Evidence(curves, transitions, scaling, **others))
        rows.append(
            {"scenario": claim.scenario, "claim": claim.claim, "paper": claim.paper}
            | finding._asdict()
            | {"rule": claim.rule, "rule_text": RULES[claim.rule]}
        )
    return pd.DataFrame(rows)


def with_rules_apart(claims: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    rules = claims[["rule", "rule_text"]].drop_duplicates().rename(columns={"rule_text": "says"})
    return claims.drop(columns="rule_text"), rules
