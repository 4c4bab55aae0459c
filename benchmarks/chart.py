"""Draws each result against its target."""

from pathlib import Path

import numpy as np
import pandas as pd

from subot.figures import style


def draw(table: pd.DataFrame, path: Path) -> None:
    table = table.dropna(subset="must")[::-1]
    names = table["measure"].str.replace("β̂", r"$\hat\beta$")  # the font has no combining hat
    margin, aim = (
        (table[name] / table["must"]) ** np.where(table["more_is_better"], 1, -1)
        for name in ("value", "aim")
    )
    with style.house_style():
        figure = style.page(1.2 + 0.19 * len(table))
        axes = figure.subplots()
        axes.barh(
            names,
            margin - 1,
            0.6,
            left=1,
            color=np.where(margin >= 1, style.BLUE, style.RED),
        )
        axes.plot(aim, names, "|", color="black", ms=11, label="aim")
        axes.axvline(1, color="black", lw=0.6)
        axes.set(xscale="log", xlabel="times better than the target")
        axes.set_xticks([0.5, 1, 2, 5, 10, 20], ["0.5", "1", "2", "5", "10", "20"])
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        style.legend_below(axes)
        style.save(figure, path)
