import json
import re
import shutil
import tracemalloc
from dataclasses import replace

import pytest
from digests import (
    COVARIATE,
    KINDS,
    MARKUP,
    METRIC,
    PLANTED,
    SIZE,
    UNIT,
    analysed,
    digest_of,
    many_links,
)
from playwright.sync_api import sync_playwright

from subot.networks.report import charts, page, wording
from subot.networks.report.page import write_report

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
SOURCE = {
    "file": "/home/private/<img src=x>&amp;.csv",
    "role": "flows",
    "layout": "an edge list",
    "sheet": "<b>sheet",
    "columns": {"flow": "</code><b>flow"},
    "ignored": ["<b>spare"],
    "notes": [{"text": "dropped '<b>total'", "flow_left_out": 3.0}],
}


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a digest's page. Any error in it, or request from it, fails the test."""
    context, faults, path = browser.new_context(offline=True), [], tmp_path / "report.html"

    def open_page(digest, width=1100):
        write_report(path, digest, [SOURCE])
        tab = context.new_page()
        tab.set_viewport_size({"width": width, "height": 800})
        tab.on("pageerror", faults.append)
        tab.on("console", lambda said: said.type == "error" and faults.append(said.text))
        tab.on("request", lambda asked: asked.url != path.as_uri() and faults.append(asked.url))
        tab.goto(path.as_uri())
        tab.wait_for_selector("body.drawn", timeout=120_000)
        return tab

    yield open_page
    context.close()
    assert not faults


def column(tab, key):
    return tab.locator(f"td.{key} bdi").all_text_contents()


def rows_in(path):
    return json.loads(re.search(r'id="link-data">(.*?)</script>', path.read_text("utf-8"))[1])


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_network_is_drawn_and_fits_a_phone(opened, kind):
    digest = digest_of(kind)
    tab = opened(digest, width=360)
    text = tab.locator("body").text_content()
    paragraphs = wording.paragraphs(digest.summary, digest.geography.unit)
    assert all(paragraph in text for paragraph in paragraphs)
    assert not re.search(r"\b(nan|NaN|undefined(?!\.)|null|inf)\b", tab.inner_text("body"))
    drawn = tab.locator(".chart:has(.trace)").evaluate_all("charts => charts.map(c => c.id)")
    assert len(drawn) == tab.locator(".chart").count()
    assert ("saving" in drawn) == (digest.summary["status"] != "uninformative")
    assert ("link_map" in drawn) == (digest.geography.origins is not None)
    assert ("No link is validated" in tab.inner_text("#links")) != digest.ranked["validated"].any()
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360


def test_users_text_stays_text(opened):
    tab = opened(digest_of("marked up"))
    assert tab.locator("body :is(b, i, u, img, svg a)").count() == 0
    assert tab.inner_text("h1") == "<img src=x>&amp;.csv"
    assert "home/private" not in tab.content()
    assert f"The cost is {METRIC}, in {UNIT}." in tab.inner_text("header")
    assert COVARIATE in tab.inner_text("#findings")
    assert all(text in tab.inner_text("#inputs") for text in ("<b>sheet", "</code><b>flow"))
    assert tab.text_content("#cost_profile .xtitle") == f"{METRIC} ({UNIT})"
    assert UNIT in tab.text_content("#saving")
    assert {*MARKUP[1:5]} <= {*tab.locator("#link_map .annotation-text").all_text_contents()}

    tab.locator("#link_map .trace").last.locator(".point").first.hover(force=True)
    first = [column(tab, side)[0] for side in ("origin", "destination")]
    assert " → ".join(first) in tab.locator("#link_map .hovertext").text_content()
    for name in MARKUP:
        tab.fill("#search", name)
        assert name in column(tab, "origin")


def test_the_table_searches_sorts_filters_and_pages(opened):
    links = analysed("marked up")[0].links
    tab = opened(digest_of("marked up"))
    ends = zip(column(tab, "origin"), column(tab, "destination"), strict=True)
    assert {*list(ends)[:3]} == {(MARKUP[start], MARKUP[end]) for start, end in PLANTED}

    tab.fill("#search", "ZURICH")
    assert tab.inner_text("#count") == f"Links 1 to 20 of {2 * SIZE - 1}"
    tab.click("#next")
    assert len(column(tab, "rank")) == 2 * SIZE - 21
    assert tab.is_disabled("#next")
    tab.fill("#search", "東京 > zür")
    assert (column(tab, "origin"), column(tab, "destination")) == (["東京"], ["Zürich"])
    tab.fill("#search", "<u>12")
    assert "<u>12: Twin" in column(tab, "origin")
    tab.fill("#search", "nowhere")
    assert not column(tab, "rank")

    tab.fill("#search", "")
    for pick in links["observed"].nlargest, links["observed"].nsmallest:
        tab.click("th.observed button")
        assert [*map(float, column(tab, "observed"))] == list(pick(20))
    tab.select_option("#kind", "validated")
    assert column(tab, "verdict") == ["validated"] * links["validated"].sum()
    tab.select_option("#kind", "predicted")
    assert tab.locator("td.expected small").count() == 2

    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    widths = "[...document.querySelectorAll('.main-svg')].map(svg => svg.clientWidth)"
    assert max(tab.evaluate(widths)) <= 681  # 180 mm


@pytest.mark.parametrize("kind", KINDS)
def test_no_interval_is_drawn_that_the_text_disowns(kind):
    digest = digest_of(kind)

    def has_interval(chart):
        return chart is not None and any(trace.name == "95% interval" for trace in chart.data)

    assert has_interval(charts.beta(digest)) == (kind == "paper")
    assert has_interval(charts.saving(digest)) == (digest.summary["status"] == "finite")


def test_zeros_are_drawn_or_said_to_be_unlisted(tmp_path):
    found = analysed("marked up")[0]
    zeros = (found.links["observed"] == 0).sum()
    digest = digest_of("marked up")
    (strip,) = charts.scatter(digest).select_traces({"name": "no flow"})
    assert len(strip.x) == zeros > 0
    write_report(tmp_path / "page", replace(digest, zeros=digest.zeros[:0]))
    text = " ".join((tmp_path / "page").read_text("utf-8").split())
    assert f"no flow: {zeros} of {SIZE**2 - 2}. A network this large does not list them" in text


def test_the_page_is_the_same_every_time(tmp_path):
    for name in "ab":
        write_report(tmp_path / name, digest_of("marked up"), [SOURCE])
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_large_table_is_not_copied_and_the_page_says_what_it_leaves_out(tmp_path):
    links = many_links(3_000_000, [f"zone {place}" for place in range(2000)])
    links.loc[77, ["observed", "p_value"]] = 1e6, 1.0
    analysed("paper")
    tracemalloc.start()
    digest = digest_of("paper", links)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < links.memory_usage().sum() / 2
    write_report(path := tmp_path / "report.html", digest)
    flows = rows_in(path)["observed"]
    assert flows[:40] == list(range(139, 99, -1))  # ties at p = 0 go by surplus, and not by ratio
    assert flows[-1] == 1e6
    assert f"holds {len(flows):,} of the 3,000,000 links" in path.read_text("utf-8")


def test_long_labels_cost_rows_and_not_size(tmp_path):
    links = many_links(20_000, [f"{place}{'<' * 300}" for place in range(10_000)])
    write_report(path := tmp_path / "report.html", digest_of("paper", links))
    assert path.stat().st_size <= page.MOST_BYTES < 15e6
    assert 1000 < len(rows_in(path)["observed"]) < len(links)
