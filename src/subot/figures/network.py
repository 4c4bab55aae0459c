"""One page on an analysed network."""

import math
import textwrap
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from subot.figures import style
from subot.networks.report import labels
from subot.networks.report.digest import SIDES, Digest, spans_decades
from subot.networks.report.wording import trusts_beta_interval

MOST_NAMED, LONGEST_LABEL, LONGEST_TITLE = 15, 24, 32
TEXT_FONT, LABEL_FONT = "STIXGeneral", "DejaVu Sans"


def network_figure(digest: Digest) -> Figure:
    top = digest.standing_out[:MOST_NAMED]
    heights = 3.7, 1.1 + 0.18 * len(top) if len(top) else 0.4
    figure = style.page(sum(heights) + 0.2)
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).ravel()
    costs, profile, scatter = above.subplots(1, 3)
    _draw_costs(costs, digest)
    _draw_profile(profile, digest)
    _draw_scatter(scatter, digest)
    style.letter([costs, profile, scatter])
    _draw_ranking(below, digest, top)
    figure.suptitle(_headline(digest.summary), fontsize=11)
    if digest.summary["model"]["poor"]:
        warning = "The model describes this network poorly: use the p-values only to rank links."
        figure.supxlabel(warning, color=style.RED, fontsize=9.5)
    return figure


def _headline(summary: dict[str, Any]) -> str:
    if summary["status"] == "uninformative":
        return "The costs carry no information: every network with these totals costs the same"
    if summary["status"] == "optimal":
        return "The network is already optimal"
    if summary["status"] == "costliest":
        return "The network is the dearest possible"
    text = f"Share of the possible saving that the network makes: {labels.share(summary)}"
    return text + ", dearer than chance" * (summary["mean_cost"]["optimised_share"] < 0)


def _draw_costs(axes: Axes, digest: Digest) -> None:
    summary, curve, cost = digest.summary, digest.cost_curve, digest.summary["mean_cost"]
    title = textwrap.fill(f"mean {digest.cost_title}", LONGEST_TITLE)
    axes.set_xlabel(r"$\beta$")
    axes.set_ylabel(title, **_as_text([title], TEXT_FONT))
    if summary["status"] == "uninformative":
        style.say_empty(axes, "the mean cost does\nnot depend on β")
        axes.set_xticks([])
        return
    colour = labels.model_curves(summary)["paper"][1]
    axes.plot(curve["beta"], curve["mean_cost"], color=colour, label="the paper's model")
    axes.axhline(cost["beta_0"], color=style.GREY, ls=":", label="costs ignored")
    axes.axhline(cost["optimal"], color="black", lw=0.8, ls="--", label="optimum")
    beta, marker, name = summary["beta_ml"], "o", "this network"
    if math.isinf(beta):
        marker, name = ">" if beta > 0 else "<", r"this network, at infinite $\beta$"
        beta = curve["beta"].iloc[-1]
    axes.plot(beta, cost["observed"], marker, color="black", ms=5, label=name, zorder=3)
    if trusts_beta_interval(summary):
        axes.axvspan(*summary["interval"], color=colour, alpha=0.15, lw=0, label="95% interval")
    axes.ticklabel_format(axis="x", scilimits=(-2, 4), useMathText=True)
    style.legend_below(axes)


def _draw_profile(axes: Axes, digest: Digest) -> None:
    profile = digest.cost_profile
    cost, flow = profile["cost"], profile["observed"]
    (low, high), title = digest.profile_range, textwrap.fill(digest.cost_title, LONGEST_TITLE)
    axes.set(yscale="log", ylim=(low, high), ylabel="mean flow of a link")
    axes.set_xscale("log" if spans_decades(cost) else "linear")
    axes.set_xlabel(title, **_as_text([title], TEXT_FONT))
    axes.plot(
        cost[flow > 0], flow[flow > 0], "o", color="black", ms=2.5, label="observed", zorder=3
    )
    if len(unused := cost[flow == 0]):
        look: dict[str, Any] = {"color": "black", "mfc": "none", "mew": 0.6, "ms": 3.5}
        axes.plot(unused, [1.3 * low] * len(unused), "v", label="observed: no flow", **look)
    for column, (name, colour, in_use) in labels.model_curves(digest.summary).items():
        axes.plot(
            cost,
            profile[column].where(profile[column] > 0),
            ls=":" if column == "beta_0" else "-",
            marker="" if len(cost) > 1 and profile[column].all() else "_",
            color=colour,
            lw=1.8 if in_use else 0.9,
            label=name + " (in use)" * in_use,
        )
    _thin_ticks(axes.yaxis)
    style.legend_below(axes)


