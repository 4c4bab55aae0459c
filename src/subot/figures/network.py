"""One page on an analysed network."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from subot.figures import style

MOST_DOTS, MOST_NAMED, LONGEST_LABEL = 40_000, 15, 22


def network_page(summary: dict[str, Any], links: pd.DataFrame, cost_curve: pd.DataFrame) -> Figure:
    figure = style.page(7.4)
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=[1.1, 1]).ravel()
    scatter, costs = above.subplots(1, 2)
    ranking = below.subplots()
    _draw_scatter(scatter, links)
    _draw_costs(costs, summary, cost_curve)
    _draw_ranking(ranking, links, summary["links"]["validated"])
    style.letter([scatter, costs, ranking])
    if summary["fit"]["poor"]:
        figure.suptitle(
            "The model describes this network poorly: use the p-values only to rank links.",
            color=style.RED,
        )
    return figure


def _draw_scatter(axes: Axes, links: pd.DataFrame) -> None:
    observed, expected, validated = (
        links[name].to_numpy() for name in ("observed", "expected", "validated")
    )
    shown, zeros = (observed > 0) & (expected > 0), np.mean(observed == 0)
    for chosen, colour, name in (
        (shown & ~validated, style.BLUE, "link"),
        (shown & validated, style.RED, "validated link"),
    ):
        places = np.flatnonzero(chosen)
        if places.size > MOST_DOTS:
            places, name = (
                np.random.default_rng(0).choice(places, MOST_DOTS, replace=False),
                f"{name} (a sample)",
            )
        look = {
            "ms": float(np.clip(120 / np.sqrt(places.size + 1), 2.5, 9)),
            "alpha": 0.6,
            "mew": 0,
            "rasterized": True,
        }
        axes.loglog(expected[places], observed[places], ".", color=colour, label=name, **look)
    ends = expected[shown].min(), expected[shown].max()
    axes.plot(ends, ends, color="black", lw=0.8, label="as expected")
    axes.set(
        xlabel="expected flow",
        ylabel="observed flow"
        + (f" ({zeros:.0%} are zero, and not shown)" if zeros >= 0.005 else ""),
    )
    style.legend_below(axes, columns=2)


def _draw_costs(axes: Axes, summary: dict[str, Any], curve: pd.DataFrame) -> None:
    cost = summary["mean_cost"]
    axes.set(xlabel=r"$\beta$", ylabel="mean cost")
    if summary["status"] == "uninformative":
        style.say_empty(axes, "the mean cost does not depend on β")
        return
    axes.plot(curve["beta"], curve["mean_cost"], color=style.BLUE, label="model")
    axes.axhline(cost["beta_0"], color=style.GREY, ls=":", label="costs ignored")
    axes.axhline(cost["optimal"], color=style.GREEN, ls="--", label="optimum")
    if math.isinf(summary["beta"]):
        axes.plot(
            curve["beta"].iloc[-1],
            cost["observed"],
            ">" if summary["beta"] > 0 else "<",
            color=style.RED,
            label=r"this network, at infinite $\beta$",
        )
    else:
        axes.plot(
            summary["beta_ml"],
            cost["observed"],
            "o",
            color=style.RED,
            label="this network",
            zorder=3,
        )
        axes.axvspan(*summary["interval"], color=style.RED, alpha=0.12, lw=0, label="95% interval")
    axes.ticklabel_format(axis="x", scilimits=(-2, 4), useMathText=True)
    style.legend_below(axes, columns=2)


def _draw_ranking(axes: Axes, links: pd.DataFrame, validated: int) -> None:
    ratios = (
        (links["observed"] / links["expected"])
        .nlargest(min(validated, MOST_NAMED) or MOST_NAMED)
        .dropna()
    )
    top = links.loc[ratios.index]
    names = [
        " → ".join(_short(label) for label in pair)
        for pair in zip(top["origin"], top["destination"], strict=True)
    ]
    bars = axes.barh(range(len(top)), ratios, 0.7, color=style.RED if validated else style.GREY)
    axes.bar_label(
        bars,
        [f" {_flow(row.observed)}, expected {_flow(row.expected)}" for row in top.itertuples()],
        fontsize=8,
    )
    axes.set_yticks(
        range(len(top)), names, parse_math=False, fontfamily="DejaVu Sans", fontsize=7.5
    )
    title = (
        f"The top {len(top)} of {validated:,} validated links"
        if validated
        else "No link is validated. These come closest"
    )
    axes.set(
        title=title,
        xlabel="observed / expected",
        xlim=(0, 1.35 * ratios.max()),
        ylim=(max(len(top), 6) - 0.4, -0.6),
    )


def _flow(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"


def _short(label: Any) -> str:
    text = " ".join(str(label).split())
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"
