from itertools import product

import numpy as np
import pytest
from opender_peer import CAPABILITY, Peer
from samples import at, logged, setting, stiff

import dynsim

# Our keys, and OpenDER's for the same thing.
FUNCTIONS = {
    "unity": ({}, {}),
    "absorbing": (
        {"power_factor": 0.9},
        {"CONST_PF_MODE_ENABLE": True, "CONST_PF": 0.9, "CONST_PF_EXCITATION": "ABS"},
    ),
    "injecting": (
        {"power_factor": -0.95},
        {"CONST_PF_MODE_ENABLE": True, "CONST_PF": 0.95, "CONST_PF_EXCITATION": "INJ"},
    ),
    "fixed_q": ({"control": "fixed_q", "q_kvar": -0.3}, {"CONST_Q_MODE_ENABLE": True, "CONST_Q": 0.3}),
    "volt_var": ({"control": "volt_var"}, {"QV_MODE_ENABLE": True}),
    "volt_var_a": (
        {"control": "volt_var", "volt_var_category": "A"},
        {"NP_NORMAL_OP_CAT": "CAT_A", "QV_MODE_ENABLE": True},
    ),
    "both": ({"control": "volt_var", "volt_watt": True}, {"QV_MODE_ENABLE": True, "PV_MODE_ENABLE": True}),
    "curtailed": ({"p_limit_pu": 0.5}, {"AP_LIMIT_ENABLE": True, "AP_LIMIT": 0.5}),
}
CATEGORIES = ("I", "II", "III")


def pv(name="pv", **keys):
    """Of 1 kVA, so that kW are per unit."""
    return {"type": "pv_inverter", "name": name, "rating_kva": 1, "kv": 0.12, **keys}


def powers(results, name, time_s):
    return np.array([at(results, f"{name}.{signal}", time_s) for signal in ("p_kw", "q_kvar")])


def trips(results, name):
    return [(time_s, what) for time_s, what in logged(results, name) if what.startswith("tripped")]


def disturbed(run, devices, v_pu, f_hz, duration, **more):
    """The source steps at 1 s."""
    events = [setting(1, "grid", v_pu=v_pu, f_hz=f_hz)]
    case = stiff(*devices, duration=duration, events=events, channels=["*.p_kw", "*.q_kvar"], **more)
    return run(case, {"record.every": 0.5})


@pytest.mark.parametrize("f_hz", [59.0, 60.0, 60.5])
@pytest.mark.parametrize("v_pu", [0.89, 0.95, 1.0, 1.05, 1.08])
def test_steady_outputs_are_openders(run, v_pu, f_hz):
    suns = {f"{name}_{sun * 100:.0f}": (name, sun) for name, sun in product(FUNCTIONS, (0.1, 0.6, 1.0))}
    devices = [pv(n, irradiance_pu=sun, **FUNCTIONS[f][0], **CAPABILITY) for n, (f, sun) in suns.items()]
    results = disturbed(run, devices, v_pu, f_hz, 41, step=0.004)
    for name, (function, sun) in suns.items():
        expected = Peer(sun, **FUNCTIONS[function][1]).hold(v_pu, f_hz, 40, 1.0)
        assert powers(results, name, 41) == pytest.approx(expected, abs=0.005), name


@pytest.mark.parametrize(("v_pu", "f_hz"), [(1.05, 60), (1.09, 60), (1.0, 60.5)])
def test_responses_take_openders_time(run, v_pu, f_hz):
    keys, settings = FUNCTIONS["both"]
    results, peer = disturbed(run, [pv(**keys)], v_pu, f_hz, 6), Peer(**settings)
    peer.hold(v_pu, f_hz, 3, 0.01)
    assert powers(results, "pv", 6) == pytest.approx(peer.hold(v_pu, f_hz, 2, 0.01), abs=0.005)


def test_the_droop_holds_its_origin_and_lets_go_as_openders(run):
    events = [setting(1, "grid", f_hz=60.5), setting(16, "pv", irradiance_pu=1), setting(21, "grid", f_hz=60)]
    results, peer = run(stiff(pv(irradiance_pu=0.6), duration=25, events=events)), Peer(0.6)
    peer.hold(1.0, 60.5, 15, 0.01)
    peer.der.update_der_input(p_dc_pu=1.0)
    assert powers(results, "pv", 20) == pytest.approx(peer.hold(1.0, 60.5, 4, 0.01), abs=0.005)
    peer.hold(1.0, 60.5, 1, 0.01)
    assert powers(results, "pv", 23) == pytest.approx(peer.hold(1.0, 60, 2, 0.01), abs=0.005)


