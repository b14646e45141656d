"""What users do with waves: comparing, exporting, spectra, both modes, sweeps, play-ins and fits."""

import json

import numpy as np
import pytest

import dynsim
from dynsim import InputError, Recording

OMEGA = 120 * np.pi
PEAK_A = np.sqrt(2) * 120 / abs(0.3 + 1j)


def faulted(**run):
    """120 V behind 0.1 + 1j ohm, faulted through 0.2 ohm at a voltage zero."""
    network = {
        "frequency_hz": 60,
        "source": [{"name": "grid", "bus": "a.1", "kv": 0.12, "r_ohm": 0.05, "x_ohm": 0.5}],
        "line": [{"name": "l", "from_bus": "a.1", "to_bus": "b.1", "r_ohm": 0.05, "x_ohm": 0.5}],
    }
    return dynsim.Case(
        network=network,
        run={"mode": "emt", "duration": 0.12, "emt_step": 1e-5} | run,
        record={"every": 1e-4, "channels": ["a.1.v_inst_volts", "line.l.i1_inst_a"]},
        events=[{"type": "fault", "at": 0.0375, "bus": "b.1", "r_ohm": 0.2}],
    )


def fault_amperes(time):
    steady, since = PEAK_A * np.cos(OMEGA * np.append(time, 0.0375) - np.arctan(1 / 0.3)), time - 0.0375
    return (steady[:-1] - steady[-1] * np.exp(-0.3 * OMEGA * np.maximum(since, 0))) * (since > 0)


@pytest.fixture(scope="module")
def fault(tmp_path_factory):
    return dynsim.run(faulted(), tmp_path_factory.mktemp("waves") / "fault.h5")


def test_a_wave_is_judged_by_a_wave_on_other_times(fault, tmp_path, cli):
    time = np.arange(0, 0.12, 1 / 3840)
    rows = np.c_[time, fault_amperes(time) / 1e3]
    np.savetxt(tmp_path / "scope.csv", rows, delimiter=",", header="time_s,IA (kA)", comments="")
    found = dynsim.compare(fault, tmp_path / "scope.csv", mapping={"l.i1_inst_a": "IA"})
    [errors] = found.channels.values()
    assert found and not errors.steps
    assert errors.tolerance == pytest.approx(5 * abs(rows[:, 1]).max())
    words = "compare", fault.path, "scope.csv", "--map", "l.i1_inst_a=IA", "--instantaneous"
    assert "leave it out" in cli(*words, status=2)


def test_a_shifted_wave_fails_with_the_offset_that_mends_it(fault):
    time = np.arange(0.06, 0.11, 1 / 3840)
    early = Recording(time, {"line.l.i1_inst_a": fault_amperes(time + 3e-4)})
    found = dynsim.compare(fault, early)
    offset_s = float(found.notes[-1].split("--offset ")[1].split(". ")[0])
    assert not found and offset_s == pytest.approx(3e-4, rel=0.02)
    assert dynsim.compare(fault, early, offset_s=offset_s)


def test_comtrade_holds_waves_with_phase_unit_and_rate(fault, tmp_path):
    fault.export(tmp_path / "out.cfg")
    lines = (tmp_path / "out.cfg").read_text("utf-8").splitlines()
    fields = {line.split(",")[1]: line.split(",") for line in lines[2:4]}
    assert fields["a.1.v_inst_volts"][2:5] == ["A", "a", "V"]
    assert fields["line.l.i1_inst_a"][2:5] == ["A", "line.l", "A"]
    assert [float(one[6]) for one in fields.values()] == [0, 0]
    assert lines[4:7] == ["60", "1", "10000,1201"]
    assert dynsim.compare(fault, tmp_path / "out.cfg", tolerances={"*": 1e-6})


