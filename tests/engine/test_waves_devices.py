"""The devices on instantaneous waves, against closed forms and the phasor mode."""

import numpy as np
import pytest
from generated_studies import generated_study
from samples import at, charger, load, logged, setting, stiff

import dynsim

OMEGA, ROOT_2 = 120 * np.pi, np.sqrt(2)


def both_ways(run, case, **settings):
    return [run(case, {"run.mode": mode, **settings}) for mode in ("dynamic", "emt")]


def between(results, channel, from_s, to_s):
    return results[channel][(results.time >= from_s) & (results.time < to_s)]


def behind(*devices, kv=0.48, x_ohm=0.02, duration=1.0, channels="*", events=()):
    case = stiff(*devices, kv=kv, phases=3, duration=duration, channels=channels, events=events)
    case.network["source"][0] |= {"r_ohm": x_ohm / 4, "x_ohm": x_ohm}
    return case


def test_a_single_phase_link_ripples_from_the_start(run):
    results = run(stiff(charger(), mode="emt", duration=0.1), {"record.every": 1e-4})
    amplitude = abs(1 - 1j * OMEGA * 1.65e-3 / 7.5) / (2 * OMEGA * 0.5)
    for span in ((0, 1 / 60), (0.08, 0.1)):
        assert np.ptp(between(results, "ev.vdc_pu", *span)) / 2 == pytest.approx(amplitude, rel=0.02)
    assert results["ev.i_inst_a"] == pytest.approx(16 * ROOT_2 * np.cos(OMEGA * results.time), abs=0.06)
    assert results["ev.p_kw"] == pytest.approx(1.92, rel=2e-3)


def test_a_filter_capacitor_draws_its_reactive_power_in_both_modes(run):
    for results in both_ways(run, stiff(charger(c_filter_uf=20), duration=0.2)):
        assert results["ev.q_kvar"][-1] == pytest.approx(-OMEGA * 20e-6 * 120**2 / 1e3, abs=2e-3)


@pytest.mark.parametrize("connection", ["wye", "delta"])
def test_the_waves_of_a_load_s_lines(run, connection):
    case = behind(load(kv=0.48, kw=30, kvar=10, connection=connection), x_ohm=1e-5, duration=0.02)
    for results in both_ways(run, case, **{"record.channels": "load.i?_inst_a", "record.every": 1e-4}):
        for line in range(3):
            phasor = (
                (30 - 10j) / (0.48 * np.sqrt(3)) * np.exp(1j * (OMEGA * results.time - line * 2 * np.pi / 3))
            )
            assert results[f"load.i{line + 1}_inst_a"] == pytest.approx(ROOT_2 * phasor.real, abs=0.01)


def test_a_constant_power_follows_the_rms_voltage(run):
    case = stiff(load(kw=2, kvar=1), events=[setting(0.1, "source.grid", v_pu=0.8)], mode="emt", duration=0.6)
    results = run(case)
    assert at(results, "load.v_pu", 0.10875) == pytest.approx(0.9, abs=0.01)
    assert (results["load.p_kw"][-1], results["load.q_kvar"][-1]) == pytest.approx((2, 1), rel=1e-3)


def test_pv_sees_a_negative_sequence_as_ripple_and_protects_by_rms(run):
    pv = {"type": "pv_inverter", "name": "pv", "preset": "pv_three_phase", "irradiance_pu": 0.6}
    sags = [
        setting(0.1, "source.grid", phase_v_pu=[1, 1, 0.7]),
        setting(0.6, "source.grid", phase_v_pu=[1, 1, 0.4]),
    ]
    phasors, waves = both_ways(run, behind(pv, events=sags, duration=0.7), **{"record.every": 5e-4})
    ripple = between(waves, "pv.vdc_pu", 0.5, 0.6)
    assert abs(np.fft.rfft(ripple - ripple.mean())).argmax() * 10 == 120
    assert at(waves, "pv.p_kw", 0.59) == pytest.approx(at(phasors, "pv.p_kw", 0.59), rel=0.02)
    time_s, what = logged(waves, "pv")[-1]
    assert what == "momentary cessation" and 0.6 < time_s < 0.6 + 1 / 60


def test_recording_an_unbalanced_converter_does_not_change_it(run):
    pv = {"type": "pv_inverter", "name": "pv", "preset": "pv_three_phase", "irradiance_pu": 0.6}
    case = behind(pv, events=[setting(0.1, "source.grid", phase_v_pu=[1, 1, 0.7])])
    often, seldom = (run(case, {"run.mode": "emt", "record.every": every_s}) for every_s in (5e-4, 0.5))
    for phase in ("pv.i1_a", "pv.i2_a", "pv.i3_a"):
        assert often[phase][-1] == pytest.approx(seldom[phase][-1], rel=1e-6)
        assert often[phase][-1] == pytest.approx(60e3 / (np.sqrt(3) * 480 * 0.9), rel=0.03)