@pytest.mark.parametrize(
    ("v_pu", "f_hz"),
    [(v_pu, 60) for v_pu in (0.05, 0.3, 0.48, 0.6, 0.8, 0.9, 1.09, 1.15, 1.25)]
    + [(1, f_hz) for f_hz in (56, 56.4, 58, 61, 61.5, 62.1, 63)]
    + [(0.6, 62.5), (1.15, 56)],
)
def test_trip_times_are_openders(run, v_pu, f_hz):
    duration = 302 if 57 < f_hz < 62 and f_hz != 60 else 23
    devices = [pv(c, category=c) for c in CATEGORIES]
    results = disturbed(run, devices, v_pu, f_hz, duration, step=0.004 if duration > 100 else 0.001)
    for category in CATEGORIES:
        expected_s = Peer(NP_ABNORMAL_OP_CAT=f"CAT_{category}").trip_s(v_pu, f_hz, duration - 1)
        times_s = [time_s - 1 for time_s, _ in trips(results, category)]
        assert times_s == pytest.approx([expected_s] if expected_s else [], abs=0.02), category


@pytest.mark.parametrize("phases", [1, 3])
def test_it_is_flat_with_no_event(run, phases):
    preset = "pv_single_phase" if phases == 1 else "pv_three_phase"
    devices = [pv(name, preset=preset, **keys) for name, (keys, _) in FUNCTIONS.items()]
    devices.append(pv("lossy", r_ac_ohm=0.2, g_dc_pu=0.01, control="power_factor_by_power"))
    results = run(stiff(*devices, phases=phases, ohm=0.1, duration=60))
    assert max(np.ptp(results[c]) for c in results.channels if c.endswith(("_pu", "_kw", "_kvar"))) < 1e-6
    assert all(time_s == 0 for time_s, _ in logged(results, "both"))


def test_it_starts_in_equilibrium_off_nominal_frequency(run):
    case = stiff(pv(), ohm=0.1, duration=5)
    case.edits = [{"target": "grid", "values": {"f_hz": 60.5}}]
    results = run(case)
    assert results["pv.p_kw"] == pytest.approx(-1 + (0.5 - 0.036) / (0.05 * 60), abs=1e-4)
    assert results["pv.f_hz"] == pytest.approx(60.5, abs=1e-3)


@pytest.mark.parametrize(("rating_kva", "kv"), [(0.3, 0.12), (2000, 12.47)])
def test_rating_and_voltage_alone_scale_it(run, rating_kva, kv):
    device = pv(rating_kva=rating_kva, kv=kv)
    events = [setting(0.1, "pv", irradiance_pu=0.3)]
    results = run(stiff(device, kv=kv, ohm=50 * kv**2 / rating_kva, events=events))
    assert at(results, "pv.p_kw", 1) == pytest.approx(-0.3 * rating_kva, rel=1e-3)
    assert abs(results["pv.vdc_pu"] - 1).max() < 0.05


def test_power_factor_follows_power(run):
    suns = {"dim": 0.4, "hazy": 0.75, "clear": 1.0}
    results = run(stiff(*(pv(n, control="power_factor_by_power", irradiance_pu=s) for n, s in suns.items())))
    for name, factor in zip(suns, (1, 0.975, 0.95), strict=True):
        p, q = powers(results, name, 1)
        assert (-p / np.hypot(p, q), q >= -1e-9) == (pytest.approx(factor), True)


def test_setpoints_follow_their_profiles(run):
    def falling(to):
        return {"times": [0, 1], "values": [1, to], "interpolation": "hold"}

    keys = {"p_limit_pu": 0.8, "p_limit_profile": falling(0.5), "q_kvar": 0.2, "q_profile": falling(-1)}
    results = run(stiff(pv(control="fixed_q", peak_kw=1.3, **keys), duration=2))
    assert powers(results, "pv", 0.5) == pytest.approx([-0.8, 0.2], abs=1e-4)
    assert powers(results, "pv", 2) == pytest.approx([-0.4, -0.2], abs=1e-4)
    assert at(results, "pv.p_curtailed_kw", 2) == pytest.approx(0.9, abs=1e-4)


def test_it_ceases_in_a_deep_sag_or_holds_its_current_limit(run):
    events = [setting(0.5, "grid", v_pu=0.47), setting(1.5, "grid", v_pu=1)]
    results = run(stiff(pv(), pv("rides", category="II"), duration=2.5, events=events))
    assert logged(results, "pv")[-2:] == [(0.5, "momentary cessation"), (pytest.approx(1.6), "running")]
    assert at(results, "pv.i_a", 1) == 0
    assert at(results, "rides.p_kw", 1.4) == pytest.approx(-0.47 * 1.2, abs=1e-3)
    for name in ("pv", "rides"):
        assert at(results, f"{name}.p_kw", 1.9) == pytest.approx(-1, abs=0.02)


def test_it_returns_to_service_as_opender_does(run):
    steps = [(1, 1.25), (2, 1.07), (5, 1.0)]  # 1.07 pu is too high to enter
    events = [setting(time_s, "grid", v_pu=v_pu) for time_s, v_pu in steps]
    results = run(stiff(pv(enter_delay_s=3, enter_ramp_s=10), duration=20, events=events))
    assert logged(results, "pv")[-2:] == [(pytest.approx(1.16), "tripped: overvoltage"), (8, "running")]
    peer = Peer(ES_DELAY=3, ES_RAMP_RATE=10)
    peer.hold(1.25, 60, 1, 0.01)
    peer.hold(1.07, 60, 3, 0.01)
    for time_s in (7, 9, 11, 13, 15, 17, 19):
        assert powers(results, "pv", time_s) == pytest.approx(peer.hold(1.0, 60, 2, 0.01), abs=0.005)