def test_figures_and_the_report_show_waves(fault, tmp_path):
    labels = [" ".join(axes.get_ylabel().split()) for axes in fault.plot().axes]
    assert labels[:2] == ["Instantaneous voltage (V)", "Instantaneous current 1 (A)"]
    page = dynsim.report(fault, tmp_path / "r.html").read_text(encoding="utf-8")
    assert "The waves around 0.037 s" in page or "The waves around 0.038 s" in page
    assert f"{abs(fault['l.i1_inst_a']).max():.1f} A in line.l.i1_inst_a" in page


@pytest.mark.parametrize("hz", [60, 59.3, 62])
def test_harmonics_are_found_on_and_off_the_nominal_frequency(hz):
    time = np.arange(3000) / 1e4
    parts = {1: (100, 0.4), 5: (4, -1), 7: (3, 2), 49: (1, 0)}
    wave = 2 + sum(np.sqrt(2) * a * np.cos(2 * np.pi * hz * k * time + b) for k, (a, b) in parts.items())
    found = dynsim.spectrum(Recording(time, {"v": wave}), "v", nominal_hz=60)
    assert found.fundamental_hz == pytest.approx(hz, abs=1e-3)
    assert found.harmonics[[0, 1, 5, 7, 49]] == pytest.approx([2, 100, 4, 3, 1], rel=3e-3)
    assert found.thd_percent == pytest.approx(np.sqrt(26), rel=1e-3)
    assert np.angle(found.phasors[5 * found.cycles]) == pytest.approx(-1, abs=0.01)


def test_a_spectrum_tells_interharmonics_ripple_and_bad_windows():
    time = np.arange(2001) / 1e4
    channels = {
        "v": np.cos(OMEGA * time) + 0.1 * np.cos(8.5 * OMEGA * time),
        "dc": 1 + 0.01 * np.cos(2 * OMEGA * time),
        "gap": np.where(time == 0.1, np.nan, 1),
    }
    recording = Recording(time, channels, frequency_hz=60)
    between, ripple = dynsim.spectrum(recording, "v"), dynsim.spectrum(recording, "dc")
    assert (between.thd_percent, between.distortion_percent) == pytest.approx((0, 10), abs=0.1)
    assert np.isnan(ripple.thd_percent) and ripple.harmonics[2] == pytest.approx(0.01 / np.sqrt(2))
    for source, name, keys, message in [
        (recording, "gap", {}, "missing at 0.1 s"),
        (recording, "v", {"from_s": 0.19}, "less than a cycle"),
        (recording, "w", {}, "no channel"),
        (Recording(time, channels), "v", {}, "--nominal-hz"),
        (Recording(50 * time, channels, frequency_hz=60), "v", {}, "show no harmonic"),
    ]:
        with pytest.raises(InputError, match=message):
            dynsim.spectrum(source, name, **keys)


def test_the_spectrum_command(fault, cli, tmp_path):
    assert "THD: 0.0" in cli("spectrum", fault.path, "l.i1_inst_a", "--from", "0.1", "-o", "s.csv", "--plot")
    table = np.genfromtxt(tmp_path / "s.csv", delimiter=",", names=True)
    assert table["rms"][1] == pytest.approx(PEAK_A / np.sqrt(2), rel=1e-3) and (tmp_path / "s.png").exists()


def test_both_ways_the_difference_is_the_dc_offset(tmp_path):
    found = dynsim.crosscheck(faulted())
    current = found.channels["line.l.i1_inst_a"]
    offset_a = PEAK_A * np.sin(np.arctan(1 / 0.3))
    assert not found and not found.events
    assert current.largest == pytest.approx(offset_a, rel=0.02)
    assert current.to_s - 0.0375 == pytest.approx(np.log(offset_a / current.allowed) / 0.3 / OMEGA, abs=5e-4)
    assert current.emt_peak == pytest.approx(abs(fault_amperes(found.time)).max(), rel=1e-3)
    found.export(tmp_path / "c.json")
    assert json.loads((tmp_path / "c.json").read_text("utf-8"))["agree"] is False


