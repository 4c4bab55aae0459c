"""The last lines of a run: what it made, and where."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from subot.tables import read_arrow


def closing_lines(results: Path, made: list[Path] | None) -> Iterator[str]:
    """`made` lists a partial run's new files. After a whole run, None, every result is current."""

    def current(pattern: str) -> list[Path]:
        return [path for path in sorted(results.glob(pattern)) if made is None or path in made]

    if current("figures/*.png"):
        yield f"Figures:  {results / 'figures'}/"
    if current("tables/*.parquet"):
        yield f"Tables:   {results / 'tables'}/"
    if current("networks/*/summary.json"):
        yield f"Networks: {results / 'networks'}/"
    for report in current("report.html"):
        yield f"Report:   {report}"
    for claims in current("tables/claims.parquet"):
        verdicts = Counter(read_arrow(claims)["verdict"].to_pylist())
        agree, differ = verdicts.pop("agrees", 0), verdicts.pop("differs", 0)
        yield (
            f"Claims:   {agree} of {agree + differ + verdicts.total()} agree with the paper, "
            f"{differ} differ, {verdicts.total()} not determined: {claims.with_suffix('.html')}"
        )