def test_trips_can_be_replaced_or_turned_off(run):
    devices = [pv("own", over_voltage_trips=[[1.22, "0.5 s"]]), pv("none", trips=False)]
    results = disturbed(run, [*devices, pv("low_only", over_voltage_trips=[])], 1.25, 60, 15)
    assert trips(results, "own") == [(pytest.approx(1.5), "tripped: overvoltage")]
    assert trips(results, "none") == trips(results, "low_only") == []
    assert at(results, "none.p_kw", 15) == pytest.approx(-1)


@pytest.mark.parametrize("phase", [1, 2, 3])
def test_one_low_phase_trips_three(run, phase):
    fault = {"type": "fault", "at": 0.5, "bus": f"b.{phase}", "r_ohm": 0.005}  # to a third
    results = run(stiff(pv(category="II"), phases=3, ohm=0.01, events=[fault]))
    assert at(results, "pv.v_pu", 0.6) > 0.7
    assert trips(results, "pv") == [(pytest.approx(0.66), "tripped: undervoltage")]


def test_it_recovers_from_a_bolted_fault(run):
    fault = {"type": "fault", "at": 0.2, "duration": 0.5, "bus": "b.1", "r_ohm": 0}
    devices = [pv(), pv("bare", trips=False), pv("var", trips=False, control="fixed_q", q_kvar=-0.6)]
    results = run(stiff(*devices, ohm=0.2, duration=1.5, events=[fault]))
    for name in ("pv", "bare", "var"):
        assert powers(results, name, 1.1) == pytest.approx(powers(results, name, 0), abs=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power_factor": 0}, "power_factor must not be 0"),
        ({"volt_var_v_pu": [0.9, 1.1]}, "equally long"),
        ({"enter_v_pu": [1.05, 0.9]}, "must rise"),
        ({"over_voltage_trips": [[1.1, 1], [1.2, 1], [1.3, 1]]}, "at most 2"),
        ({"profile": {"clouds": {"covre": 0.3}}}, "cover"),
        ({"profile": {"clouds": {"sunrise": "06:00"}}}, "sunset"),
    ],
)
def test_bad_keys_are_explained(run, keys, message):
    with pytest.raises(dynsim.InputError, match=message):
        run(stiff(pv(**keys)))


def test_the_published_outcomes_under_passing_clouds(run):
    smart, uncontrolled = (dynsim.load_case("passing_clouds") for _ in range(2))
    uncontrolled.fleets[0]["control"] = "uncontrolled"
    smart, uncontrolled = (
        run(c, {"record.channels": ["R4.*.v_pu", "ev*.p_kw"]}) for c in (smart, uncontrolled)
    )
    assert min(smart[f"ev{house}.p_kw"].min() for house in range(5, 15)) > 0
    for leg in ("R4.1.v_pu", "R4.2.v_pu"):
        assert (abs(smart[leg] - 1) < abs(uncontrolled[leg] - 1)).all()
        assert np.ptp(smart[leg]) < np.ptp(uncontrolled[leg])


@pytest.mark.parametrize(
    ("file", "scale", "first"),
    [("PVLoadshape-1sec-2900pts.csv", 1, 0), ("1-day-1-s-Solar-2.csv", 1e-3, 14700)],
)
def test_it_delivers_a_measured_shape(run, shared, file, scale, first):
    path = shared / "profiles" / file
    sun = scale * np.loadtxt(path)[first : first + 301]
    profile = {"file": str(path), "interval": 1} if first == 0 else {"values": list(sun), "interval": 1}
    case = stiff(pv(profile=profile), ohm=0.3, duration=300, step=0.004, channels=["pv.p_kw", "pv.vdc_pu"])
    results = run(case, {"record.every": 1})
    # It lags by the array's and the current loop's 15 ms.
    assert abs(results["pv.p_kw"] + sun).max() < 0.02 * abs(np.diff(sun)).max() + 1e-4
    assert abs(results["pv.vdc_pu"] - 1).max() < 0.01


def test_the_published_trip_cascade(run):
    results = run("trip_cascade")
    order = [(e.time_s, e.target) for e in results.events if e.what.startswith("tripped")]
    assert order == [(pytest.approx(k + 1, abs=0.02), n) for k, n in enumerate(("pv4S", "pv3T", "pv5R"))]
    # The last voltage is published as 0.848; an independent load flow gives 0.855.
    stages = [(1.018, 1.070, 1.036), (1.058, 0.931, 1.044), (0.978, 0.939, 1.077), (0.995, 1.002, 0.855)]
    for k, expected in enumerate(stages):
        voltages = [at(results, f"{name}.v_pu", k + 0.9) for name in ("pv3T", "pv4S", "pv5R")]
        assert voltages == pytest.approx(expected, abs=1e-3)
