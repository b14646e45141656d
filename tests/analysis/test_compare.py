"""Recordings, phasors, comparisons and the COMTRADE export."""

import json
import tomllib

import comtrade
import numpy as np
import pytest
from samples import ROOT, VALIDATION, load, stiff, tolerances, validation_case

import dynsim
from dynsim import InputError, Recording, compare, phasors, read_recording
from dynsim.results import ResultWriter, Series

SMART = VALIDATION / "fault_smart/reference.csv"
TIME = np.arange(1001) / 1000
# The defaults are made for these. The EMT folders state tolerances of their own.
INTEGRATED = [
    file.parent.name
    for file in sorted(VALIDATION.glob("*/reference.csv"))
    if not file.parent.name.startswith("emt_")
]


@pytest.fixture(scope="module")
def smart(tmp_path_factory):
    return dynsim.run(validation_case("fault_smart"), tmp_path_factory.mktemp("smart") / "smart.h5")


@pytest.fixture
def made(tmp_path):
    """A result with the one channel `<name>.p_kw`."""

    def made(values, time=TIME, events=(), status="complete", name="m"):
        path, series = tmp_path / "made.h5", [Series("meter", "p_kw", "kW", [name])]
        with ResultWriter(path, series, case="{}", details={}, expected_samples=len(time)) as writer:
            for at_s in events:
                writer.log(at_s, name, "switched")
            writer.append(time, [np.array(values, float)[:, None]])
            writer.close(status, summary={})
        return path

    return made


def power(values, time=TIME):
    return Recording(time, {"m.p_kw": values})


def wave(time, hz, rms, angle_deg, harmonics=((3, 0.05), (5, 0.06), (7, 0.03))):
    phase = 2 * np.pi * hz * time + np.radians(angle_deg)
    return np.sqrt(2) * rms * (np.cos(phase) + sum(size * np.cos(n * phase + n) for n, size in harmonics))


@pytest.mark.parametrize("name", INTEGRATED)
def test_each_case_passes_by_default_at_its_stated_tolerances(run, name):
    comparison = compare(run(validation_case(name)), VALIDATION / name / "reference.csv")
    assert comparison.passed and not comparison.notes
    used = {(channel.rpartition(".")[2], one.tolerance) for channel, one in comparison.channels.items()}
    assert used == set(tolerances(name).items())


def motor(tmp_path, **keys):
    case = validation_case("motor_start").set("run.duration", 0.4)
    case.devices[0] = {"type": "induction_motor", "name": "motor", "bus": "supply.1.2.3", "connected": False}
    case.devices[0] |= keys
    case.record["channels"] = ["motor.i_a", "motor.p_kw"]
    return dynsim.run(case, tmp_path / "motor.h5")


def test_a_small_motor_fails_on_an_error_that_a_large_one_may_have(tmp_path):
    results = motor(tmp_path, preset="5hp_460v")
    comparison = compare(results, Recording(results.time, {"motor.i_a": results["motor.i_a"] + 5}))
    assert not comparison.passed
    assert comparison.channels["motor.i_a"].tolerance == pytest.approx(30 * 5 / 170)


def test_the_default_tolerances_follow_a_nameplate(tmp_path):
    plate = tomllib.loads((ROOT / "examples/pump_starters/pump.toml").read_text("utf-8"))
    results, kva = motor(tmp_path, **plate), 100 * 0.7457 / (0.954 * 0.86)
    allowed = {name: one.tolerance for name, one in compare(results, results).channels.items()}
    assert allowed == pytest.approx({"motor.i_a": 30 * kva / 170, "motor.p_kw": 2e-3 * kva / 1.92}, rel=1e-3)


def test_each_device_of_a_fleet_has_the_tolerance_of_its_own_rating(run):
    case = validation_case("fault_smart").set("run.duration", 0.01)
    case.events = []
    case.fleets[0]["table"] = [{"bus": "R5.1", "rating_kva": 1.92}, {"bus": "R6.1", "rating_kva": 0.96}]
    results = run(case)
    channels = compare(results, results, channels="ev*.q_kvar").channels
    assert [one.tolerance for one in channels.values()] == pytest.approx([1e-2, 5e-3])


