"""The job that draws a figure."""

from collections.abc import Callable

from matplotlib.figure import Figure

from subot.figures import collapse, large_sizes, plans, style, transition, weights
from subot.jobs import Job
from subot.tables import tables_by_name

SCALING = "curves", "transitions", "scaling"
FIGURES: dict[str, tuple[Callable[..., Figure], tuple[str, ...]]] = {
    "fig1": (plans.optimal_transport, ("examples",)),
    "fig2": (plans.transport_plans, ("examples",)),
    "fig3": (weights.link_weights, ("examples",)),
    "fig4": (transition.transition, SCALING),
    "fig5": (collapse.collapse, ("curves", "collapse")),
    "fig6": (transition.strengths, SCALING),
    "fig7": (transition.transition, SCALING),
    "fig8": (large_sizes.large_sizes, ("curves", "transitions", "laws", "collapse")),
    "transition": (transition.transition, SCALING),
}


def draw(job: Job) -> None:
    kind = job.outputs[0].stem.partition("_")[0]
    function, names = FIGURES[kind]
    given = tables_by_name(job.inputs)
    tables = [given[name] for name in names]
    if kind != "fig8":  # the sizes under `large` stay out of the paper's own figures
        tables = [
            table[table["L"].isin(job.settings["sizes"])] if "L" in table else table
            for table in tables
        ]
    with style.house_style():
        figure = function(*tables)
        for path in job.outputs:
            style.save(figure, path)