def test_pv_follows_a_frequency_without_tripping_early(run):
    pv = {"type": "pv_inverter", "name": "pv", "frequency_watt": False}
    ramp = [setting(0.1, "source.grid", f_hz=62.5, f_ramp_hz_per_s=2)]
    results = run(stiff(pv, kv=0.24, events=ramp, mode="emt", duration=1.5))
    assert logged(results, "pv")[-1] == (pytest.approx(1.26, abs=0.06), "tripped: overfrequency")


@pytest.mark.parametrize("preset", ["level2_v2b", "three_phase_v2b"])
def test_a_grid_forming_charger_limits_its_waves(run, preset):
    kva, kv, nodes = (6, 0.22, ".1") if preset == "level2_v2b" else (11, 0.4, "")
    limit_a = 1.5 * kva / (kv * (1 if nodes else np.sqrt(3)))
    cable = {"name": "l", "from_bus": f"car{nodes}", "to_bus": f"b{nodes}", "r_ohm": 0.1, "x_ohm": 0.02}
    case = dynsim.Case(
        network={
            "bus": [{"name": "b", "base_volts": 1e3 * kv / (1 if nodes else np.sqrt(3))}],
            "line": [cable],
        },
        run={"mode": "emt", "duration": 1.5},
        record={"every": 1e-4, "channels": ["ev.i*_inst_a", "ev.i_a", "b.1.v_pu"]},
        devices=[
            {"type": "v2b_charger", "name": "ev", "preset": preset, "bus": f"car{nodes}"},
            load(bus=f"b{nodes}", kv=kv, kw=kva / 2, model="impedance"),
        ],
        events=[{"type": "fault", "at": 0.1, "duration": 0.4, "bus": "b.1", "r_ohm": 0.2}],
    )
    results = run(case)
    waves = [between(results, channel, 0.1003, 1.5) for channel in results.select("ev.i*_inst_a")]
    assert abs(np.array(waves)).max() < 1.06 * ROOT_2 * limit_a
    assert at(results, "ev.i_a", 0.49) == pytest.approx(limit_a, rel=0.02)
    assert results["b.1.v_pu"][-1] == pytest.approx(results["b.1.v_pu"][0], abs=0.005)


@pytest.mark.parametrize(
    "seed", [0, 4], ids=["no direct current among single-phase sources", "a saturated bridge on a bare spur"]
)
def test_hard_moments_end_as_in_the_phasor_mode(run, seed):
    phasors, waves = both_ways(run, generated_study(seed).case, **{"record.channels": "ev*.p_kw"})
    assert not waves.summary["trips"]
    for channel in waves.channels:
        assert waves[channel][-1] == pytest.approx(phasors[channel][-1], rel=0.01)


@pytest.mark.parametrize("starter", [{"starter": "star_delta"}, {"starter": "soft", "start_limit_pu": 3.5}])
def test_a_starter_draws_the_phasor_mode_s_current(run, starter):
    motor = {"type": "induction_motor", "name": "m", "connected": False, "inertia_kg_m2": 50, **starter}
    case = behind(
        motor, kv=0.46, x_ohm=0.005, events=[{"type": "connect", "at": 0.05, "target": "m"}], duration=3
    )
    phasors, waves = both_ways(run, case)
    assert between(waves, "m.i_a", 2.5, 3).mean() == pytest.approx(
        between(phasors, "m.i_a", 2.5, 3).mean(), rel=0.03
    )


def test_a_generator_s_fault_current_has_its_offset(run):
    """At a voltage zero the first peak is √2 E/Z (1 + e^(−π R/X))."""
    machine = {"type": "synchronous_generator", "name": "g", "rotor": "classical", "exciter": "none"}
    machine["v_start_pu"] = 1
    machine |= {
        "kv": 0.48,
        "rating_kva": 500,
        "x_d_transient_pu": 0.25,
        "r_stator_pu": 0.01,
        "inertia_s": 1e3,
    }
    case = dynsim.Case(
        network={"bus": [{"name": "b", "base_volts": 480 / np.sqrt(3)}], "line": [
            {"name": "l", "from_bus": "a", "to_bus": "b", "r_ohm": 1e-6, "x_ohm": 1e-6}]},
        run={"mode": "emt", "duration": 0.1},
        record={"every": 5e-5, "channels": ["g.i1_inst_a", "b.1.v_inst_volts"]},
        devices=[machine | {"bus": "a"}, load(bus="b", kv=0.48, kw=0.1, model="impedance")],
        events=[{"type": "fault", "at": 0.0375, "bus": "b", "r_ohm": 0}],
    )  # fmt: skip
    results = run(case)
    assert abs(at(results, "b.1.v_inst_volts", 0.03745)) < 10
    e_pu = results["b.1.v_inst_volts"].max() / (ROOT_2 * 480 / np.sqrt(3))
    peak_a = ROOT_2 * e_pu * 500 / (0.48 * np.sqrt(3)) / abs(0.01 + 0.25j) * (1 + np.exp(-np.pi * 0.04))
    assert abs(results["g.i1_inst_a"]).max() == pytest.approx(peak_a, rel=0.005)


