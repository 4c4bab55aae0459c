"""The `subot` command."""

import typer

from subot.cli.networks import analyze, reconstruct
from subot.cli.reproduce import reproduce

app = typer.Typer(
    help="Sub-optimal transport: how optimised is a flow network, and which links stand out?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(analyze)
app.command()(reconstruct)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(reproduce)
