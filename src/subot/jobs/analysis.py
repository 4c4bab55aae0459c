"""Jobs that turn fits into tables."""

import pandas as pd

from subot.files import write_text
from subot.jobs import Job
from subot.study.analysis.claims import judge, with_rules_apart
from subot.study.analysis.collapse import collapse_fits
from subot.study.analysis.curves import mean_curves, transition_points
from subot.study.analysis.pages import as_html, as_markdown
from subot.study.analysis.scaling import growing_fits, papers_fits
from subot.study.planning.settings import Collapse
from subot.tables import about, read_arrow, read_table, tables_by_name, write_table


def summary(job: Job) -> None:
    fits = pd.concat(map(read_table, job.inputs))
    wanted = fits["L"].astype(str).map(job.settings["seeds"])
    keys = ["L", "seed", "ln_beta_hat"]
    # Finished batches may overlap, or hold more seeds than are now asked for.
    fits = fits[fits["seed"] < wanted].drop_duplicates(keys).sort_values(keys)
    tables = fits, mean_curves(fits), transition_points(fits, job.settings["bootstrap"])
    for path, table in zip(job.outputs, tables, strict=True):
        write_table(path, table, job.settings)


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
