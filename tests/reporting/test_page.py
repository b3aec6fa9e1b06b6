"""What the report says, and what a real browser makes of it."""

import html
import re
import shutil
from pathlib import Path

import pytest

import pymc_epl as epl
from tests.reporting.conftest import AWKWARD


def text_of(path):
    return html.unescape(re.sub(r"<[^>]*>", "", path.read_text(encoding="utf-8")))


def test_it_answers_the_four_questions(reported):
    text = text_of(reported("small")[1])
    assert f"“{AWKWARD[0]}” leads, clearly" in text and "filled from worst to best" in text
    assert "Yes, as far as the checks can tell" in text
    assert "200 rankings of 5 items" in text and "Empty responses left out: 1" in text


def test_a_poor_fit_is_not_passed_off_as_an_answer(reported):
    text = text_of(reported("short")[1])
    assert "Provisional" in text and "Not yet" in text and "clearly" not in text


@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ("league", ["Pairs cannot show", "top 30 of 800", "Items in the tie", 'ties="draw"']),
        ("mixture", ["Each of 2 components", "share of rankers"]),
        ("formula", ["Positive means a better place", "<b>age</b>"]),
    ],
)
def test_it_holds_what_suits_the_model(reported, kind, phrases):
    text = text_of(reported(kind)[1])
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert not re.search(r"\bnan\b", text)


def test_a_stored_result_gives_the_same_page(reported, tmp_path):
    idata, path = reported("small")
    epl.analysis.save(idata, tmp_path / "result.nc")
    loaded = epl.analysis.load(tmp_path / "result.nc")
    epl.report(loaded, tmp_path / "again.html", title="<i>Tea</i> & {{ 6 }}")
    assert (tmp_path / "again.html").read_bytes() == path.read_bytes()


def test_it_replaces_only_a_report(reported, tmp_path):
    (path := tmp_path / "page.html").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        epl.report(reported("short")[0], path)
    assert path.read_text() == "mine"
    epl.report(reported("short")[0], path, overwrite=True)
    epl.report(reported("short")[0], path, title="Second")
    assert "Second" in text_of(path) and [*tmp_path.iterdir()] == [path]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    names = "chromium", "chromium-browser", "google-chrome"
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("put Chromium on PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=Path(program))


@pytest.mark.parametrize("kind", ["small", "wide", "league", "mixture", "formula"])
def test_in_a_browser(browser, reported, kind):
    path, page, events = reported(kind)[1], browser.new_page(offline=True), []
    page.on("request", lambda request: events.append(request.url))
    for event in ("dialog", "console", "pageerror"):
        page.on(event, events.append)
    page.goto(path.as_uri())
    assert path.stat().st_size < 500_000 and page.title() == "<i>Tea</i> & {{ 6 }}"
    assert page.locator("script, img, a, link, i, b").count() == 0
    assert all(name in page.inner_text("body") for name in AWKWARD)
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("td.plot svg").first.bounding_box()["width"] > 70
    assert 1 <= len(re.findall(rb"/Type /Page\b", page.pdf())) <= 6
    assert events == [path.as_uri()]
    page.close()
