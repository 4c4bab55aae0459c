"""An analysis in plain words. Where two answers disagree, the text says which to trust."""

import math
from typing import Any

from subot.networks.inference.goodness import CALM_SCATTER, TAIL
from subot.networks.models.terms import COST, LN_COST, ZERO_COST

Summary = dict[str, Any]

CORRECTIONS = {"bh": "false discovery rate", "bonferroni": "Bonferroni, at"}
SHAPES = {
    "linear": "an exponential decay",
    "log": "a power-law decay",
    "learnt": "a decay learnt from the flows",
}
CONTENDERS = {
    "paper": "the paper's",
    "linear": "exponential",
    "log": "power law",
    "learnt": "learnt",
}
REASONS = {
    "asked_paper": "as asked",
    "asked_gravity": "as asked",
    "needs_gravity": "since only gravity takes a shape or a covariate",
    "extreme": "since at this extreme both ensembles are the same plan",
    "not_beaten": "since its scatter fits and gravity is not clearly better on held-out links",
    "predicts_better": "since it predicts held-out links clearly better than the paper's model",
    "fits_better": "since it fits clearly better, even by the paper's own likelihood",
    "paper_poor": "since the paper's model misses this network's zeros or its scatter",
    "scatters_less": "since the flows scatter far less than the paper's model expects",
}


def paragraphs(summary: Summary, unit: str | None = None) -> list[str]:
    """The size, the answer, the other findings and then any warnings. `unit` is the cost's."""
    rows, cols = summary["shape"]
    size = f"{rows:,} origin{'s' * (rows > 1)}, {cols:,} destination{'s' * (cols > 1)},"
    size += f" total flow {summary['total_flow']:,.10g}."
    findings = [
        size,
        _optimisation(summary, unit),
        _test(summary),
        _model(summary),
        *_terms(summary["model"], unit),
        _beta(summary),
        _fit(summary),
        _links(summary),
    ]
    return [text for text in findings if text] + [
        f"Warning: {text}" for text in warnings_of(summary)
    ]


def trusts_beta_interval(summary: Summary) -> bool:
    """It rests on the paper's model, so that must be the one that describes the network."""
    model = summary["model"]
    return summary["status"] == "finite" and model["name"] == "paper" and not model["poor"]


def warnings_of(summary: Summary) -> list[str]:
    fit, model = summary["fit"], summary["model"]
    if not model["poor"]:
        return []
    if model["name"] == "gravity":
        return [
            f"the model is a poor description of the largest flows: {model['tail_share']:.1%} of"
            f" the links have p < {TAIL:g}. Either many links are exceptional, or a cost is"
            " missing, such as a border or a pull toward home. Use the links' p-values only to"
            " rank them."
        ]
    zeros = f"{fit['zero_share']:.0%} of the links are zero, where it expects none. "
    return [
        f"the model is a poor description of this network. {zeros * (fit['zero_share'] >= 0.01)}"
        f"The flows scatter {fit['scatter']:,.1f} times as much as it expects. The links' p-values "
        "are therefore not true probabilities: use them only to rank links. β has no interval "
        "that can be trusted. The shuffle test and the mean costs do not rest on the model."
    ]


def _optimisation(summary: Summary, unit: str | None) -> str:
    cost, status = summary["mean_cost"], summary["status"]
    observed = f"{cost['observed']:,.6g}" + (f" {unit}" if unit else "")
    if status == "uninformative":
        return (
            "The costs carry no information: every network with these totals has the same mean"
            f" cost, {observed}. So nothing can be said about optimisation, and β is"
            " undefined."
        )
    facts = (
        f"Mean cost {observed}, against {cost['beta_0']:,.6g} if costs were ignored and "
        f"{cost['optimal']:,.6g} at the optimum."
    )
    if status == "optimal":
        return f"The network is already optimal: none with these totals is cheaper. {facts}"
    if status == "costliest":
        return f"The network is not optimised: it is the dearest possible. {facts}"
    low, high = cost["optimised_share_interval"]
    digits = 0 if high - low >= 0.02 else 1
    interval = f"95% interval {low:.{digits}%} to {high:.{digits}%}"
    if cost["optimised_share"] < 0:
        return (
            "The network is not optimised: it is dearer than if costs were ignored, with a saving"
            f" of {cost['optimised_share']:.0%} ({interval}). {facts}"
        )
    share = f"{cost['optimised_share']:.{digits}%}"
    return f"The network makes {share} of the possible saving ({interval}). {facts}"


