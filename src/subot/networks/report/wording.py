"""An analysis in plain words."""

import math
from typing import Any

from subot.networks.inference.goodness import CALM_SCATTER

CORRECTIONS = {"bh": "false discovery rate", "bonferroni": "Bonferroni, at"}


def paragraphs(summary: dict[str, Any]) -> list[str]:
    rows, cols = summary["shape"]
    size = f"{rows:,} origins, {cols:,} destinations, total flow {summary['total_flow']:,.10g}."
    findings = [
        size,
        _optimisation(summary),
        _beta(summary),
        _test(summary),
        _fit(summary),
        _links(summary),
    ]
    return [text for text in findings if text] + [
        f"Warning: {text}" for text in warnings_of(summary)
    ]


def warnings_of(summary: dict[str, Any]) -> list[str]:
    fit = summary["fit"]
    if not fit["poor"]:
        return []
    zeros = f"{fit['zero_share']:.0%} of the links are zero, where it expects none. "
    return [
        f"the model is a poor description of this network. {zeros * (fit['zero_share'] >= 0.01)}"
        f"The flows scatter {fit['scatter']:,.1f} times as much as it expects. The links' p-values "
        "are therefore not true probabilities: use them only to rank links. The interval of β "
        "cannot be trusted either. The shuffle test and the mean costs do not rest on the model."
    ]


def _optimisation(summary: dict[str, Any]) -> str:
    cost, status = summary["mean_cost"], summary["status"]
    if status == "uninformative":
        return (
            "The costs carry no information: every network with these totals has the same mean"
            f" cost, {cost['observed']:.6g}. So nothing can be said about optimisation, and β is"
            " undefined."
        )
    facts = (
        f"Mean cost {cost['observed']:.6g}, against {cost['beta_0']:.6g} if costs were ignored and "
        f"{cost['optimal']:.6g} at the optimum."
    )
    if status == "optimal":
        return f"The network is already optimal: none with these totals is cheaper. {facts}"
    if cost["optimised_share"] < 0:
        extent = (
            "the dearest possible" if status == "costliest" else "dearer than if costs were ignored"
        )
        return f"The network is not optimised: it is {extent}. {facts}"
    return f"The network makes {cost['optimised_share']:.0%} of the possible saving. {facts}"


def _beta(summary: dict[str, Any]) -> str:
    if summary["status"] == "uninformative":
        return ""
    scale = "0 ignores costs, higher favours cheap links, negative favours dear ones"
    if math.isinf(summary["beta"]):
        return f"β is {'minus ' * (summary['beta'] < 0)}infinite ({scale})."
    low, high = summary["interval"]
    return (
        f"β = {summary['beta']:.3g}, 95% interval {low:.3g} to {high:.3g} ({scale}). "
        f"Times the mean flow of a link, it is {summary['beta_hat']:.3g}."
    )


def _test(summary: dict[str, Any]) -> str:
    p_value, shuffles = summary["test_beta_0"]["p_value"], summary["test_beta_0"]["shuffles"]
    if not shuffles:
        return ""
    answer = "Yes" if p_value <= 0.05 else "No clear sign"
    return (
        f"Do costs matter at all? {answer}: p = {p_value:.3g}, from {shuffles} shuffles of the"
        " nodes."
    )


def _fit(summary: dict[str, Any]) -> str:
    fit = summary["fit"]
    gravity = "not fitted, as the network is too near an extreme"
    if fit["overlap_gravity"] is not None:
        gravity = f"{fit['overlap_gravity']:.0%}"
    text = (
        f"Share of the flow placed on the right links: this model {fit['overlap']:.0%}, "
        f"ignoring costs {fit['overlap_beta_0']:.0%}, gravity model {gravity}."
    )
    if fit["scatter"] < CALM_SCATTER and summary["status"] == "finite":
        text += (
            " The flows scatter less than the model expects, so its interval and p-values are"
            " cautious."
        )
    return text


def _links(summary: dict[str, Any]) -> str:
    links = summary["links"]
    text = (
        f"{links['validated']:,} of {links['allowed'] - links['predicted']:,} links carry more than"
        f" expected ({CORRECTIONS[links['correction']]} {100 * links['alpha']:g}%)."
    )
    if links["predicted"] and math.isinf(summary["beta"]):
        text += " Unobserved links cannot be predicted at infinite β."
    elif links["predicted"]:
        text += f" Unobserved links predicted: {links['predicted']:,}"
        text += (
            f", of which {links['extrapolated']:,} only roughly." if links["extrapolated"] else "."
        )
    return text
