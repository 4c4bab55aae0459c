"""report.html: one file that opens offline, and asks nothing of any host."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from subot import __version__
from subot.files import atomic
from subot.networks.report import charts, labels, wording
from subot.networks.report.digest import Digest
from subot.networks.report.link_map import BOLD_LINKS, link_map, mapped_links
from subot.networks.report.link_rows import link_rows

MOST_BYTES = 14_000_000
CHARTS = charts.saving, charts.cost_profile, charts.shape, link_map, charts.scatter, charts.beta


def write_report(path: Path, digest: Digest, inputs: Sequence[Mapping[str, Any]] = ()) -> None:
    """`inputs` says how each file was read, as in the summary."""
    page = _page(digest, inputs)
    while len(page) > MOST_BYTES and len(digest.ranked) > 1:  # only with very long labels
        digest = digest.halved()
        page = _page(digest, inputs)
    with atomic(path) as partial:
        partial.write_bytes(page)


def _page(digest: Digest, inputs: Sequence[Mapping[str, Any]]) -> bytes:
    summary = digest.summary
    warnings = wording.warnings_of(summary)
    size, answer, *findings = wording.paragraphs(summary, digest.geography.unit)
    figures = {draw.__name__: draw(digest) for draw in CHARTS}
    # A page is passed on, so it names the files but not the folders that they were in.
    files = [{**source, "file": PurePath(source["file"]).name} for source in inputs]
    text = _template().render(
        digest=digest,
        summary=summary,
        size=size,
        answer=answer,
        findings=findings[: len(findings) - len(warnings)],
        warnings=warnings,
        files=files,
        loses_flow=any(note["flow_left_out"] for source in files for note in source["notes"]),
        charts={
            name: json.loads(chart.to_json())
            for name, chart in figures.items()
            if chart is not None
        },
        rows=link_rows(digest),
        mapped=mapped_links(digest),
        bold=BOLD_LINKS,
        trusts_beta_interval=wording.trusts_beta_interval(summary),
        labels=labels,
        plotly=get_plotlyjs(),
        version=__version__,
    )
    return text.encode("utf-8", "backslashreplace")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    compact = {"separators": (",", ":"), "ensure_ascii": False, "allow_nan": False}
    environment.policies["json.dumps_kwargs"] = compact
    environment.filters |= {"count_of": "{:,}".format, "shortened": labels.shortened}
    return environment.get_template("page.html")
