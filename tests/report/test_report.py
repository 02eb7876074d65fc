"""The report in a real browser."""

import os
import shutil

import pytest
from conftest import write_scenario
from playwright.sync_api import Error, sync_playwright

import marketsim

NAME = "<script>document.title='$x_$'</script>"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        try:
            yield playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
            )
        except Error:
            if os.environ.get("CI"):
                raise
            pytest.skip("needs Chromium: install it, or run `playwright install chromium`")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    fleets = [
        {"name": f"{NAME} {k}", "bus": "b", "device": "heat_pump", "devices": 8, "menu": {"window_minutes": 360}}
        for k in range(30)
    ]
    marketsim.run(write_scenario(folder, name=NAME, aggregators=fleets, days=1), folder / "out")
    return marketsim.write_report(folder / "out")


@pytest.mark.parametrize("width", [1366, 375])
def test_the_page_opens_offline_and_fits(browser, report, width):
    page, requests, errors = browser.new_page(viewport={"width": width, "height": 760}, offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(report.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()] and not errors
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("h1").inner_text().startswith("Congestion arose on 1 of 1 day")
    assert page.locator(".answer").bounding_box()["y"] < 400
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 8
    assert page.title().startswith(NAME) and page.locator("script").count() == 0
    assert len(list((report.parent / "figures").glob("*.svg"))) == 8