def _test(summary: Summary) -> str:
    p_value, shuffles = summary["test_beta_0"]["p_value"], summary["test_beta_0"]["shuffles"]
    if not shuffles:
        return ""
    answer = "Yes" if p_value <= 0.05 else "No clear sign"
    text = f"Do costs matter at all? {answer}: p = {p_value:.3g},"
    text += f" from {shuffles} shuffles of the nodes."
    verdicts = _interval_verdicts(summary)
    if p_value > 0.05 and summary["status"] != "finite":
        return f"{text} The shuffles cannot tell so extreme a network apart: trust the mean costs."
    if p_value > 0.05 and any(verdicts) and summary["test_beta_0"]["keeps_self_links"]:
        return (
            f"{text} The shuffles leave each node's link to itself in place. So trust the test on"
            " the costs between different nodes, and the share of the saving on the whole."
        )
    if p_value > 0.05 and any(verdicts):
        return (
            f"{text} Other figures here suggest an effect, but they assume independent links. On"
            " this question trust the test, which does not."
        )
    if p_value <= 0.05 and not all(verdicts):
        return (
            f"{text} An interval here includes 0, so the size of the effect is uncertain. On"
            " whether there is one, trust the test, which assumes the least."
        )
    return text


def _interval_verdicts(summary: Summary) -> list[bool]:
    """For each interval that the text gives on the cost's effect, whether it leaves out 0."""
    intervals = [summary["mean_cost"]["optimised_share_interval"]]
    intervals += [summary["interval"]] * trusts_beta_interval(summary)
    intervals += [
        (term["effect"] - 1.96 * term["stderr"], term["effect"] + 1.96 * term["stderr"])
        for term in summary["model"]["terms"]
        if term["name"] in (COST, LN_COST) and term["status"] == "estimated"
    ]
    return [not low <= 0 <= high for low, high in intervals]


def _model(summary: Summary) -> str:
    model = summary["model"]
    name = "the paper's" if model["name"] == "paper" else f"gravity with {SHAPES[model['shape']]}"
    scores = [
        f"{CONTENDERS[key]} {score:.1%}"
        for key, score in sorted(model["held_out"].items(), key=lambda item: -item[1])
        if math.isfinite(score)
    ]
    text = f"Model: {name}, {REASONS[model['reason']]}."
    if len(scores) < 2:
        return text
    text += f" Held-out flow placed right: {', '.join(scores)}."
    if model["reason"] == "not_beaten" and not scores[0].startswith(CONTENDERS["paper"]):
        text += " Gravity's lead there is within the noise."
    shapes = {key: score for key, score in model["held_out"].items() if key != "paper"}
    if model["shape"] and max(shapes.values()) > shapes[model["shape"]]:
        text += " The shape that leads there gains too little, or fits the observed links worse."
    return text


def _terms(model: Summary, unit: str | None) -> list[str]:
    texts = [_term(term, unit) for term in model["terms"]]
    if model["separated_links"]:
        texts.append(
            f"The fit gives {model['separated_links']:,} links with no flow exactly none: nothing"
            " in the data holds them above zero."
        )
    return texts