def test_the_window_of_rms_channels_is_no_difference():
    found = dynsim.crosscheck("fault_waves", channels=["ev*.v_pu", "ev*.p_kw", "ev*.q_kvar", "ev*.vdc_pu"])
    assert (
        found
        and abs(found.emt["ev13.v_pu"] - found.phasor["ev13.v_pu"]).max()
        > found.channels["ev13.v_pu"].allowed
    )
    with pytest.raises(InputError, match="too long for waves"):
        dynsim.crosscheck("lot_day")


def test_capacitor_switching_trips_the_charger_in_waves_only():
    [event] = dynsim.crosscheck("capacitor_switching").events
    assert "ev: tripped: overcurrent" in event and "waves only" in event


def test_short_cables_oscillate_unless_they_are_cured():
    early = dynsim.crosscheck(dynsim.load_case("short_cables").set("run.duration", 0.3), channels="ev*.q_m")
    assert not early and not early.differing and "grows" in early.events[0]
    assert dynsim.crosscheck("short_cables_cured")


def test_a_sweep_measures_peaks_whatever_the_case_records():
    case = faulted()
    case.record["every"] = 0.01
    measure = {
        "peak": {"channel": "line.l.i1_inst_a", "over_time": "peak"},
        "rms": {"channel": "line.l.i1_inst_a", "over_time": "rms", "after": 0.12 - 1 / 60},
    }
    keys = {"study": "sweep", "case": case, "vary": {"run.mode": ["dynamic", "emt"]}, "measure": measure}
    runs = dynsim.study(keys, workers=1).tables["runs"]
    assert runs["peak"] == pytest.approx([PEAK_A, abs(fault_amperes(np.arange(0, 0.1, 1e-5))).max()], 1e-3)
    assert runs["rms"] == pytest.approx(PEAK_A / np.sqrt(2), 2e-3)


def test_a_case_is_fitted_to_a_wave():
    time = np.arange(0, 0.1, 1 / 3840)
    recording = Recording(time, {"line.l.i1_inst_a": fault_amperes(time)})
    assert dynsim.fit(faulted(), recording, {"event.r_ohm": 0.4}).values["event.r_ohm"] == pytest.approx(
        0.2, 5e-3
    )


@pytest.mark.filterwarnings("ignore:what is left over")
def test_waves_are_played_in_and_fitted_without_the_windows_lag():
    time = 0.013 + np.arange(2000) / 5000
    volts = np.sqrt(2) * np.interp(time, [0.1, 0.3], [120, 90]) * np.cos(OMEGA * time + 1)
    recording = Recording(time, {"V": volts, "I": volts / 7.2}, {"V": "V", "I": "A"}, frequency_hz=60)
    heater = {"type": "load", "kv": 0.12, "kw": 2, "kvar": 0, "model": "impedance"}
    keys = {"instantaneous": True, "mapping": {"i_inst_a": "I"}, "settings": {"run.mode": "emt"}}
    errors = dynsim.playin(heater, recording, **keys).errors
    assert errors["device.i_inst_a"]["rms"] < 0.05
    assert errors["device.p_kw"]["rms"] < 0.005  # half a cycle's lag would give 0.026
    assert dynsim.fit(heater, recording, {"kw": 3}, **keys).values["kw"] == pytest.approx(2, 2e-3)


def test_the_bench_runs_on_waves():
    keys = {"tests": ["sag_to_50pct_150ms", "jump_ahead_30deg", "ramp_up_1hz_1000ms"]}
    phasors, waves = (dynsim.bench("level1", settings={"run.mode": m}, **keys) for m in ("dynamic", "emt"))
    for name, test in waves.tests.items():
        assert test["outcome"] == phasors.tests[name]["outcome"]
        assert test["final_p_pu"] == pytest.approx(phasors.tests[name]["final_p_pu"], abs=0.01)
