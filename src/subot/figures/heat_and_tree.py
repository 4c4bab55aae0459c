"""Figure 11: the heat capacity, and how much of the tree is in the exact plan."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from subot.figures import style
from subot.figures.transition import draw_curves


def heat_and_tree(heat: pd.DataFrame, overlap: pd.DataFrame, transitions: pd.DataFrame) -> Figure:
    scenarios = heat["scenario"].unique()
    figure, panels = style.scenario_rows(len(scenarios), widths=(1.3, 1, 1.3))
    for (capacities, greatest, shares), scenario in zip(panels, scenarios, strict=True):
        own_heat, own_overlap, points = (
            table[table["scenario"] == scenario] for table in (heat, overlap, transitions)
        )
        _draw_with_peaks(capacities, own_heat, "heat_capacity", points, heat["L"])
        capacities.set(ylabel="heat capacity of a link", title=scenario)
        tops = own_heat.groupby("L")["heat_capacity"].max()
        greatest.errorbar(tops.index, tops, **style.POINTS)
        greatest.axhline(1, color=style.GREY, lw=0.6, ls=":")
        greatest.set_ylabel("its greatest value")
        style.size_axis(greatest, tops.index, most_ticks=3)
        _draw_with_peaks(shares, own_overlap, "tree_in_plan", points, heat["L"])
        shares.set_ylabel("share of tree in plan")
        if own_overlap.empty:
            style.say_empty(shares, "not measured")
    style.shared_legend(figure, panels[:, 0])
    style.letter(panels.ravel())
    return figure


def _draw_with_peaks(
    axes: Axes, curves: pd.DataFrame, quantity: str, points: pd.DataFrame, sizes: pd.Series
) -> None:
    draw_curves(axes, curves, curves["ln_beta_hat"], quantity, sizes=sizes)
    peaks = points.set_index("L")["ln_beta_t"][curves["L"].unique()]
    heights = [
        np.interp(peak, *curves.loc[curves["L"] == size, ["ln_beta_hat", quantity]].to_numpy().T)
        for size, peak in peaks.items()
    ]
    label = r"at $\hat\beta_\mathrm{t}$"
    axes.plot(peaks, heights, "o", color=style.RED, ms=3, mew=0, zorder=4, label=label)
    axes.set(xlabel=style.LN_BETA, ylim=(-0.03, 1.05))