def test_protection_and_regulators_act_on_rms_values(run):
    phasors, waves = both_ways(run, "fuse_saving")

    def operations(results):
        return [(e.target, e.what[:6], e.time_s) for e in results.events if e.target[:4] in ("recl", "fuse")]

    assert len(operations(phasors)) == 5
    assert operations(waves) == [
        (*what, pytest.approx(time_s, abs=1 / 60)) for *what, time_s in operations(phasors)
    ]

    case = dynsim.Case(network="ieee13", run={"duration": 20, "emt_step": 4e-4}, record={"channels": "*.tap"})
    case.events = [setting(0.1, "source.*", v_pu=0.98)]
    phasors, waves = both_ways(run, case)
    for name in (channel.removesuffix(".tap") for channel in waves):
        assert logged(waves, name)[0][0] == pytest.approx(logged(phasors, name)[0][0], abs=1 / 60)
        assert waves[f"{name}.tap"][-1] > waves[f"{name}.tap"][0]


def test_an_unintentional_island_settles_on_waves(run):
    source = {"name": "grid", "bus": "b.1", "kv": 0.24, "r_ohm": 0.01, "x_ohm": 0.01}
    case = dynsim.Case(
        network={"source": [source]},
        run={"mode": "emt", "duration": 1},
        devices=[
            {"type": "pv_inverter", "name": "pv", "bus": "b.1"},
            load(bus="b.1", kv=0.24, kw=6, model="impedance"),
        ],
        events=[{"type": "disconnect", "at": 0.1, "target": "source.grid"}],
    )
    results = run(case)
    assert results["pv.v_pu"][-1] == pytest.approx(np.sqrt(-results["pv.p_kw"][0] / 6), rel=0.01)


def test_auto_hands_over_to_waves_and_back_without_a_jump(run):
    settings = {"record.every": 1e-3, "record.channels": ["ev5.p_kw", "R5.1.v_inst_volts"], "run.duration": 4}
    waves = run("fault_smart", settings | {"run.mode": "emt"})
    auto = run("fault_smart", settings | {"run.mode": "auto", "run.window_mode": "emt"})
    back_s = [time_s for time_s, what in logged(auto, "run") if what.endswith("in phasors")]
    assert back_s == [1.25, 1.75]
    assert between(auto, "R5.1.v_inst_volts", 0.9, 1.25) == pytest.approx(
        between(waves, "R5.1.v_inst_volts", 0.9, 1.25), abs=0.05
    )
    assert auto["R5.1.v_inst_volts"] == pytest.approx(waves["R5.1.v_inst_volts"], abs=0.5)
    assert between(auto, "ev5.p_kw", 1.25, 1.5) == pytest.approx(
        between(waves, "ev5.p_kw", 1.25, 1.5), abs=0.02
    )


@pytest.mark.parametrize("cut_s", [0.52, 0.8])
def test_a_checkpoint_on_waves_resumes_exactly(run, tmp_path, cut_s):
    case = dynsim.load_case("fuse_saving").set("run.mode", "emt").set("run.duration", 1.5)
    case.events = case.events[:1]

    def interrupt(time_s, duration_s):
        if time_s > cut_s:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dynsim.run(case, tmp_path / "cut.h5", progress=interrupt)
    resumed, whole = dynsim.run(case, tmp_path / "cut.h5", resume=True), run(case)
    assert resumed.events == whole.events
    for channel in whole:
        assert resumed[channel] == pytest.approx(whole[channel], rel=1e-9, abs=1e-9)


def test_a_user_s_law_and_device_need_no_change(run):
    phasors, waves = both_ways(run, dynsim.load_case("own_models", allow_code=True))
    for time_s in (0.2, 0.74, 1.5):
        assert at(waves, "statcom.q_kvar", time_s) == pytest.approx(
            at(phasors, "statcom.q_kvar", time_s), abs=0.03
        )
        assert at(waves, "ev5.v_pu", time_s) == pytest.approx(at(phasors, "ev5.v_pu", time_s), abs=1e-3)