def test_the_command_passes_fails_draws_and_writes(smart, cli, tmp_path):
    assert "Passed: 42 of 42" in cli("compare", smart.path, SMART)
    other = VALIDATION / "fault_uncontrolled/reference.csv"
    assert "FAILED" in cli("compare", smart.path, other, "-o", "c.json", "--plot", status=1)
    figures = json.loads((tmp_path / "c.json").read_text("utf-8"))
    assert figures["passed"] is False and figures["channels"]["ev5.p_kw"]["largest_error"] > 1
    assert smart.path.with_name("smart_compare.png").exists()


def test_a_copy_20_ms_late_fails_until_it_is_shifted(smart):
    reference = read_recording(SMART)
    late = Recording(reference.time + 0.02, reference.channels)
    assert not compare(smart, late)
    assert compare(smart, late, offset_s=-0.02)


@pytest.mark.parametrize(
    ("gain", "value"), [("kp_p", 0.4039), ("ki_q", 91.64), ("kp_pll", 100), ("kp_dc", 1)]
)
def test_a_gain_20_percent_off_fails(run, gain, value):
    assert not compare(run(validation_case("fault_smart"), {f"fleet.{gain}": 1.2 * value}), SMART)


def test_errors_and_their_time(made):
    errors = compare(made(TIME), power(TIME + 0.5 * (TIME == 0.25))).channels["m.p_kw"]
    assert (errors.largest_error, errors.at_s, errors.rms_error) == pytest.approx(
        (0.5, 0.25, 0.5 / 1001**0.5)
    )


@pytest.mark.parametrize("every_s", [0.0003, 0.0070007])
def test_other_sampling_is_not_interpolated_across_an_event(made, every_s):
    time = np.arange(0.0005, 1, every_s)
    assert compare(made(TIME + (TIME >= 0.4), events=[0.4]), power(time + (time >= 0.4), time))
    assert compare(made(TIME >= 0.4, events=[0.4]), power(1.0 * (TIME - 5e-4 >= 0.4), TIME - 5e-4))


def test_blanking_forgives_only_what_is_near_an_event(made):
    result, late = made(TIME >= 0.4, events=[0.4]), power(1.0 * (TIME >= 0.41))
    assert [bool(compare(result, late, blank_s=blank_s)) for blank_s in (0, 0.005, 0.01)] == [
        False,
        False,
        True,
    ]


def test_steps_of_first_and_second_order(made):
    after = np.maximum(TIME - 0.1, 0)
    damped = 100 * np.sqrt(0.75) * after  # a damping ratio of 0.5 at 100 rad/s
    second = 1 - np.exp(-50 * after) * (np.cos(damped) + np.sin(damped) / np.sqrt(3))
    (step,) = compare(made(1 - np.exp(-after / 0.05), events=[0.1]), power(second)).channels["m.p_kw"].steps
    assert (step.result.rise_s, step.result.settling_s) == pytest.approx(0.05 * np.log([9, 50]), rel=1e-3)
    assert step.reference.overshoot_percent == pytest.approx(100 * np.exp(-np.pi / np.sqrt(3)), abs=0.05)


def test_nan_is_never_a_pass(made):
    holed = np.where(TIME == 0.5, np.nan, TIME)
    assert not compare(made(holed), power(TIME), skip_missing=True)
    assert compare(made(holed), power(holed)).to_dict()["channels"]["m.p_kw"]["largest_error"] is None
    assert not compare(made(TIME), power(holed))
    assert compare(made(TIME), power(holed), skip_missing=True)
    assert not compare(made(TIME), power(TIME * np.nan), skip_missing=True)


def test_a_run_that_stopped_before_the_reference_fails(made):
    stopped = made(TIME[:500], TIME[:500], status="stopped")
    assert "goes on to 1 s" in compare(stopped, power(TIME)).shortfall
    assert not compare(stopped, power(TIME))
    assert compare(stopped, power(TIME), to_s=0.4)


