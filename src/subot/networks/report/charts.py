"""The page's charts. Each is None where the analysis has nothing to show in it."""

import math
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from subot.networks.inference.estimate import Z_95
from subot.networks.report import labels
from subot.networks.report.digest import Digest, spans_decades
from subot.networks.report.labels import BLUE, GREY, RED
from subot.networks.report.plotting import INK, RULE, about_links, chart, hovering, plain
from subot.networks.report.wording import trusts_beta_interval

WIDEST_EFFECT = 25  # on ln flow, that the axis shows


def saving(digest: Digest) -> go.Figure | None:
    summary, cost = digest.summary, digest.summary["mean_cost"]
    if summary["status"] == "uninformative":
        return None
    share, interval = cost["optimised_share"], labels.share_interval(summary)
    low, high = interval or (share, share)
    left, right = min(0, low), max(1, high)
    unit = f" {plain(labels.shortened(digest.geography.unit, 12))}" * bool(digest.geography.unit)

    def note(x: float, y: float, name: str, key: str, **look: Any) -> dict[str, Any]:
        place = (x - left) / (right - left)
        side = look.pop("side", "left" if place < 0.25 else "right" if place > 0.75 else "center")
        text = f"<b>{name}</b><br>{cost[key]:,.6g}{unit}"
        at = {"x": x, "y": y, "xanchor": side, "align": side, "showarrow": False}
        return at | {"text": text, "font": {"size": 13} | look}

    def bar(start: float, end: float, colour: str, width: int, name: str) -> go.Scatter:
        line = {"color": colour, "width": width}
        return go.Scatter(x=[start, end], y=[0, 0], mode="lines", line=line, name=name)

    colour, tint = (BLUE, "#9cc7e0") if share >= 0 else (RED, "#f0c2a0")
    traces = [bar(0, 1, RULE, 14, "possible"), bar(0, share, tint, 14, "made")]
    traces += [bar(low, high, INK, 2, "95% interval")] if interval else []
    ends = {"symbol": "line-ns", "size": 20, "line": {"width": 2, "color": GREY}}
    traces += [
        go.Scatter(x=[0, 1], y=[0, 0], mode="markers", marker=ends),
        go.Scatter(x=[share], y=[0], mode="markers", marker={"size": 13, "color": INK}),
    ]
    margin, hidden = 0.02 * (right - left), {"visible": False, "fixedrange": True}
    return chart(
        *traces,
        xaxis=hidden | {"range": [left - margin, right + margin]},
        yaxis=hidden | {"range": [-1, 1]},
        showlegend=False,
        hovermode=False,
        margin={"l": 0, "r": 0, "t": 0, "b": 0},
        annotations=[
            note(0, -0.6, "Chance", "beta_0", side="left" if left > -0.5 else "right"),
            note(1, -0.6, "Optimum", "optimal", side="right"),
            note(share, 0.6, f"This network: {labels.share(summary)}", "observed", color=colour),
        ],
    )


def cost_profile(digest: Digest) -> go.Figure:
    profile = digest.cost_profile
    cost, flow = profile["cost"].to_numpy(), profile["observed"].to_numpy()
    low, high = digest.profile_range
    curves = [
        go.Scatter(
            x=cost,
            y=profile[column].where(profile[column] > 0).to_numpy(),
            name=name + " (in use)" * in_use,
            mode="lines" if cost.size > 1 and profile[column].all() else "lines+markers",
            line={"color": colour, "width": 3 if in_use else 1.5}
            | {"dash": "dot" if column == "beta_0" else "solid"},
            hovertemplate=f"{name}: %{{y:.3~g}}<extra></extra>",
        )
        for column, (name, colour, in_use) in labels.model_curves(digest.summary).items()
    ]
    dots = [
        go.Scatter(
            x=cost[chosen],
            y=np.where(flow > 0, flow, 1.3 * low)[chosen],
            name=name,
            mode="markers",
            marker={"color": INK, "size": 7, "symbol": symbol},
            **hovering(
                [
                    f"{group.links:,} links, mean cost {labels.number(group.cost)}"
                    f"<br>mean flow {labels.number(group.observed)}"
                    for group in profile[chosen].itertuples()
                ]
            ),
        )
        for chosen, name, symbol in (
            (flow > 0, "observed", "circle"),
            (flow == 0, "observed: no flow", "triangle-down-open"),
        )
        if chosen.any()
    ]
    return chart(
        *curves,
        *dots,
        xaxis=_cost_axis(digest, profile["cost"]),
        yaxis=_log_axis("mean flow of a link", low, high),
        legend_traceorder="reversed",
    )


def shape(digest: Digest) -> go.Figure | None:
    curve = digest.shape_curve
    if len(curve) < 2:
        return None
    cost, effect, stderr = (curve[name].to_numpy() for name in ("cost", "effect", "stderr"))
    low, middle, high = np.exp(
        np.clip([effect - Z_95 * stderr, effect, effect + Z_95 * stderr], -99, 99)
    )
    band = []
    if np.isfinite(stderr).all():
        outline = {"x": np.r_[cost, cost[::-1]], "y": np.r_[low, high[::-1]], "fill": "toself"}
        look = {"mode": "none", "fillcolor": "rgba(0,114,178,0.18)", "hoverinfo": "skip"}
        band = [go.Scatter(name="95% band", **outline, **look)]
    line = go.Scatter(
        x=cost,
        y=middle,
        name=labels.model_curves(digest.summary)["gravity"][0],
        mode="lines",
        line={"color": BLUE, "width": 3},
        hovertemplate="at %{x:,.4~g}: %{y:.3~g} times the flow<extra></extra>",
    )
    reach = np.exp(np.clip([effect.min() - 0.7, effect.max() + 0.7], -WIDEST_EFFECT, WIDEST_EFFECT))
    return chart(
        *band,
        line,
        xaxis=_cost_axis(digest, curve["cost"]),
        yaxis=_log_axis("factor on the flow", *reach),
        showlegend=True,
        legend_traceorder="reversed",
    )