def _draw_scatter(axes: Axes, digest: Digest) -> None:
    """The links with no flow have a strip of their own, at the foot of the logarithmic axis."""
    floor, used = digest.least_drawn, pd.concat([digest.dots, digest.validated])
    low, high = used["observed"].min() / 1.6, used["observed"].max() * 1.6
    size = float(np.clip(110 / np.sqrt(len(used)), 2.5, 8))
    axes.set(xscale="log", yscale="log", xlabel="expected flow", ylabel="observed flow")
    for links, total, colour, name in (
        (digest.dots, digest.used_links - digest.summary["links"]["validated"], style.BLUE, "not "),
        (digest.validated, digest.summary["links"]["validated"], style.RED, ""),
    ):
        if len(links):
            look: dict[str, Any] = {"alpha": 0.5 if name else 0.9, "mew": 0, "rasterized": True}
            label = f"{name}validated" + f" ({len(links):,} drawn)" * (len(links) < total)
            at = links["expected"].clip(floor), links["observed"]
            axes.plot(*at, ".", color=colour, ms=size, label=label, **look)
    axes.plot([low, high], [low, high], color="black", lw=0.7, label="as expected")
    axes.set_ylim(low, high)
    zeros = f"no flow: {digest.zero_links:,} of {digest.observed_links:,}"
    if len(digest.zeros):
        strip = axes.inset_axes((0, -0.09, 1, 0.07), sharex=axes)
        ticks: dict[str, Any] = {"color": style.GREY, "ms": 5, "mew": 0.5, "label": zeros}
        strip.plot(digest.zeros["expected"].clip(floor), digest.zeros["observed"], "|", **ticks)
        strip.set(yticks=[0], yticklabels=["0"], xlabel="expected flow")
        axes.plot([], [], "|", **ticks)
        axes.xaxis.set_visible(False)
        axes.spines["bottom"].set_visible(False)
    elif digest.zero_links:
        axes.plot([], [], " ", label=f"{zeros},\nnot drawn")
    for axis in axes.xaxis, axes.yaxis:
        _thin_ticks(axis)
    style.legend_below(axes, borderaxespad=2.2 if len(digest.zeros) else 0.5, markerscale=1.5)


def _draw_ranking(page: SubFigure, digest: Digest, top: pd.DataFrame) -> None:
    axes = page.subplots()
    page.suptitle(
        f"$\\mathbf{{(d)}}$ {labels.standing_out(digest.summary, len(top))}", fontsize=9.5
    )
    if top.empty:
        axes.set_axis_off()
        return
    rows, is_validated = np.arange(len(top)), top["validated"].any()
    colour, name = (style.RED, "validated") if is_validated else (style.GREY, "not validated")
    expected = top["expected"].clip(digest.least_drawn)
    axes.hlines(rows, expected, top["observed"], color=colour, lw=1)
    without = " without the link" * (digest.summary["model"]["name"] == "gravity")
    axes.plot(expected, rows, "o", color=colour, mfc="white", ms=4.5, label=f"expected{without}")
    axes.plot(top["observed"], rows, "o", color=colour, ms=4.5, label=f"observed, {name}")
    axes.set(xscale="log", xlabel="flow", ylim=(len(top) - 0.4, -0.6))
    _thin_ticks(axes.xaxis)
    names = _link_names(digest, top)
    axes.set_yticks(rows, names, fontsize=7, **_as_text(names, LABEL_FONT))
    facts = [
        f"{labels.number(link.observed)} against {labels.number(link.expected)},"
        f" {labels.p_value(link.p_value)}"
        for link in top.itertuples()
    ]
    beside = axes.secondary_yaxis("right")
    beside.set_yticks(rows, facts, fontsize=8)
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    axes.grid(axis="y", color="0.92", lw=0.5)
    axes.set_axisbelow(True)
    style.legend_below(axes, columns=2)


def _thin_ticks(axis: Any) -> None:
    """A narrow logarithmic axis has no room for the labels of its minor ticks."""
    low, high = axis.get_view_interval()
    axis.set_minor_formatter(ticker.NullFormatter())
    if high < 30 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: labels.number(value)))


def _link_names(digest: Digest, links: pd.DataFrame) -> list[str]:
    """A name that no installed font can draw gives way to the node's label."""
    _, lacking = _fonts_for([name for names in digest.names(links) for name in names], LABEL_FONT)
    ends = (
        [
            labels.shortened(label if lacking & {*name} else name, LONGEST_LABEL)
            for name, label in zip(names, links[side], strict=True)
        ]
        for names, side in zip(digest.names(links), SIDES, strict=True)
    )
    # The marks keep the origin on the left between names that are written from the right.
    return [f"\u200e{start}\u200e → \u200e{end}" for start, end in zip(*ends, strict=True)]


def _as_text(texts: list[str], family: str) -> dict[str, Any]:
    return {"parse_math": False, "fontfamily": _fonts_for(texts, family)[0]}


def _fonts_for(texts: list[str], family: str) -> tuple[list[str], set[str]]:
    """`family` and the installed ones that fill its gaps, and the characters that none has."""
    families, lacking = [], {*"".join(texts)} - {"\n"}
    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    others = {
        font.name for font in upright if font.weight == 400 and "Last Resort" not in font.name
    }
    for name in family, *sorted(others):
        with suppress(OSError, RuntimeError, ValueError):  # a font of bitmaps, or one that is gone
            path = font_manager.findfont(font_manager.FontProperties(family=[name]))
            font = font_manager.get_font(path)
            if held := {letter for letter in lacking if font.get_char_index(ord(letter))}:
                families.append(name)
                lacking -= held
        if not lacking:
            break
    return families or [family], lacking