def _term(term: Summary, unit: str | None) -> str:
    name, effect = term["name"], term["effect"]
    subject = (
        name if name in (COST, LN_COST) else "a zero cost" if name == ZERO_COST else repr(name)
    )
    if term["status"] == "collinear":
        return (
            f"The effect of {subject} cannot be told apart from the nodes' sizes and the terms"
            " before it, so it is left out."
        )
    if term["status"] == "separating":
        return (
            f"The effect of {subject} is {'minus ' * (effect < 0)}infinite: it perfectly separates"
            " some links with no flow from the rest."
        )
    error = f" ± {term['stderr']:.2g}" if math.isfinite(term["stderr"]) else ", with no error known"
    text = f"Effect of {subject} on ln flow: {effect:.4g}{error} (robust standard error)"
    if name == ZERO_COST:
        return f"{text}, against the least positive cost. Zero has no logarithm, hence this term."
    if name == LN_COST:
        return f"{text}. Twice the cost, {2**effect:.2g} times the flow."
    if name == COST and effect < 0:
        return (
            f"{text}. The flow halves every {math.log(2) / -effect:.3g} {unit or 'units of cost'}."
        )
    if name != COST and abs(effect) < 50:
        return f"{text}. One unit more, {math.exp(effect):.3g} times the flow."
    return f"{text}."


def _beta(summary: Summary) -> str:
    if summary["status"] == "uninformative":
        return ""
    scale = "0 ignores costs, higher favours cheap links, negative favours dear ones"
    if math.isinf(summary["beta"]):
        return f"β is {'minus ' * (summary['beta'] < 0)}infinite ({scale})."
    beta, times = (
        summary["beta"],
        f"Free of the unit of flow, it is β̂ = {summary['beta_hat']:.3g}.",
    )
    if trusts_beta_interval(summary):
        low, high = summary["interval"]
        return f"β = {beta:.3g}, 95% interval {low:.3g} to {high:.3g} ({scale}). {times}"
    text = f"In the paper's model, β = {beta:.3g} ({scale}). {times}"
    if summary["model"]["name"] == "gravity":
        text += " Its interval rests on that model, and is left out."
    effects = [t["effect"] for t in summary["model"]["terms"] if t["name"] in (COST, LN_COST)]
    if effects and effects[0] * beta > 0:
        text += (
            " Its sign disagrees with the cost's effect above: trust that, from the model in use."
        )
    return text


def _fit(summary: Summary) -> str:
    fit, model = summary["fit"], summary["model"]
    shares = [f"this model {model['overlap']:.0%}"]
    if model["name"] == "gravity":
        shares.append(f"the paper's {fit['overlap']:.0%}")
    if fit["overlap_gravity"] is not None and model["shape"] != "linear":
        shares.append(f"exponential gravity {fit['overlap_gravity']:.0%}")
    shares.append(f"ignoring costs {fit['overlap_beta_0']:.0%}")
    text = f"Share of the flow placed on the right links: {', '.join(shares)}."
    if fit["overlap"] > model["overlap"] + 0.005:
        text += " The paper's leads here, but for the reason above trust gravity on single links."
    if trusts_beta_interval(summary) and fit["scatter"] < CALM_SCATTER:
        text += (
            " The flows scatter less than the model expects, so its interval and p-values are"
            " cautious."
        )
    return text


def _links(summary: Summary) -> str:
    links, model = summary["links"], summary["model"]
    kind = "links" if model["name"] == "paper" else "links in use"
    text = (
        f"{links['validated']:,} of {links['tested']:,} {kind} carry more than chance explains"
        f" ({CORRECTIONS[links['correction']]} {100 * links['alpha']:g}%)."
    )
    if links["listed"] < links["allowed"]:
        text += " The link table leaves out those with no flow."
    if not links["predicted"]:
        return text
    if math.isinf(summary["beta"]) and model["name"] == "paper":
        return f"{text} Unobserved links cannot be predicted at infinite β."
    text += f" Unobserved links predicted: {links['predicted']:,}"
    text += f", of which {links['extrapolated']:,} only roughly." if links["extrapolated"] else "."
    if (prediction := model["prediction"]) and prediction["hidden_rank"]:
        text += (
            " A hidden cost is added for them, as it places"
            f" {prediction['held_out_overlap']:.1%} of held-out flow right against"
            f" {prediction['held_out_overlap_without_hidden']:.1%}."
        )
    return text
