"""The report as a reader uses it: in Chromium, from the file, with no network."""

import shutil

import numpy as np
import pytest

import dynsim
from dynsim.results import ResultWriter, Series

playwright = pytest.importorskip("playwright.sync_api")
pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")

NAMES = ["<script>", "</script><b>x</b>", '<a href="x">&lt;%{y}</a>']
NETWORK = {
    "buses": {"name": ["a", "<i>b", "c"], "x": [0, 3, 6], "y": [0, 4, 0]},
    "branches": {"from_bus": [0, 1], "to_bus": [1, 2]},
}


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def opened(browser):
    context = browser.new_context(offline=True, timezone_id="Asia/Tokyo")
    page, faults = context.new_page(), []
    page.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))

    def open_report(*results):
        path = dynsim.report(results)
        assert path.stat().st_size < 15e6
        page.goto(path.as_uri())
        return page

    yield open_report
    context.close()
    assert not faults


def written(path, time_s, series, network=NETWORK, **details):
    described = [Series(*one[:-1]) for one in series]
    with ResultWriter(
        path, described, case="{}", details=details, expected_samples=len(time_s), network=network
    ) as writer:
        writer.log(time_s[len(time_s) // 2], "<script>", "<b>tripped</b>")
        writer.append(time_s, [values for *_, values in series])
    return path


def sag(path, v_pu=0.6):
    """Of 10 s, with bus b low from 4 to 6 s and bus c high from 8 s on."""
    time_s = np.arange(101) / 10
    voltages = np.ones((101, 3))
    voltages[40:60, 1], voltages[80:, 2] = v_pu, 1.05
    nodes = ("node", "v_pu", "pu", ["a.1", "<i>b.1", "c.1"], voltages)
    return written(path, time_s, [nodes, ("load", "p_kw", "kW", NAMES, np.outer(time_s, [1, 2, 3]))])


def pixel(chart, x, y):
    chart.scroll_into_view_if_needed()
    return chart.evaluate(
        """(chart, [x, y]) => {
            const { xaxis, yaxis } = chart._fullLayout, box = chart.getBoundingClientRect();
            return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
        }""",
        [x, y],
    )


def test_zoom_hover_and_the_choice_of_channels(opened, tmp_path):
    page, expect = opened(sag(tmp_path / "sag.h5")), playwright.expect
    voltage, power = page.locator("#charts .chart").all()
    expect(power.locator(".legendtext")).to_have_text([f"{name}.p_kw" for name in NAMES])
    for point, text in (((7, 7), "<script>.p_kw7 at 7"), ((8, 24), f"{NAMES[2]}.p_kw24 at 8")):
        page.mouse.move(*pixel(power, *point))
        expect(power.locator(".hovertext")).to_have_text(text)

    page.mouse.move(*pixel(power, 2, 15))
    page.mouse.down()
    page.mouse.move(*pixel(power, 5, 15), steps=4)
    page.mouse.up()
    page.wait_for_function("() => document.querySelector('.chart').layout.xaxis.range[0] > 1")
    assert voltage.evaluate("chart => chart.layout.xaxis.range") == pytest.approx([2, 5], abs=0.05)
    power.locator("[data-title=Autoscale]").click()
    page.wait_for_function("() => document.querySelector('.chart').layout.xaxis.range[1] >= 10")

    page.get_by_label("Voltage (pu): node").uncheck()
    expect(page.locator("#charts h3")).to_have_text(["Active power (kW): load"])
    page.fill("#names", "<script>")
    expect(page.locator("#charts .legendtext")).to_have_text(["<script>.p_kw"])


def test_the_map_follows_the_slider_and_a_click_shows_a_bus(opened, tmp_path):
    page, expect = opened(sag(tmp_path / "deep.h5"), sag(tmp_path / "mild.h5", 0.8)), playwright.expect
    feeder, colours = page.locator("#map"), "map => map.data[1].marker.color"
    expect(page.locator("#when")).to_have_text("4 s")
    expect(page.locator("#bus h3")).to_have_text("Voltage at bus <i>b")
    assert feeder.evaluate(colours) == pytest.approx([1, 0.6, 1])
    page.select_option("#mapped-run", "mild")
    assert feeder.evaluate(colours) == pytest.approx([1, 0.8, 1])
    page.locator("#moment").press("End")
    expect(page.locator("#when")).to_have_text("10 s")
    assert feeder.evaluate(colours) == pytest.approx([1, 1, 1.05])
    page.mouse.move(*pixel(feeder, 6, 0))
    expect(feeder.locator(".hovertext")).to_have_text("c1.0500 pu")
    page.mouse.click(*pixel(feeder, 6, 0))
    expect(page.locator("#bus .legendtext")).to_have_text(["deep: c.1.v_pu", "mild: c.1.v_pu"])


def test_a_large_run_keeps_its_extremes_and_its_own_clock(opened, tmp_path):
    cars = np.full((400, 9000), 7.0)
    cars[123, 8765], cars[321, 4321] = 99, -50
    series = [
        ("ev_charger", "p_kw", "kW", [f"ev{k}" for k in range(9000)], cars),
        ("source", "p_kw", "kW", ["grid"], np.full((400, 1), 63e3)),
    ]
    page = opened(written(tmp_path / "big.h5", 900.0 * np.arange(400), series, None, start_date="2025-03-01"))
    chart = page.locator("#charts .chart").first
    extremes = "chart => chart.data.slice(0, -1).map(({ y }) => [Math.min(...y), Math.max(...y)])"
    assert chart.evaluate(extremes) == [[-50, 7], [7, 99], [7, 7]]
    assert chart.evaluate("chart => chart.data[0].x[0]") == "2025-03-01T00:00:00.000"
    playwright.expect(page.locator("#thinning")).to_contain_text("Of 9,001 channels")
    page.fill("#names", "ev8765")
    assert chart.evaluate(extremes) == [[7, 99]]
