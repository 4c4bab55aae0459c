"""`subot analyze` and `subot reconstruct`. Heavy imports wait, so that --help is quick."""

import warnings
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from subot.cli.terminal import say, working

MOST_SAMPLED_LINKS = 10**9

Out = Annotated[Path, Option(help="Folder for the results.", metavar="DIR")]
Cost = Annotated[
    Path | None, Option(help="Costs: an edge list or a labelled matrix.", metavar="FILE")
]
Coordinates = Annotated[
    Path | None, Option(help="Nodes with latitude and longitude, or x and y.", metavar="FILE")
]
NoSelfLinks = Annotated[bool, Option("--no-self-links", help="Forbid links from a node to itself.")]
Seed = Annotated[int, Option(min=0, help="Seed of the random draws.")]
Encoding = Annotated[str | None, Option(help="Of text files that are not Unicode, such as cp1250.")]
Decimal = Annotated[
    Literal["point", "comma"] | None,
    Option(help="The decimal mark, where a file leaves it in doubt."),
]
DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}


def analyze(
    flows: Annotated[Path, Argument(help="An edge list or a labelled matrix.")],
    out: Out,
    cost: Cost = None,
    cost_column: Annotated[
        str | None, Option(help="The column of FLOWS that holds the costs.", metavar="NAME")
    ] = None,
    coordinates: Coordinates = None,
    no_self_links: NoSelfLinks = False,
    columns: Annotated[
        str | None, Option(help="The columns of FLOWS.", metavar="ORIGIN,DEST,WEIGHT")
    ] = None,
    correction: Annotated[
        Literal["bh", "bonferroni"], Option(help="For testing many links.")
    ] = "bh",
    alpha: Annotated[float, Option(help="Level at which links are validated.")] = 0.05,
    seed: Seed = 0,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Say how optimised a flow network is, and which links stand out."""
    with working() as step:
        from subot.figures import network, style
        from subot.networks import analysis, output
        from subot.networks.reading.inputs import read_network
        from subot.networks.reading.sheet import Reading
        from subot.networks.report import wording

        output.check_destination(out, (flows, cost, coordinates))
        reading = Reading(encoding, DECIMAL_MARKS[decimal])
        found = analysis.analyze(
            *read_network(flows, cost, cost_column, coordinates, columns, no_self_links, reading),
            correction=correction,
            alpha=alpha,
            seed=seed,
            progress=step,
        )
        summary, links, cost_curve = found.summary, found.links, found.cost_curve
        del found  # its ensemble holds matrices that writing does not need
        step("writing")
        remarks = {"notes": reading.notes, "warnings": wording.warnings_of(summary)}
        with output.staged(out, summary | remarks) as folder, style.house_style():
            output.write_links(
                folder,
                links,
                {"correction": correction, "alpha": alpha, "no_self_links": no_self_links},
            )
            warnings.filterwarnings(
                "ignore", "Glyph .* missing"
            )  # a label in a script the font lacks
            figure = network.network_page(summary, links, cost_curve)
            for name in "figure.pdf", "figure.png":
                style.save(figure, folder / name)
    say(
        [
            *wording.paragraphs(summary),
            *(f"Note: {note}" for note in reading.notes),
            f"Written to {out}",
        ]
    )


def reconstruct(
    rows: Annotated[Path, Option(help="Each origin's label and strength.", metavar="FILE")],
    cols: Annotated[Path, Option(help="Each destination's label and strength.", metavar="FILE")],
    out: Out,
    cost: Cost = None,
    coordinates: Coordinates = None,
    beta: Annotated[float | None, Option(help="From 0 (costs ignored) to inf (optimal).")] = None,
    beta_hat: Annotated[float | None, Option(help="β times the mean flow of a link.")] = None,
    mean_cost: Annotated[float | None, Option(help="The cost of an average unit of flow.")] = None,
    mst_share: Annotated[
        float | None, Option(help="Share of the flow on the maximum spanning tree.")
    ] = None,
    samples: Annotated[int, Option(min=0, max=10_000, help="Random networks to draw.")] = 0,
    no_self_links: NoSelfLinks = False,
    seed: Seed = 0,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Build the expected network, and samples, from strengths, costs and one number."""
    with working() as step:
        import numpy as np

        from subot.networks import output
        from subot.networks.reading.inputs import one_option, read_margins
        from subot.networks.reading.sheet import Reading
        from subot.networks.reconstruct import reconstruct as calibrated

        name, number = one_option(
            beta=beta, beta_hat=beta_hat, mean_cost=mean_cost, mst_share=mst_share
        )
        output.check_destination(out, (rows, cols, cost, coordinates))
        reading = Reading(encoding, DECIMAL_MARKS[decimal])
        costs, *strengths = read_margins(rows, cols, cost, coordinates, no_self_links, reading)
        if samples * costs.size > MOST_SAMPLED_LINKS:
            raise ValueError(
                f"the limit for a network of this size is {MOST_SAMPLED_LINKS // costs.size:,}"
                " samples"
            )
        step("calibrating")
        fit = calibrated(costs, *strengths, **{name: number})
        summary = {
            key: getattr(fit, key)
            for key in ("beta", "beta_hat", "mean_cost", "mst_share", "error")
        }
        with output.staged(
            out, summary | {"samples": samples, "seed": seed, "notes": reading.notes}
        ) as folder:
            output.write_matrix(folder / "expected.csv", fit.weights, costs)
            draws = np.random.default_rng(seed)
            for count in range(1, samples + 1):
                step(f"sample {count} of {samples}")
                output.write_matrix(
                    folder / f"sample_{count:04}.csv", fit.sample(seed=draws), costs
                )
    facts = (
        f"β = {fit.beta:.6g}, mean cost {fit.mean_cost:.6g}, {fit.mst_share:.1%} of the flow on the"
        " spanning tree."
    )
    say(
        [
            facts,
            *(f"Note: {note}" for note in reading.notes),
            f"Written to {out}: the expected network and {samples} sample(s)",
        ]
    )
