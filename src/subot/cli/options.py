"""The flags that `analyze` and `reconstruct` share, and the rules that every flag follows."""

from collections import Counter
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Context, Option
from typer.core import TyperCommand, TyperGroup

if TYPE_CHECKING:
    from subot.networks.reading.request import Options

FILES = "Reading the files (a value may start with a file's role, as in cost:km)"
NODES = "Nodes and links"
Values = list[str] | None


def flag(*names: str, text: str, panel: str | None = None, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


Out = Annotated[Path, flag(text="Folder for the results.", metavar="DIR")]
Force = Annotated[bool, flag("--force", text="Overwrite files that this command did not write.")]
Cost = Annotated[Path | None, flag(text="Costs: an edge list or a matrix.", metavar="FILE")]
Coordinates = Annotated[
    list[Path] | None,
    flag(
        text="Nodes with latitude and longitude, x and y, a shape or one trait. Twice: the origins,"
        " then the destinations.",
        metavar="FILE",
    ),
]
Metric = Annotated[
    Literal["great-circle", "euclidean", "difference"] | None,
    flag(text="great-circle, euclidean, or the difference of traits.", metavar="NAME"),
]
Seed = Annotated[int, Option(min=0, help="Seed of the random draws.", metavar="N")]

Columns = Annotated[
    Values,
    flag(
        text="ORIGIN,DEST,VALUE of an edge list, LABEL,X,Y or LABEL,VALUE of nodes.",
        panel=FILES,
        metavar="NAMES",
    ),
]
Sheet = Annotated[
    Values, flag(text="A workbook's sheet, R object or zipped file.", panel=FILES, metavar="NAME")
]
Where = Annotated[
    Values, flag(text="Use only these rows. May repeat.", panel=FILES, metavar="COLUMN=VALUE")
]
Layout = Annotated[
    Values,
    flag(
        text="edges, matrix, transposed; bare-edges or bare-matrix if there is no header.",
        panel=FILES,
        metavar="NAME",
    ),
]
Decimal = Annotated[
    Values, flag(text="The decimal mark: point or comma.", panel=FILES, metavar="NAME")
]
Encoding = Annotated[
    Values, flag(text="Of text that is not Unicode, such as cp1250.", panel=FILES, metavar="NAME")
]
AsZero = Annotated[
    Values,
    flag(text="Cells that mean 0, such as - or blank. May repeat.", panel=FILES, metavar="MARK"),
]
AsUnknown = Annotated[
    Values, flag(text="Cells that mean NA. May repeat.", panel=FILES, metavar="MARK")
]

NoSelfLinks = Annotated[
    bool, flag("--no-self-links", text="Forbid links from a node to itself.", panel=NODES)
]
DropUnknown = Annotated[
    bool, flag("--drop-unknown", text="Drop nodes with no cost or coordinates.", panel=NODES)
]
Drop = Annotated[Values, flag(text="Drop this node. May repeat.", panel=NODES, metavar="LABEL")]
Keep = Annotated[
    Values,
    flag(text="Keep a node that looks like a total. May repeat.", panel=NODES, metavar="LABEL"),
]
Labels = Annotated[
    Literal["exact", "loose"] | None,
    flag(
        text="exact, or loose to ignore case, accents, spacing and leading zeros.",
        panel=NODES,
        metavar="NAME",
    ),
]
Mirror = Annotated[
    bool | None,
    flag("--mirror/--no-mirror", text="Take a missing cost from the way back.", panel=NODES),
]
AverageCosts = Annotated[
    bool, flag("--average-costs", text="Average the costs of a repeated pair.", panel=NODES)
]


def reading_options(context: Context) -> "Options":
    """The command's flags that bear on reading, which have the names of the fields."""
    from subot.networks.reading.request import Options

    given = {field.name: context.params.get(field.name) for field in fields(Options)}
    return Options(**{name: value for name, value in given.items() if value is not None})


class _PlainSwitches:
    def get_params(self, ctx: Any) -> list[Any]:
        params = super().get_params(ctx)  # type: ignore[misc]
        for param in params:
            if getattr(param, "is_flag", False):
                param.metavar = ""  # or the help would show <bool>, as if it took a value
        return params


class Group(_PlainSwitches, TyperGroup):
    pass


class Command(_PlainSwitches, TyperCommand):
    """Refuses a flag given twice, of which the parser would keep the last in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for param, count in Counter(given).items():
            if count > 1 and not param.multiple:
                ctx.fail(f"{'/'.join(param.opts + param.secondary_opts)} is given {count} times.")
        return super().parse_args(ctx, args)
