import re
import subprocess
import sys
from pathlib import Path

import pytest

import subot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_api_page_runs_and_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in subot.__all__ if name not in page or not getattr(subot, name)] == []
    subprocess.run(
        [sys.executable, "-c", re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]], check=True
    )


@pytest.mark.parametrize("study", ["paper", "large"])
def test_the_claims_shown_are_those_of_the_published_runs(study):
    shown = " ".join((ROOT / "docs" / "results.md").read_text(encoding="utf-8").split())
    table = (ROOT / "results" / "reference" / study / "claims.md").read_text(encoding="utf-8")
    rows = [" ".join(row.split()) for row in table.partition("\n\n")[0].splitlines()[2:]]
    wanted = rows[:-1] if study == "paper" else rows[-1:]  # the last claim needs the large sizes
    assert [row for row in wanted if row not in shown] == []
