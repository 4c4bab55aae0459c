"""The job that draws a figure."""

from collections.abc import Callable

from matplotlib.figure import Figure

from subot.figures import (
    collapse,
    condensation,
    heat_and_tree,
    large_sizes,
    limit,
    plans,
    style,
    transition,
    weights,
)
from subot.jobs import Job
from subot.tables import tables_by_name

SCALING = "curves", "transitions", "scaling"
THEORY = "condensation", "limit_curves"
FIGURES: dict[str, tuple[Callable[..., Figure], tuple[str, ...]]] = {
    "fig1": (plans.optimal_transport, ("examples",)),
    "fig2": (plans.transport_plans, ("examples",)),
    "fig3": (weights.link_weights, ("examples",)),
    "fig4": (transition.transition, SCALING),
    "fig5": (collapse.collapse, ("curves", "collapse")),
    "fig6": (transition.strengths, SCALING),
    "fig7": (transition.transition, SCALING),
    "fig8": (large_sizes.large_sizes, ("curves", "transitions", "laws", "collapse")),
    "fig9": (limit.limit, ("curves", "limit", "master", "scaling", "condensation")),
    "fig10": (condensation.condensation, ("curves", "transitions", *THEORY)),
    "fig11": (heat_and_tree.heat_and_tree, ("heat", "overlap", "transitions")),
    "transition": (condensation.one_scenario, (*SCALING, *THEORY)),
}
# The sizes under `large` stay out of the rest, which are the paper's own.
WITH_LARGE_SIZES = {"fig8", "fig9", "fig10", "fig11"}


def draw(job: Job) -> None:
    kind = job.outputs[0].stem.partition("_")[0]
    function, names = FIGURES[kind]
    given = tables_by_name(job.inputs)
    tables = [given[name] for name in names]
    if kind not in WITH_LARGE_SIZES:
        tables = [
            table[table["L"].isin(job.settings["sizes"])] if "L" in table else table
            for table in tables
        ]
    with style.house_style():
        figure = function(*tables)
        for path in job.outputs:
            style.save(figure, path)