def scatter(digest: Digest) -> go.Figure:
    """The links with no flow have a strip of their own, under the logarithmic axis."""
    floor = digest.least_drawn
    size = float(np.clip(150 / math.sqrt(len(digest.dots) + 1), 3.5, 8))

    def dots(links: pd.DataFrame, name: str, marker: dict[str, Any], **place: Any) -> go.Scatter:
        at = {"x": links["expected"].clip(floor).to_numpy(), "y": links["observed"].to_numpy()}
        texts = hovering(about_links(digest, links))
        return go.Scatter(name=name, mode="markers", marker=marker, **at, **texts, **place)

    tick = {"symbol": "line-ns-open", "color": GREY, "size": 12, "opacity": 0.45}
    traces = [
        dots(digest.dots, "not validated", {"color": BLUE, "size": size, "opacity": 0.45}),
        dots(digest.validated, "validated", {"color": RED, "size": size + 2, "symbol": "diamond"}),
        dots(digest.zeros, "no flow", tick, yaxis="y2"),
    ]
    used = pd.concat([digest.dots, digest.validated])
    expected = pd.concat([used["expected"], digest.zeros["expected"]]).clip(floor)
    low, high = used["observed"].min() / 1.6, used["observed"].max() * 1.6
    line = {"color": INK, "width": 1}
    equal = go.Scatter(
        x=[low, high], y=[low, high], showlegend=False, mode="lines", line=line, hoverinfo="skip"
    )
    has_zeros = not digest.zeros.empty
    return chart(
        *(trace for trace in traces if len(trace.x)),
        equal,
        xaxis=_log_axis("expected flow", expected.min() / 1.6, expected.max() * 1.6)
        | {"anchor": "y2" if has_zeros else "y"},
        yaxis=_log_axis("observed flow", low, high) | {"domain": [0.1 * has_zeros, 1]},
        yaxis2={"domain": [0, 0.07], "tickvals": [0], "range": [-1, 1], "fixedrange": True},
        showlegend=True,
        legend_itemsizing="constant",
    )


def beta(digest: Digest) -> go.Figure | None:
    summary, cost = digest.summary, digest.summary["mean_cost"]
    if summary["status"] == "uninformative":
        return None
    betas, means = (digest.cost_curve[name].to_numpy() for name in ("beta", "mean_cost"))
    name, at, symbol = "this network", summary["beta_ml"], "circle"
    if math.isinf(at):
        name, symbol = f"{name}, at infinite β", "triangle-right" if at > 0 else "triangle-left"
        at = betas[-1]

    def line(x: Any, y: Any, name: str, **look: Any) -> go.Scatter:
        return go.Scatter(x=x, y=y, name=name, mode="lines", line=look, hoverinfo="x+y")

    model, colour, _ = labels.model_curves(summary)["paper"]
    traces = [
        line(betas, means, model, color=colour, width=3),
        line(betas[[0, -1]], [cost["beta_0"]] * 2, "costs ignored", color=GREY, dash="dot"),
        line(betas[[0, -1]], [cost["optimal"]] * 2, "optimum", color=INK, width=1, dash="dash"),
    ]
    if trusts_beta_interval(summary):
        level = [cost["observed"]] * 2
        traces.append(line(summary["interval"], level, "95% interval", color=INK, width=2))
    marker = {"color": INK, "size": 10, "symbol": symbol}
    here = go.Scatter(
        x=[at], y=[cost["observed"]], name=name, mode="markers", marker=marker, hoverinfo="x+y"
    )
    return chart(*traces, here, xaxis_title="β", yaxis_title=f"mean {plain(digest.cost_title)}")


def _cost_axis(digest: Digest, costs: pd.Series) -> dict[str, Any]:
    title = plain(digest.cost_title)
    if spans_decades(costs):
        return _log_axis(title, costs.min() / 1.15, costs.max() * 1.15)
    return {"title": {"text": title}}


def _log_axis(title: str, low: float, high: float) -> dict[str, Any]:
    """With its ticks written out, since plotly marks 20 and 50 as a small 2 and 5."""
    ends = np.log10([low, high])
    span = ends[1] - ends[0]
    powers = np.arange(np.floor(ends[0]), ends[1], max(1, math.ceil(span / 7)))
    ticks = np.outer(10**powers, [1, 2, 5] if span < 1.8 else [1, 3] if span < 3 else [1]).ravel()
    texts = [
        f"{tick:,.10g}" if 1e-5 < tick < 1e7 else _as_power(*f"{tick:.0e}".split("e"))
        for tick in ticks
    ]
    scale = {"type": "log", "range": list(ends), "tickvals": list(ticks), "ticktext": texts}
    return scale | {"title": {"text": title}}


def _as_power(digit: str, exponent: str) -> str:
    return f"{digit}×" * (digit != "1") + f"10<sup>{int(exponent)}</sup>".replace("-", "−")
