"""What makes a figure readable. Nothing here is simulated."""

import io

import numpy as np
import pytest

from dynsim.analysis.comparing.figure import draw_both_ways
from dynsim.results import ResultWriter, Series, plot
from dynsim.results.figures.axes import shortened
from dynsim.results.figures.labels import name_label, quantity_label
from dynsim.studies.findings import Findings
from dynsim.studies.sweeps.figures import draw_draws, draw_sweep
from dynsim.studies.sweeps.measures import Measure


def written(path, *series, value=1.0):
    with ResultWriter(path, series, case="{}", details={}, expected_samples=2) as writer:
        writer.append(np.arange(2.0), [np.full((2, len(one.names)), value) for one in series])
    return path


def drawn(draw, *arguments, **measures):
    return Findings({}, {}, [], lambda: draw(*arguments, measures)).plot()


def texts(legend):
    return [text.get_text() for text in legend.get_texts()]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("event.r_ohm", "Resistance (Ω)"),
        ("device.rating_kva", "Rating (kVA)"),
        ("fleet.kw", "Active power (kW)"),
        ("lowest_v_pu", "Lowest voltage (pu)"),
        ("losses_at_02_kw", "Losses at 02 (kW)"),
        ("fuse_a", "Current, fuse (A)"),
        ("fleet.share", "Share (pu)"),
        ("v_a", "V a"),  # a phase, and not amperes
        ("loss_phase_a", "Loss phase a"),
        ("kw_per_s", "Kw per s"),
    ],
)
def test_a_name_is_said_in_words_with_its_unit(name, label):
    assert name_label(name) == label


def test_any_signal_is_said_in_words():
    assert quantity_label("torque_nm", "N m") == "Torque (N m)"
    assert quantity_label("heat_percent", "%") == "Heat (%)"
    assert quantity_label("x", "pu") == "x (pu)"  # a user's state, and no reactance


def test_a_number_is_never_cut_short():
    assert shortened("v_pu was below 0.94 pu", 19) == "v_pu was below …"


def test_powers_are_parted_by_kind_and_voltages_are_not(tmp_path):
    path = written(
        tmp_path / "a.h5",
        Series("node", "v_pu", "pu", ["a.1"]),
        Series("ev_charger", "v_pu", "pu", ["ev1", "ev2"]),
        Series("ev_charger", "p_kw", "kW", ["ev1", "ev2"]),
        Series("transformer", "p_kw", "kW", ["transformer.t"]),
    )
    assert {axes.get_ylabel(): len(axes.lines) for axes in plot(path).axes} == {
        "Voltage (pu)": 3,
        "Active power (kW)\nev_charger": 2,
        "Active power (kW)\ntransformer.t": 1,
    }


@pytest.mark.parametrize("p_kw", [-1, 1])
def test_negative_power_is_explained(tmp_path, p_kw):
    figure = plot(written(tmp_path / "a.h5", Series("pv", "p_kw", "kW", ["pv"]), value=p_kw))
    assert ("delivered" in figure.legends[0].get_title().get_text()) == (p_kw < 0)


def test_overlaid_lines_of_a_panel_all_differ(tmp_path):
    series = [
        Series("ev", signal, "pu", list(names))
        for signal, names in (("v_pu", "abcd"), ("soc", "ae"), ("heat", "f"))
    ]
    figure = plot([written(tmp_path / f"{run}.h5", *series) for run in ("weak", "strong")])
    for axes in figure.axes:
        assert len({(line.get_color(), line.get_linestyle()) for line in axes.lines}) == len(axes.lines)
    assert texts(figure.axes[1].get_legend()) == ["a", "e"]
    assert figure.axes[2].get_ylabel() == "Heat (pu)\nf"
    assert texts(figure.legends[0]) == ["weak", "strong"]


def test_a_sweep_shows_its_keys_and_the_runs_with_no_value():
    labels = {"device.rating_kva": [10, 10, 20, 20], "event.r_ohm": [1, 2, 1, 2]}
    figure = drawn(draw_sweep, "", labels, {"opens_s": np.array([np.nan, 3, np.nan, 5])})
    [axes] = figure.axes
    assert (axes.get_title(), axes.get_ylabel()) == ("opens_s", "Time, opens (s)")
    assert axes.get_xlabel() == "Resistance (Ω)\nevent.r_ohm"
    [legend] = figure.legends
    assert (legend.get_title().get_text(), texts(legend)) == ("device.rating_kva", ["10 kVA", "20 kVA"])
    *scale, strip = axes.get_yticklabels()
    assert strip.get_text() == "no\nvalue"
    assert all(float(tick.get_text()) == pytest.approx(tick.get_position()[1]) for tick in scale)
    for line in axes.lines[2:4]:
        [(r_ohm, height)] = line.get_xydata()
        assert r_ohm == 1 and scale[-1].get_position()[1] < height < axes.get_ylim()[1]
    assert axes.get_xlim()[0] < 1


@pytest.mark.parametrize(
    ("keys", "label"),
    [
        ({"channel": "b.v_pu"}, "Voltage (pu)\nb"),
        (
            {"channel": "ev*.p_kw", "across": "sum", "over_time": "integral_h"},
            "Active power (kW) × time (h)\nsum of ev*",
        ),
        ({"summary": "first_trips.1.time_s"}, "Time (s)"),
    ],
)
def test_a_measure_has_the_quantity_of_what_it_measures(keys, label):
    figure = drawn(draw_sweep, "", {"k": [1, 2]}, {"end_a": np.ones(2)}, end_a=Measure(**keys))
    assert figure.axes[0].get_ylabel() == label


def test_a_study_keeps_the_users_text():
    odd = ["_a", r"$\no$"]
    labels = {"variant": odd * 2, "$^$": [r"$\b$"] * 2 + [r"$\c$"] * 2}
    sweep = drawn(draw_sweep, "$^$", labels, {"$_$": np.array([1, 2, 3, np.nan])})
    draws = drawn(draw_draws, "$^$", {name: {f"v[{o}.v_pu]": np.ones(2) for o in odd} for name in odd})
    for figure in (sweep, draws):
        figure.savefig(io.BytesIO(), dpi=20)  # as mathematics, these names would raise
        assert texts(figure.legends[0]) == odd


def test_several_distributions_are_cumulative():
    variants = {"narrow": {"loss_kw": np.linspace(1, 2, 101)}, "wide": {"loss_kw": np.linspace(0, 8, 101)}}
    [axes] = drawn(draw_draws, "", variants).axes
    assert axes.get_xlabel() == "Losses (kW)"
    at_2_kw = [np.interp(2, *line.get_data()) for line in axes.lines]
    assert at_2_kw == pytest.approx([100, 25], abs=1)


def test_a_crosscheck_names_its_quantities_and_hides_no_data():
    time = np.arange(3.0)
    figure = draw_both_ways("", time, [("ev.p_kw", "kW", 1, time, time)], None)
    assert figure.axes[0].get_ylabel() == "Active power (kW)"
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert not any(box.overlaps(axes.bbox) for axes in figure.axes)
