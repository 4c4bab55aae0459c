"""Jobs that turn fits into tables."""

import pandas as pd

from subot.files import write_text
from subot.jobs import Job
from subot.study.analysis.claims.table import judge, with_rules_apart
from subot.study.analysis.collapse import collapse_fits
from subot.study.analysis.condensation import predict
from subot.study.analysis.curves import (
    heat_curves,
    ladders,
    mean_curves,
    overlap_curves,
    transition_points,
)
from subot.study.analysis.limit import collapse_density, master_curve, predictions
from subot.study.analysis.pages import as_html, as_markdown
from subot.study.analysis.scaling import growing_fits, papers_fits
from subot.study.distributions import Scenario
from subot.study.planning.settings import Collapse
from subot.tables import about, read_arrow, read_table, tables_by_name, write_table


def summary(job: Job) -> None:
    fits = pd.concat(map(read_table, job.inputs))
    wanted = fits["L"].astype(str).map(job.settings["seeds"])
    keys = ["L", "seed", "ln_beta_hat"]
    # Finished batches may overlap, or hold more seeds than are now asked for.
    fits = fits[fits["seed"] < wanted].drop_duplicates(keys).sort_values(keys)
    theory, limit_curve = predict(fits["scenario"].iloc[0], _scenario(job))
    tables = {
        "fits": fits.drop(columns="tree_in_plan"),
        "curves": mean_curves(fits),
        "transitions": transition_points(fits, job.settings["bootstrap"]),
        "heat": heat_curves(fits),
        "overlap": overlap_curves(fits),
        "condensation": theory,
        "limit_curves": limit_curve,
    }
    for output in job.outputs:
        write_table(output, tables[output.stem], job.settings)


def limit(job: Job) -> None:
    given = tables_by_name(job.inputs)
    shares, density = list(ladders(given["fits"])), collapse_density(_scenario(job))
    known = shares, density, job.settings["bootstrap"]
    measured = given["transitions"].drop(columns=["scenario", "seeds"]).astype({"L": float})
    write_table(job.outputs[0], predictions(*known).merge(measured, how="left"), job.settings)
    write_table(job.outputs[1], master_curve(*known), job.settings)


def _scenario(job: Job) -> Scenario:
    return Scenario(**job.settings["fits"]["definition"])


def scaling(job: Job) -> None:
    transitions = read_table(job.inputs[0])
    papers_sizes = transitions[transitions["L"].isin(job.settings["sizes"])]
    write_table(job.outputs[0], papers_fits(papers_sizes), job.settings)


def laws(job: Job) -> None:
    write_table(job.outputs[0], growing_fits(read_table(job.inputs[0])), job.settings)


def collapse(job: Job) -> None:
    windows = Collapse(**job.settings["collapse"])
    table = collapse_fits(read_table(job.inputs[0]), windows.window, windows.other_windows)
    write_table(job.outputs[0], table, job.settings)


def join(job: Job) -> None:
    tables = tables_by_name(job.inputs)
    for output in job.outputs:
        write_table(output, tables[output.stem], job.settings)


def claims(job: Job) -> None:
    table = judge(tables_by_name(job.inputs), job.settings["sizes"])
    write_table(job.outputs[0], table, job.settings)
    write_text(job.outputs[1], as_markdown(*with_rules_apart(table)))
    write_text(job.outputs[2], as_html("Claims", *with_rules_apart(table)))


def timings(job: Job) -> None:
    rows = []
    for path in job.inputs:
        table = read_arrow(path)
        settings, usage = about(table)["settings"], about(table)["usage"]
        rows.append(
            {"scenario": settings["scenario"], "L": settings["L"], "fits": len(table)} | usage
        )
    totals = {"jobs": ("fits", "size"), "peak_mb": ("peak_mb", "max")}
    totals |= {
        name: (name, "sum") for name in ("fits", "solve_seconds", "job_seconds", "cpu_seconds")
    }
    table = pd.DataFrame(rows).groupby(["scenario", "L"], sort=False).agg(**totals)
    table = table.round(1).reset_index()
    write_text(job.outputs[0], table.to_csv(index=False))
    write_text(job.outputs[1], as_html("Run times", table))
