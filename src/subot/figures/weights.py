"""Figure 3: every link's weight against ln β̂."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from subot.figures import style
from subot.figures.plans import plans_of

LAST_SHOWN = 12.0


def link_weights(examples: pd.DataFrame) -> Figure:
    plans = plans_of(examples, mines=False)
    optimal = plans[math.inf] > 0
    shown = examples[(examples["example"] != "mines") & (examples["ln_beta_hat"] <= LAST_SHOWN)]
    grid = shown["ln_beta_hat"].to_numpy()
    weights = np.array([plans[value] for value in grid]) / plans[math.inf].mean()

    figure = style.page(4.2)
    axes = figure.subplots()
    handles = []
    sets = (
        (~optimal, style.RED, "other links", -0.04),
        (optimal, style.BLUE, "links of the exact plan", 0.04),
    )
    for links, colour, name, nudge in sets:
        places, values = np.repeat(grid + nudge, links.sum()), weights[:, links]
        axes.plot(
            places, values.ravel(), ".", color=colour, ms=2.2, mew=0, alpha=0.5, rasterized=True
        )
        (mean,) = axes.plot(
            grid, values.mean(axis=1), "--", color=colour, lw=1.5, label="their mean", zorder=3
        )
        mean.set_path_effects([withStroke(linewidth=3, foreground="white")])
        handles += [Line2D([], [], ls="", marker="o", ms=3, color=colour, label=name), mean]
    axes.set(yscale="log", xlabel=style.LN_BETA, ylabel=r"$\langle w_{i\alpha}\rangle / K$")

    shares = axes.twinx()
    handles += shares.plot(grid, shown["m_mst"], color=style.GREEN, lw=2, label=style.M_MST)
    shares.set_ylabel(style.M_MST, color=style.GREEN)
    shares.set_ylim(0, 1.02)
    shares.spines["right"].set_visible(True)
    style.legend_below(axes, columns=5, handles=handles, handlelength=2.5)
    return figure
