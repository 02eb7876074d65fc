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
    marketsim.run(write_scenario(folder, name=NAME, aggregators=fleets, clearing={"effort": "quick"}), folder / "out")
    return marketsim.write_report(folder / "out")


@pytest.mark.slow
@pytest.mark.parametrize("width", [1366, 375])
def test_the_page_opens_offline_and_fits(browser, report, width):
    page, requests, errors = browser.new_page(viewport={"width": width, "height": 760}, offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(report.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()] and not errors
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("h1").inner_text().startswith("Congestion arose on 2 of 2 days. Blocks saved")
    assert page.evaluate("[...document.images].every(image => image.width <= innerWidth)")
    assert page.locator("#explorer").bounding_box()["width"] <= width
    drawn_px = page.evaluate("document.images[0].naturalWidth")
    assert (drawn_px < 400) == (width < 650)  # a phone gets a figure that was drawn for it
    assert page.locator(".answer").bounding_box()["y"] < 400
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
    assert page.title().startswith(NAME) and NAME[:10] in page.locator("#explorer").inner_text()
    assert len(list((report.parent / "figures").glob("*.svg"))) == 8


def test_the_reader_picks_a_day_and_reads_its_values(browser, report):
    page = browser.new_page(viewport={"width": 1366, "height": 1000}, offline=True)
    page.goto(report.as_uri())
    for date, flows in marketsim.read_run(report.parent).table("flows").groupby("date"):
        page.locator(".updatemenu-header").click()
        page.locator(".updatemenu-dropdown-button", has_text=date).click()
        expected = flows.groupby("step").before_percent.max().round(1).tolist()
        expected += expected[-1:]
        page.wait_for_function(
            "y => JSON.stringify(document.getElementById('explorer').data[0].y) == JSON.stringify(y)", arg=expected
        )
        page.locator(".updatemenu-dropdown-button").first.wait_for(state="detached")
    page.locator("#explorer .nsewdrag").first.hover(force=True)
    assert "Loading before" in page.locator("#explorer .hoverlayer").text_content()


def test_wide_tables_are_not_clipped(browser, tmp_path):
    marketsim.compare("six-node", tmp_path, models=["lossless", "auto"], workers=0)
    page = browser.new_page(viewport={"width": 1300, "height": 800}, offline=True)
    page.goto(marketsim.write_report(tmp_path).as_uri())
    assert page.evaluate("[...document.querySelectorAll('.rows')].map(box => box.scrollWidth <= box.clientWidth)") == [
        True
    ]
    assert "the worst is undervoltage at n6, by" in page.locator("main").inner_text()


def test_the_headline_names_shedding_when_that_is_what_solved_it(scenario, tmp_path):
    marketsim.run(scenario, tmp_path / "out", days=1, overrides={"generators": [], "market.design": "no-dr"})
    headline = marketsim.write_report(tmp_path / "out").read_text("utf-8").split("<h1>")[1].split("</h1>")[0]
    assert "block" not in headline and "of load were shed" in headline and "solved" not in headline


def test_the_feeder_has_names_coordinates_and_collapsed_steps():
    before = marketsim.plot(marketsim.clear(marketsim.read_case("six-node")), "feeder").axes[0]
    assert "voltage collapse in 15 steps" in before.get_title("left") and "n6" in {
        text.get_text() for text in before.texts
    }
    assert "62.9" not in before.get_title("left") and "Voltage collapse" in before.get_legend_handles_labels()[1]
    cigre = marketsim.plot(marketsim.run("demo", days=1), "feeder").axes[0]
    assert {text.get_text(): text.xy for text in cigre.texts}["Bus 5"] == (1.0, 7.0)


def test_the_pointer_reads_the_local_clock_on_the_day_that_it_changes(browser, scenario, tmp_path):
    run = marketsim.run(scenario, tmp_path / "out", days=1, overrides={"start": "2024-10-27"})
    page = browser.new_page(offline=True)
    page.goto(marketsim.write_report(run).as_uri())
    page.evaluate("Plotly.Fx.hover('explorer', {xval: 21})")
    page.locator("#explorer .hoverlayer .axistext", has_text="20:00").wait_for(state="attached", timeout=5000)
    assert page.locator("#explorer .hoverlayer .axistext").text_content() == "20:00"