@pytest.mark.parametrize(
    ("reference", "options", "said"),
    [
        (Recording(TIME, {"P": TIME}), {}, "share no channel"),
        (power(TIME, TIME + 5), {}, "share no time"),
        (power(TIME), {"blank_s": 9}, "leaves no sample"),
        (power(TIME), {"mapping": {"m.p_kw": "m.pkw"}}, "Did you mean 'm.p_kw'"),
        (power(TIME), {"tolerances": {"pkw": 1}}, "fits no compared channel"),
        (power(TIME), {"tolerances": {"p_kw": "inf"}}, "is no tolerance"),
    ],
)
def test_what_cannot_be_compared_is_an_error(made, reference, options, said):
    with pytest.raises(InputError, match=said):
        compare(made(TIME, events=[0.5]), reference, **options)


def test_a_heading_with_spaces_is_its_channel(made, tmp_path):
    path = tmp_path / "meter.csv"
    path.write_text("Time S,M.P Kw\n0,0\n0.5,0.5\n1,1\n")
    assert list(compare(made(TIME), path).channels) == ["m.p_kw"]


def test_a_table_with_units_gaps_and_decimal_commas(made, tmp_path):
    path = tmp_path / "meter.csv"
    path.write_text("Time (ms);P (W);Q\n0;0;\n500;7;1\n500;500,0;1\n1000;1000;NaN\n")
    assert np.isnan(read_recording(path).channels["Q"]).tolist() == [True, False, True]
    assert compare(made(TIME), path, mapping={"m.p_kw": "p"})
    for text, said in (
        ("t,P\n0,1\n1,high\n", "line 3: .*'high'"),
        ("t,P\n1,1\n0,1\n", "line 3: time runs backwards"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=said):
            read_recording(path)


def test_every_comtrade_sample_reads(shared, tmp_path):
    folder = shared / "comtrade"
    for path in folder.glob("*.cf[gf]"):
        alone = path.suffix == ".cfg" and not path.with_suffix(".dat").exists()
        assert read_recording(path, folder / "sample_ascii.dat" if alone else None).channels
    for name in ("sample_ascii", "sample_bin"):
        holed = read_recording(folder / f"{name}.cfg", folder / f"{name}_missing.dat")
        assert np.isnan(list(holed.channels.values())).any()
    rows = (folder / "sample_ascii.dat").read_text("utf-8").splitlines()
    primary_a = (int(rows[0].split(",")[2]) * 0.1138916015625 + 0.05694580078125) * 933
    assert read_recording(folder / "sample_ascii.cfg").channels["IA"][0] == pytest.approx(primary_a)
    (tmp_path / "short.dat").write_text("\n".join(rows[:9]))
    with pytest.raises(InputError, match="cut short"):
        read_recording(folder / "sample_ascii.cfg", tmp_path / "short.dat")


def test_an_export_reads_back_with_the_package(smart, cli, tmp_path):
    cli("export", smart.path, "-o", "out.cfg")
    record = comtrade.load(str(tmp_path / "out.cfg"), use_double_precision=True)
    assert (record.analog_channel_ids, record.frequency, record.trigger_time) == (smart.channels, 60, 1.0)
    np.testing.assert_allclose(record.time, smart.time, atol=1e-12)
    np.testing.assert_allclose(record.analog, [smart[name] for name in smart], rtol=0, atol=1e-8)
    assert compare(smart, tmp_path / "out.cfg") and compare(smart, smart.path)


def test_an_export_keeps_uneven_times_gaps_and_awkward_names(made, tmp_path):
    time, values = np.array([0, 0.001, 600, 86400]), [1, np.nan, -2, 3]
    dynsim.open_results(made(values, time, name="a,b")).export(tmp_path / "out.cfg")
    record = comtrade.load(str(tmp_path / "out.cfg"), use_double_precision=True)
    assert record.analog_channel_ids == ["a;b.p_kw"]
    np.testing.assert_allclose([record.time, record.analog[0]], [time, values], atol=1e-8)


@pytest.mark.parametrize(
    ("nominal_hz", "hz", "rate_hz"), [(60, 57, 1920), (60, 60.5, 7680), (50, 51.3, 2000)]
)
def test_the_dft_recovers_phasors_with_harmonics_off_nominal_frequency(nominal_hz, hz, rate_hz):
    time = np.arange(rate_hz // 2) / rate_hz
    waves = {"VA": wave(time, hz, 0.12, 20), "IA": wave(time, hz, 10, -10) + 3}
    found = phasors(Recording(time, waves, {"VA": "kV", "IA": "A"}))
    assert found.frequency_hz == nominal_hz
    expected = {"VA.v_volts": 120, "IA.i_a": 10, "IA.p_kw": 1.2 * np.sqrt(0.75), "IA.q_kvar": 0.6}
    for name, value in expected.items():
        np.testing.assert_allclose(found.channels[name], value, rtol=3e-4)
    np.testing.assert_allclose(found.channels["VA.f_hz"], hz, atol=1e-3)
    drift_deg = 360 * (hz - nominal_hz) * found.time
    np.testing.assert_allclose(found.channels["VA.angle_deg"], 20 + drift_deg, atol=0.01)


def test_a_sag_with_a_phase_jump_disturbs_one_cycle_and_a_gap_stays_a_gap():
    time = np.arange(3840) / 3840
    volts = np.where(time < 0.5, wave(time, 59.5, 120, 0), wave(time, 59.5, 60, 30))
    volts[800] = np.nan
    found = phasors(Recording(time, {"v": volts}))
    rms, gap_s = found.channels["v.v_volts"], abs(found.time - time[800])
    assert np.isnan(rms[gap_s < 0.008]).all()
    clear = (abs(found.time - 0.5) > 0.01) & (gap_s > 0.01)
    np.testing.assert_allclose(rms[clear], np.where(found.time < 0.5, 120, 60)[clear], rtol=1e-4)


def test_the_command_compares_waves_with_a_sign_and_an_offset(made, cli, tmp_path):
    time = np.arange(1920) / 3840
    rows = np.column_stack([time + 3, wave(time, 59.8, 120, 0), -wave(time, 59.8, 10, 60)])
    np.savetxt(tmp_path / "scope.csv", rows, delimiter=",", header="time_s,CH1 (V),CH2 (A)", comments="")
    words = "compare", made(np.full(1001, 0.6)), "scope.csv", "--instantaneous", "--offset", "-3 s"
    assert "Passed: 1 of 1" in cli(*words, "--map", "m.p_kw=-CH2.p_kw")
    cli(*words, "--map", "m.p_kw=CH2.p_kw/-2", "--tolerance", "p_kw=10%", status=1)


def test_a_sine_is_told_and_offset(run, cli, tmp_path):
    result = run(stiff(load(kw=1), duration=0.1), {"record.channels": ["*.angle_deg"], "record.every": 0.001})
    time = np.arange(384) / 3840
    rows = np.column_stack([time, 170 * np.sin(2 * np.pi * 60 * time)])
    np.savetxt(tmp_path / "sine.csv", rows, delimiter=",", header="time,V", comments="")
    words = "compare", result.path, "sine.csv", "--instantaneous", f"--map={result.channels[0]}=V.angle_deg"
    assert "--angle-offset 90." in cli(*words, status=1)
    assert "Passed" in cli(*words, "--angle-offset", 90)


def test_the_figure_leaves_a_blanked_span_empty(made):
    figure = compare(made(TIME >= 0.4, events=[0.4]), power(1.0 * (TIME >= 0.41)), blank_s=0.05).plot()
    for line in (*figure.axes[0].lines[:2], figure.axes[1].lines[0]):
        np.testing.assert_array_equal(line.get_xdata(), TIME)
        np.testing.assert_array_equal(np.isnan(line.get_ydata()), abs(TIME - 0.4) < 0.0505)
