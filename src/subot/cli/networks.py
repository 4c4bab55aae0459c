"""`subot analyze` and `subot reconstruct`. Heavy imports wait, so that --help is quick."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Context, Option

from subot.cli import options
from subot.cli.options import NODES, Values, flag
from subot.cli.terminal import say, working

if TYPE_CHECKING:
    from subot.networks.reading.request import Source

MOST_SAMPLED_LINKS = 10**9
FIGURES = "figure.pdf", "figure.png"


def analyze(
    context: Context,
    flows: Annotated[Path, Argument(help="An edge list or a matrix.", metavar="FLOWS")],
    out: options.Out,
    cost: options.Cost = None,
    cost_column: Annotated[
        str | None, flag(text="The column of FLOWS that holds the costs.", metavar="NAME")
    ] = None,
    coordinates: options.Coordinates = None,
    metric: options.Metric = None,
    model: Annotated[
        Literal["auto", "paper", "gravity"],
        Option(help="The ensemble: auto, paper or gravity.", metavar="NAME"),
    ] = "auto",
    shape: Annotated[
        Literal["auto", "linear", "log", "learnt"],
        Option(help="Of gravity's cost: auto, linear, log or learnt.", metavar="NAME"),
    ] = "auto",
    covariate: Annotated[
        Values,
        flag(
            text="A further cost: a file of pairs, or a column of FLOWS. May repeat.",
            metavar="NAME",
        ),
    ] = None,
    correction: Annotated[
        Literal["bh", "bonferroni"],
        Option(help="For testing many links: bh or bonferroni.", metavar="NAME"),
    ] = "bh",
    alpha: Annotated[
        float, Option(help="Level at which links are validated.", metavar="LEVEL")
    ] = 0.05,
    seed: options.Seed = 0,
    force: options.Force = False,
    columns: options.Columns = None,
    sheet: options.Sheet = None,
    where: options.Where = None,
    layout: options.Layout = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    as_zero: options.AsZero = None,
    as_unknown: options.AsUnknown = None,
    no_self_links: options.NoSelfLinks = False,
    only_listed: Annotated[
        bool, flag("--only-listed", text="Fit only the pairs that FLOWS lists.", panel=NODES)
    ] = False,
    count_rows: Annotated[
        bool, flag("--count-rows", text="Each row of FLOWS is one trip.", panel=NODES)
    ] = False,
    sum_over: Annotated[
        Values,
        flag(text="Add up rows that differ in this. May repeat.", panel=NODES, metavar="COLUMN"),
    ] = None,
    drop_unknown: options.DropUnknown = False,
    drop: options.Drop = None,
    keep: options.Keep = None,
    labels: options.Labels = None,
    mirror: options.Mirror = None,
    average_costs: options.AverageCosts = False,
) -> None:
    """Say how optimised a flow network is, and which links stand out."""
    with working() as step:
        import pyarrow as pa

        from subot.networks.output import Destination
        from subot.networks.reading.inputs import is_file, read_network

        coordinates, covariate = coordinates or [], covariate or []
        inputs = [flows, cost, *coordinates, *map(Path, filter(is_file, covariate))]
        destination = Destination(out, "analyze", force)
        destination.check(["links.csv", "links.parquet", "report.html", *FIGURES], inputs)
        read = read_network(
            flows,
            options.reading_options(context),
            cost=cost,
            cost_column=cost_column,
            coordinates=coordinates,
            covariates=covariate,
        )
        pa.default_memory_pool().release_unused()

        from subot.figures import network, style
        from subot.networks import analysis, spreadsheets
        from subot.networks.report import wording
        from subot.networks.report.digest import Digest
        from subot.networks.report.page import write_report

        found = analysis.analyze(
            read.flows,
            read.costs,
            model=model,
            shape=shape,
            covariates=read.covariates,
            correction=correction,
            alpha=alpha,
            seed=seed,
            progress=step,
        )
        summary, links, sources = found.summary, found.links, read.sources
        digest, unit = Digest.of(found, read.geography), read.geography.unit
        del found, read  # they hold matrices that writing does not need
        step("writing")
        remarks = _account(sources)
        remarks["warnings"] = wording.warnings_of(summary)
        with destination.staged(summary | remarks) as folder, style.house_style():
            settings = {"correction": correction, "alpha": alpha, "no_self_links": no_self_links}
            spreadsheets.write_links(folder, links, settings)
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a script that the font lacks
            write_report(folder / "report.html", digest, remarks["inputs"])
            figure = network.network_figure(digest)
            for name in FIGURES:
                style.save(figure, folder / name)
    say([*_told(sources), *wording.paragraphs(summary, unit), f"Written to {out}"])


def reconstruct(
    context: Context,
    rows: Annotated[Path, flag(text="Each origin's label and strength.", metavar="FILE")],
    cols: Annotated[Path, flag(text="Each destination's label and strength.", metavar="FILE")],
    out: options.Out,
    cost: options.Cost = None,
    coordinates: options.Coordinates = None,
    metric: options.Metric = None,
    model: Annotated[
        Literal["paper", "gravity"], Option(help="The ensemble: paper or gravity.", metavar="NAME")
    ] = "paper",
    shape: Annotated[
        Literal["linear", "log"], Option(help="Of gravity's cost: linear or log.", metavar="NAME")
    ] = "linear",
    beta: Annotated[
        float | None, flag(text="From 0 (costs ignored) to inf (optimal).", metavar="NUMBER")
    ] = None,
    beta_hat: Annotated[
        float | None, flag(text="β times the mean flow of a link.", metavar="NUMBER")
    ] = None,
    mean_cost: Annotated[
        float | None, flag(text="The cost of an average unit of flow.", metavar="NUMBER")
    ] = None,
    mst_share: Annotated[
        float | None, flag(text="Share of the flow on the maximum spanning tree.", metavar="NUMBER")
    ] = None,
    samples: Annotated[
        int, Option(min=0, max=10_000, help="Random networks to draw.", metavar="N")
    ] = 0,
    seed: options.Seed = 0,
    force: options.Force = False,
    columns: options.Columns = None,
    sheet: options.Sheet = None,
    where: options.Where = None,
    layout: options.Layout = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    as_zero: options.AsZero = None,
    as_unknown: options.AsUnknown = None,
    no_self_links: options.NoSelfLinks = False,
    drop_unknown: options.DropUnknown = False,
    drop: options.Drop = None,
    keep: options.Keep = None,
    labels: options.Labels = None,
    mirror: options.Mirror = None,
    average_costs: options.AverageCosts = False,
) -> None:
    """Build the expected network, and samples, from strengths, costs and one number."""
    with working() as step:
        import numpy as np

        from subot.networks.output import Destination
        from subot.networks.reading.inputs import one_option, read_margins
        from subot.networks.reconstruct import reconstruct as calibrated
        from subot.networks.spreadsheets import write_matrix

        name, number = one_option(
            beta=beta, beta_hat=beta_hat, mean_cost=mean_cost, mst_share=mst_share
        )
        coordinates = coordinates or []
        drawn = [f"sample_{count:04}.csv" for count in range(1, samples + 1)]
        destination = Destination(out, "reconstruct", force)
        destination.check(["expected.csv", *drawn], [rows, cols, cost, *coordinates])
        read = read_margins(
            rows, cols, options.reading_options(context), cost=cost, coordinates=coordinates
        )
        if samples * read.costs.size > MOST_SAMPLED_LINKS:
            raise ValueError(
                "the limit for a network of this size is"
                f" {MOST_SAMPLED_LINKS // read.costs.size:,} samples"
            )
        step("calibrating")
        fit = calibrated(
            read.costs, read.origins, read.destinations, model=model, shape=shape, **{name: number}
        )
        summary = {
            key: getattr(fit, key, None)
            for key in ("beta", "beta_hat", "mean_cost", "mst_share", "error")
        }
        total, nodes = float(read.origins.sum()), max(read.costs.shape)
        if model == "gravity" and samples and (total < 10 * nodes or (read.origins % 1).any()):
            read.sources[0].note(
                "the gravity model's samples count whole units, and these strengths total"
                f" {total:,.10g}. If they are not counts, their unit sets the scatter"
            )
        summary |= {"model": model, "shape": shape, "samples": samples, "seed": seed}
        summary |= _account(read.sources)
        with destination.staged(summary) as folder:
            write_matrix(folder / "expected.csv", fit.weights, read.costs)
            draws = np.random.default_rng(seed)
            for count, file in enumerate(drawn, 1):
                step(f"sample {count} of {samples}")
                write_matrix(folder / file, fit.sample(seed=draws), read.costs)
    facts = f"β = {fit.beta:.6g}, mean cost {fit.mean_cost:.6g}"
    if (share := summary["mst_share"]) is not None:
        facts += f", {share:.1%} of the flow on the spanning tree"
    written = f"Written to {out}: the expected network and {samples} sample(s)"
    say([*_told(read.sources), f"{facts}.", written])


def _account(sources: list["Source"]) -> dict[str, Any]:
    return {
        "inputs": [source.record() for source in sources],
        "notes": [remark for source in sources for remark in source.remarks()],
    }


def _told(sources: list["Source"]) -> list[str]:
    return [
        text
        for source in sources
        for text in (source.line(), *(f"Note: {remark}" for remark in source.remarks()))
    ]
