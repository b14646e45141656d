import csv
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from samples import load, stiff

import dynsim
from dynsim.analysis.reporting import sags
from dynsim.results import ResultWriter, Series


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        if self.cdata_elem:
            return
        self.text += " ".join(["", *data.split()]) if data.strip() else ""


def written(
    path, voltages, step_s=0.01, group="node", events=(), ending=("complete",), network=None, **details
):
    values = np.column_stack(list(voltages.values()))
    series = [Series(group, "v_pu", "pu", list(voltages))]
    with ResultWriter(
        path, series, case="{}", details=details, expected_samples=len(values), network=network
    ) as writer:
        for event in events:
            writer.log(*event)
        writer.append(np.arange(len(values)) * step_s, [values])
        writer.close(*ending)
    return dynsim.open_results(path)


def dip(v_pu, duration_s):
    """Of 70 s at 10 ms, from 1.1 s on."""
    values = np.ones(7000)
    values[110 : 110 + round(100 * duration_s)] = v_pu
    return values


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.h5"


@pytest.mark.parametrize(
    ("v_pu", "duration_s", "kind", "beyond"),
    [
        (0.0, 0.02, "Momentary interruption", False),
        (0.05, 4, "Temporary interruption", True),
        (0.0, 61, "Sustained interruption", True),
        (0.75, 0.5, "Instantaneous sag", False),
        (0.65, 0.1, "Instantaneous sag", True),
        (0.75, 0.51, "Momentary sag", True),
        (0.85, 10, "Temporary sag", False),
        (0.85, 11, "Temporary sag", True),
        (0.85, 65, "Undervoltage", True),
        (1.15, 0.4, "Instantaneous swell", False),
        (1.15, 2, "Momentary swell", True),
    ],
)
def test_classes_of_ieee_1159_and_the_itic_curve(path, monkeypatch, v_pu, duration_s, kind, beyond):
    monkeypatch.setattr(sags, "_BLOCK_VALUES", 3 * 111)  # every dip crosses from one block into the next
    others = {"a.4": dip(0.5, 1), "dead.1": np.zeros(7000), "good.1": dip(0.9, 1)}
    found = sags.sags_of(written(path, {**others, "a.1": dip(v_pu, duration_s)}))
    assert (found.counts, found.beyond_itic.total()) == ({kind: 1}, beyond)
    assert found.worst[0].tolist() == pytest.approx((2, 1.1, duration_s, v_pu, True))


def test_a_collapse_counts_where_the_voltage_was_low_from_the_start(path):
    found = sags.sags_of(written(path, {"a.1": np.repeat([0.85, 0], 100)}))
    assert found.counts == {"Momentary interruption": 1} and not found.worst[0]["ended"]


def test_thirty_cycles_are_longer_at_50_hz(path):
    found = sags.sags_of(written(path, {"a.1": dip(0.8, 0.55)}, frequency_hz=50))
    assert found.counts == {"Instantaneous sag": 1}


def test_a_fault_is_reported_by_the_command(run, cli, tmp_path):
    # The fault and the source's equal resistance halve the voltage.
    fault = {"type": "fault", "at": 0.2, "duration": 0.1, "bus": "b.1", "r_ohm": 0.1}
    results = run(stiff(load(kw=1e-6), ohm=0.1, channels=["b.1.v_pu"], events=[fault]))
    cli("report", results.path)
    page = Page(results.path.with_suffix(".html"))
    assert "b.1.v_pu 0.2 s 0.1 s 0.500 Instantaneous sag beyond" in page.text
    assert "show 1 excursion outside 0.9 to 1.1 pu. Sensitive equipment may be affected" in page.text
    assert page.text.index("Findings") < page.text.index("What was run") < page.text.index("Events")
    assert [link[:15] for link in page.links] == ["data:image/png;"] * 2
    assert "ends in .html" in cli("report", results.path, "-o", "page.pdf", status=2)


def test_the_island_and_compliance_are_reported(run):
    results = run("lot_outage", {"compliance.standard": "prodist", "compliance.reading": 1})
    text = Page(dynsim.report(results)).text
    assert "Without supply at the transfer" in text and "Compliance with PRODIST 15 readings of 1 s" in text


def test_names_stay_text(path):
    names = ["<script>", "=1+1"]
    events = [(1, name, "<script>tripped") for name in names]
    voltages = dict.fromkeys(names, dip(0.5, 1))
    results = written(
        path, voltages, group="load", events=events, ending=("failed", "<script>"), title="<script>"
    )
    page = Page(dynsim.report(path))
    assert page.tags.count("script") == 3  # the samples, plotly and the page's own
    assert all(f"{name}.v_pu" in page.text for name in names)
    assert "<script>" not in results._repr_html_() and "&lt;script&gt;, =1+1" in results._repr_html_()
    results.export(path.with_suffix(".csv"))
    header = next(csv.reader(path.with_suffix(".csv").read_text("utf-8").splitlines()))
    assert header == ["time_s", "<script>.v_pu", "'=1+1.v_pu"]


@pytest.mark.parametrize(("status", "samples"), [("failed", 0), ("interrupted", 5)])
def test_an_unfinished_run_says_so_first(tmp_path, status, samples):
    whole = written(tmp_path / "whole.h5", {"a.1": dip(0.5, 1)})
    part = written(tmp_path / "part.h5", {"a.1": np.ones(samples)}, ending=(status, "The cause."))
    top = Page(dynsim.report([whole, part])).text.partition("Findings")[0]
    assert f"part: {status}" in top and "The cause." in top and "whole:" not in top


