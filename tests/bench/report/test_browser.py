"""The report as a reader gets it: one file, moved away from its study, in a real browser with no network."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from gaopt._bench.report.page import write_report
from tests.bench.analysis.studies import make_table_study
from tests.bench.report.edge_cases import PARENT_PATH, RUNNERS, SCRIPT, make_edge_case_study

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        candidates = [*map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))]
        candidates.append(playwright.chromium.executable_path)
        executable = next((path for path in candidates if path and Path(path).exists()), None)
        if executable is None:
            abort_test = pytest.fail if os.environ.get("CI") else pytest.skip
            abort_test("no browser found: install Chromium, or run `playwright install chromium`")
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium refuses its sandbox to root.
        launched = playwright.chromium.launch(executable_path=executable, chromium_sandbox=not is_root)
        yield launched
        launched.close()


@pytest.fixture
def open_report(browser, tmp_path):
    """Each page must load without an error, a request for another file or a broken image."""
    context = browser.new_context(offline=True, viewport={"width": 1200, "height": 800})

    def load(records):
        moved_page = write_report(records, tmp_path / "study").rename(tmp_path / "alone.html")
        page, requests, errors = context.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        page.goto(moved_page.as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [moved_page.as_uri()]
        assert errors == []
        assert min(page.evaluate("[...document.images].map(image => image.naturalWidth)")) > 0
        return page

    yield load
    context.close()


def test_page_starts_with_conclusion_and_works_offline(open_report):
    page = open_report(make_table_study({"alloy": {"slow": [*range(100, 105), None], "fast": range(10, 16)}}))

    headline = page.locator("h2").first
    assert "fast ranks first, significantly ahead" in headline.inner_text()
    assert headline.bounding_box()["y"] < 300
    second_row = page.locator("#problem-alloy .results tbody tr").nth(1).locator("td").all_inner_texts()
    assert second_row[:5] == ["2", "slow", "5/6", "1e-05", "302"]

    by_time = page.get_by_alt_text("Heat map of ERT by time")
    assert not by_time.is_visible()
    page.get_by_text("By time", exact=True).first.click()
    assert by_time.is_visible()
    assert page.evaluate("[...document.links].every(link => document.getElementById(link.hash.slice(1)))")

    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_names_are_escaped_and_warnings_are_shown(open_report):
    page = open_report(make_edge_case_study())

    assert page.locator("script").count() == 0
    assert page.locator(".problem h3").all_inner_texts() == [SCRIPT, PARENT_PATH]
    listed = page.locator("#runners + div tbody td:first-child").all_inner_texts()
    assert [name.removesuffix(" †") for name in listed] == RUNNERS
    assert f"{SCRIPT} has no reference, so the study's best value" in page.inner_text("#warnings")
    assert f"Sees residuals: {PARENT_PATH}." in page.inner_text("#residuals")
    assert page.locator(".results tr", has_text="unsupported").count() == 1

    page.get_by_role("link", name=PARENT_PATH).click()
    assert page.locator(":target h3").inner_text() == PARENT_PATH