def test_a_long_log_keeps_its_rare_events_on_a_small_page(path):
    events = [*((k / 100, "reg", f"tap {k}") for k in range(20_000)), (250, "ev", "tripped")]
    page = dynsim.report(written(path, {"a.1": np.tile([1, 0.5], 15_000)}, events=events))
    text = Page(page).text
    assert "tap # 20,000" in text and "250 s ev tripped" in text and "Instantaneous sag 14,999" in text
    assert page.stat().st_size < 6_500_000  # of which plotly is 5 MB


def test_limits_windows_and_the_clock(path):
    ending = ("complete", "", {"windows": [[1, 2]]})
    results = written(path, {"a.1": dip(0.5, 1)}, step_s=0.2, ending=ending, start_s=18 * 3600)
    figure = results.plot()
    [axes] = figure.axes
    [shade] = axes.patches
    assert shade.get_y() + shade.get_height() == pytest.approx(0.9)
    assert "dynamic window" in [text.get_text() for text in figure.legends[0].get_texts()]
    assert {"18:00", "18:10"} < {text.get_text() for text in axes.get_xticklabels()}
    [axes] = results.plot(between_s=(20, 30)).axes
    assert axes.get_xlim() == pytest.approx((20, 30)) and axes.get_xlabel() == "Time (s) from 18:00"
    with pytest.raises(dynsim.InputError, match="no sample between"):
        results.plot(between_s=(5000, 6000))


def test_the_map_shows_each_bus_at_its_lowest_phase(path):
    network = {
        "buses": {"name": ["a", "b", "c"], "x": [0, 3, None], "y": [0, 4, None]},
        "branches": {"from_bus": [0, 1, 1], "to_bus": [1, 2, None]},
    }
    lowest = {"a.1": 0.95, "b.1": 0.9, "b.2": 0.7, "b.4": 0, "c.1": 0.5}
    figure = written(path, {node: dip(v, 1) for node, v in lowest.items()}, network=network).plot()
    [axes] = [axes for axes in figure.axes if axes.get_title() == "Lowest recorded: 0.700 pu at b"]
    lines, dots, _ = axes.collections
    assert [line.tolist() for line in lines.get_segments()] == [[[0, 0], [3, 4]]]
    assert (dots.get_offsets().tolist(), dots.get_array().tolist()) == ([[0, 0], [3, 4]], [0.95, 0.7])


def test_findings_are_sentences_that_compare_the_runs(tmp_path):
    def ended(name, v_pu, trips):
        low, high = ({"v_pu": one, "node": "a.1", "time_s": 1.1} for one in (v_pu, 1))
        summary = {"lowest_voltage": low, "highest_voltage": high, "trips": trips, "first_trips": []}
        return written(tmp_path / f"{name}.h5", {"a.1": dip(v_pu, 0.1)}, ending=("complete", "", summary))

    text = Page(dynsim.report([ended("weak", 0.5, 3), ended("strong", 0.8, 0)])).text
    assert "The lowest voltage is 0.500 pu in weak and 0.800 pu in strong." in text
    assert "The number of trips is 3 in weak and 0 in strong." in text
    assert text.index("the ITIC curve is crossed in 1") < text.index("The ITIC curve is never crossed")


@pytest.mark.parametrize("runs", [1, 2])
def test_a_band_holds_one_kind_of_device(path, runs):
    kinds = {"ev_charger": (20, 7.0), "pv_inverter": (15, -5.0), "source": (1, 65.0)}
    series = [Series(kind, "p_kw", "kW", [f"{kind}{k}" for k in range(n)]) for kind, (n, _) in kinds.items()]
    with ResultWriter(path, series, case="{}", details={}, expected_samples=2) as writer:
        writer.append(np.arange(2.0), [np.full((2, n), p_kw) for n, p_kw in kinds.values()])
    cars, roofs, tie = dynsim.results.plot([path] * runs).axes
    for axes, label, p_kw in ((cars, "20 × ev_charger", 7), (roofs, "15 × pv_inverter", -5)):
        assert axes.get_ylabel().endswith(label)
        assert {y for band in axes.collections for y in band.get_paths()[0].vertices[:, 1]} == {p_kw}
    assert [line.get_ydata()[0] for line in tie.lines] == [65] * runs
    assert len({line.get_linewidth() for line in tie.lines}) == runs


def test_pandas_and_xarray(path, monkeypatch):
    series = [Series("ev", "p_kw", "kW", ["b", "a"]), Series("ev", "soc", "", ["a"])]
    with ResultWriter(path, series, case="{}", details={}, expected_samples=2) as writer:
        writer.append(np.array([0, 0.5]), [np.array([[1.0, 2], [3, 4]]), np.array([[0.1], [0.2]])])
    results = dynsim.open_results(path)
    frame = results.to_pandas("a.*")
    assert frame.loc[0.5].to_dict() == {"a.p_kw": 4, "a.soc": 0.2} and frame.attrs["units"]["a.p_kw"] == "kW"
    cars = results.to_xarray()["ev"]
    assert cars["p_kw"].sel(name="b", time=0.5) == 3 and cars["p_kw"].units == "kW"
    assert cars["soc"].sel(name="b").isnull().all()
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(dynsim.InputError, match="pip install xarray"):
        results.to_xarray()
