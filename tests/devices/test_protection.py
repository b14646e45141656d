"""Fuses, reclosers and relays, against closed forms and OpenDSS."""

import math
import re

import numpy as np
import pytest
from dss import DSS
from samples import VALIDATION, at, logged, setting, validation_case

import dynsim
from dynsim.simulation.in_memory import run_in_memory

MODES = ("dynamic", "quasi_static", "auto")
LATERAL = VALIDATION / "recloser_and_fuse/lateral.dss"
VOLTS = 1000.0  # to earth
LINK = {"name": "link", "multiples": [2, 20], "times_s": [10, 0.1]}  # t = 40 / M²
FUSE = {"name": "f", "element": "line.ab", "rating_a": 10, "curve": "link"}


def feeder(*events, duration=1.0, mode="dynamic", channels=("line.ab.i?_a",), **tables):
    """An ideal source, and a line of 1 ohm a phase."""
    network = {
        "source": [{"name": "grid", "bus": "a", "kv": VOLTS * 3**0.5 / 1e3, "r_ohm": 1e-7, "x_ohm": 0}],
        "line": [{"name": "ab", "from_bus": "a", "to_bus": "b", "r_ohm": 1, "x_ohm": 0}],
        "curve": [LINK],
    }
    run, record = {"duration": duration, "mode": mode}, {"channels": list(channels), "every": duration / 10}
    return dynsim.Case(network=network | tables, run=run, record=record, events=list(events))


def fault(at_s, amperes, bus="b.1", **keys):
    return {"type": "fault", "at": at_s, "bus": bus, "r_ohm": VOLTS / amperes - 1, **keys}


def relay(**keys):
    return [{"name": "r", "element": "line.ab", **keys}]


def times(results, target):
    return [time_s for time_s, _ in logged(results, target)]


@pytest.mark.parametrize(
    "curve, time_s",
    [
        ("ieee_moderately_inverse", 0.0515 / (5**0.02 - 1) + 0.114),
        ("ieee_very_inverse", 19.61 / 24 + 0.491),
        ("ieee_extremely_inverse", 28.2 / 24 + 0.1217),
        ("iec_standard_inverse", 0.14 / (5**0.02 - 1)),
        ("iec_very_inverse", 13.5 / 4),
        ("iec_extremely_inverse", 80 / 24),
        ("iec_long_time_inverse", 120 / 4),
        ("definite_time", 1),
        ("link", 40 / 25),
    ],
)
def test_each_curve_at_five_times_its_pickup(curve, time_s):
    settings = relay(pickup_a=20, curve=curve, time_dial=0.03, delay_s=0.05)
    results = run_in_memory(feeder(fault(0.01, 100), relay=settings))
    assert times(results, "relay.r") == pytest.approx([0.01 + 0.03 * time_s + 0.05], abs=2e-6)


@pytest.mark.parametrize("mode", MODES)
def test_at_a_changing_current_the_time_is_the_integrals(mode, tmp_path):
    # From 50 A the current rises by 50 A a second: ∫ (5 + 5 t)² / 40 dt = 1.
    (tmp_path / "ramp.csv").write_text("time,value\n0,1\n2,3\n")
    case = feeder(fault(0, 50), fuse=[FUSE], duration=2, mode=mode)
    case.edits.append({"target": "source.grid", "values": {"profile": str(tmp_path / "ramp.csv")}})
    expected_s = (1 + 3 * 40 / 25) ** (1 / 3) - 1
    assert times(run_in_memory(case), "fuse.f") == pytest.approx([expected_s], abs=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_a_fuse_cools_between_faults_and_opens_one_pole(mode):
    events = fault(0, 100, "b.2", duration=0.3), fault(5.3, 200, "b.2"), fault(0, 10, "b.3")
    results = run_in_memory(feeder(*events, fuse=[FUSE], duration=6, mode=mode))
    left = 1 - 0.3 / 0.4 * math.exp(-5 / 10)
    assert logged(results, "fuse.f") == [
        (pytest.approx(5.3 + 0.1 * left, abs=2e-6), "blown on phase 2, 200 A")
    ]
    assert [results.channels[f"line.ab.i{k}_a"][-1] for k in (2, 3)] == pytest.approx([0, 10], abs=1e-4)


def test_a_recloser_resets_locks_out_and_is_closed_by_hand():
    keys = relay(
        pickup_a=20, curve="definite_time", time_dial=0.2, fast_time_dial=0.05, reclose_s=[0.3], reset_s=1
    )
    events = (
        fault(0.1, 100, temporary=True),
        fault(2, 100, duration=1),
        {"type": "connect", "at": 3.5, "target": "r"},
    )
    results = run_in_memory(feeder(*events, recloser=keys, duration=4, channels=["b.1.v_pu"]))
    assert times(results, "recloser.r") == pytest.approx([0.15, 0.45, 2.05, 2.35, 2.55], abs=1e-5)
    assert "locked out" in logged(results, "recloser.r")[-1][1]
    assert results.channels["b.1.v_pu"][-3:] == pytest.approx([0, 1, 1])


def test_the_earth_element_sees_only_the_residual_and_the_instantaneous_one_only_the_first_trip():
    keys = relay(earth_pickup_a=20, earth_curve="link", earth_instant_a=90, reclose_s=[0.1])
    assert times(run_in_memory(feeder(fault(0.1, 100, "b"), relay=keys)), "relay.r") == []
    results = run_in_memory(feeder(fault(0.1, 100), relay=keys, duration=2))
    assert times(results, "relay.r") == pytest.approx([0.11, 0.21, 1.81], abs=1e-5)


@pytest.mark.parametrize("dead_s, goes_out", [(0.1, False), (0.3, True)])
def test_a_temporary_fault_needs_its_dead_time_and_its_current_is_a_channel(run, dead_s, goes_out):
    events = [fault(0.1, 100, name="tree", temporary=True, deionisation=0.2)]
    events += [
        {"type": kind, "at": at_s, "target": "ab"}
        for kind, at_s in (("disconnect", 0.3), ("connect", 0.3 + dead_s))
    ]
    results = run(feeder(*events, channels=["fault.tree.i_a"]))
    assert [at(results, "fault.tree.i_a", t) for t in (0, 0.2, 1)] == pytest.approx(
        [0, 100, 0 if goes_out else 100]
    )
    assert logged(results, "tree")[1:] == [(pytest.approx(0.5), "fault went out")] * goes_out


@pytest.mark.parametrize("mode", MODES[:2])
@pytest.mark.parametrize(
    "keys, values, cause, after_s",
    [
        ({"undervoltage": [[0.9, 0.5], [0.5, 0.1]]}, {"phase_v_pu": [1, 0.8, 1]}, "undervoltage", 0.5),
        ({"undervoltage": [[0.9, 0.5], [0.5, 0.1]]}, {"v_pu": 0.4}, "undervoltage", 0.1),
        ({"overvoltage": [[1.1, 0.2]]}, {"phase_v_pu": [1, 1, 1.2]}, "overvoltage", 0.2),
        ({"negative_voltage": [[0.06, 0.2]]}, {"phase_v_pu": [1, 0.8, 1]}, "negative-sequence voltage", 0.2),
        ({"negative_voltage": [[0.07, 0.2]]}, {"phase_v_pu": [1, 0.8, 1]}, None, None),
        ({"underfrequency": [[59, 0.2]]}, {"f_hz": 58}, "underfrequency", 0.2),
        ({"overfrequency": [[61, 0.2]]}, {"f_hz": 62}, "overfrequency", 0.2),
    ],
)
def test_limit_relays(keys, values, cause, after_s, mode):
    results = run_in_memory(feeder(setting(0.1, "source.grid", **values), relay=relay(**keys), mode=mode))
    # The meter of 10 ms takes ln 2 of that to show half a step.
    lag_s = 0.01 * math.log(2) * ("f_hz" in values and mode == "dynamic")
    expected = (
        [
            (
                pytest.approx(0.1 + after_s + lag_s, abs=1e-3 if lag_s else 1e-9),
                f"opened on {cause}, locked out",
            )
        ]
        if cause
        else []
    )
    assert logged(results, "relay.r") == expected


@pytest.mark.parametrize("terminal, limit_kw, trips", [(2, 89, True), (2, 91, False), (1, 1, False)])
def test_reverse_power_is_what_leaves_the_terminal(terminal, limit_kw, trips):
    keys = relay(reverse_power=[[limit_kw, 0.2]], terminal=terminal)  # 100 A at 900 V
    assert times(run_in_memory(feeder(fault(0.1, 100), relay=keys)), "relay.r") == pytest.approx(
        [0.3] * trips
    )


def test_a_voltage_relay_recloses_only_when_the_voltage_is_back():
    events = setting(0.1, "source.grid", v_pu=0.5), setting(0.6, "source.grid", v_pu=1)
    results = run_in_memory(feeder(*events, relay=relay(undervoltage=[[0.9, 0.1]], reclose_s=[0.2])))
    assert times(results, "relay.r") == pytest.approx([0.2, 0.8])


def opendss(master, *commands):
    engine = DSS.NewContext()
    engine.AllowChangeDir = False
    for command in (f'redirect "{master}"', *commands):
        engine.Text.Command = command
    return engine


@pytest.mark.parametrize(
    "device",
    [
        "recloser.r phasetrip=200",
        "recloser.r phasetrip=2000 groundtrip=150 groundfast=a grounddelayed=d numfast=2 delay=0.02",
        "relay.r eventlog=y phasecurve=very_inv phasetrip=150 tdphase=0.2 breakertime=0.03 shots=2",
        "relay.r eventlog=y phasetrip=500 groundtrip=5000 delay=0.3 shots=1",
        "relay.r eventlog=y type=47 kvbase=12.47 47%pickup=3",
        "relay.r eventlog=y type=46 46baseamps=1000",
        "fuse.r ratedcurrent=100 fusecurve=klink delay=0.01",
    ],
)
def test_imported_protection_operates_when_opendss_does(tmp_path, device):
    master = tmp_path / "master.dss"
    script = re.sub(r"new (fuse|recloser).*\n", "", LATERAL.read_text("utf-8"))
    master.write_text(f"{script}\nnew {device} monitoredobj=line.trunk\n")
    timed = "set mode=time stepsize=0.0001 controlmode=time number=56000"
    engine = opendss(master, "solve", timed, "new fault.f bus1=farm.1 r=5", "solve")
    lines = [
        line
        for line in engine.ActiveCircuit.Solution.EventLog
        if re.search("OPENED|BLOWN|=CLOSED", line.upper())
    ]
    theirs = [float(re.search(r"Sec=([\d.E-]+)", line)[1]) for line in lines]
    events = [{"type": "fault", "at": 0, "bus": "farm.1", "r_ohm": 5}]
    run = {"duration": 5.6, "protection": True, "mode": "quasi_static"}
    results = run_in_memory(dynsim.Case(network=master, run=run, events=events))
    assert theirs
    assert times(results, device.split()[0]) == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize(
    "element, terminal, pole", [("line.632670", 1, 2), ("line.632645", 2, 3), ("transformer.xfm1", 1, 1)]
)
def test_an_open_pole_of_an_imported_element_gives_opendss_voltages(shared, element, terminal, pole):
    [master] = (shared / "feeders/ieee13").rglob("IEEE13Nodeckt.dss")
    conductor = 1 if element == "line.632645" else pole  # its phases are written 3, 2
    commands = (
        "solve",
        "set controlmode=off tolerance=1e-9 maxiterations=200",
        f"open {element} {terminal} {conductor}",
    )
    circuit = opendss(master, *commands, "solve").ActiveCircuit
    event = {"type": "disconnect", "at": 0.01, "target": element, "poles": [pole], "terminal": terminal}
    events = [event, {"type": "connect", "at": 0.03, "target": element}]
    run, record = {"duration": 0.04, "controls": False}, {"channels": "*.v_volts", "every": 0.02}
    results = run_in_memory(dynsim.Case(network=master, run=run, record=record, events=events))
    ours = {name.lower(): values for name, values in results.channels.items()}
    before, opened, after = np.transpose([ours[f"{node}.v_volts"] for node in circuit.AllNodeNames])
    assert abs(opened / before - 1).max() > 0.02
    np.testing.assert_allclose((opened - circuit.AllBusVmag) / before, 0, atol=1e-4)
    np.testing.assert_allclose(after, before, rtol=1e-4)


def test_the_log_names_the_phase_where_only_one_goes_dead():
    source = {"name": "grid", "bus": "a.1.2.3", "kv": 0.4, "r_ohm": 0.01, "x_ohm": 0.01}
    line = {"name": "ab", "from_bus": "a.1.2.3", "to_bus": "b.1.2.3", "r_ohm": 0.1, "x_ohm": 0.1}
    events = [{"type": "disconnect", "at": 0.01, "target": "line.ab", "poles": [2]}]
    events.append({"type": "disconnect", "at": 0.02, "target": "line.ab"})
    events.append({"type": "connect", "at": 0.03, "target": "line.ab"})
    network = {"source": [source], "line": [line]}
    results = run_in_memory(dynsim.Case(network=network, run={"duration": 0.04}, events=events))
    assert [event[1:] for event in results.events if "went" in event.what] == [
        ("b.2", "went dead"),
        ("b.1.3", "went dead"),
        ("b", "went live"),
    ]


def test_imported_protection_acts_only_on_request_and_what_picks_up_is_named(tmp_path):
    master = tmp_path / "master.dss"
    master.write_text(LATERAL.read_text("utf-8").replace("ratedcurrent=40", "ratedcurrent=1") + "\nsolve\n")
    case = dynsim.Case(network=master, run={"duration": 0.2}, record={"channels": "farm.1.v_pu"})
    with pytest.warns(dynsim.DynsimWarning, match="never operate: fuse.spur, recloser.head"):
        assert run_in_memory(case).channels["farm.1.v_pu"].min() > 0.99
    with pytest.warns(dynsim.DynsimWarning, match="pick up at the operating point.*: fuse.spur"):
        results = run_in_memory(case.set("run.protection", True))
    assert results.summary["protection"]["left_open"] == ["fuse.spur"]


@pytest.mark.parametrize("mode", MODES)
def test_a_checkpoint_keeps_heat_timers_and_poles(run, tmp_path, mode, monkeypatch):
    monkeypatch.setattr("dynsim.simulation.simulation.DEVICE_STEPS_AT_ONCE", 100)
    case, out = validation_case("recloser_and_fuse").set("run.mode", mode), tmp_path / "resumed.h5"
    case.set("run.duration", 1).events.append(
        {"type": "disconnect", "at": 0.2, "target": "line.spur", "poles": 3}
    )
    for number, at_s in enumerate((0.12, 0.4, 0.8)):

        def progress(time_s, *_, at_s=at_s):
            if time_s >= at_s:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            dynsim.run(case, out, progress=progress, resume=number > 0)
    resumed, whole = dynsim.run(case, out, resume=True), run(case)
    assert 0.715 - 0.05 <= times(whole, "fuse.spur")[0] < 0.715
    assert resumed.events == whole.events
    assert resumed.summary["protection"] == whole.summary["protection"]
    for channel in whole.channels:
        np.testing.assert_array_equal(resumed[channel], whole[channel])


def test_the_example_saves_its_fuse_once_and_the_report_shows_it(run):
    results = run("fuse_saving")
    sequence = [(one["device"], one["what"].split()[0]) for one in results.summary["protection"]["sequence"]]
    shot = ("recloser.head", "opened"), ("recloser.head", "reclosed")
    assert sequence[:4] == [("branch", "temporary"), shot[0], ("branch", "fault"), shot[1]]
    assert sequence[4:] == [("cable", "fault"), *shot, ("fuse.lateral", "blown")]
    assert at(results, "ev3.p_kw", 1) == 0
    assert at(results, "ev3.p_kw", 2.9) == pytest.approx(at(results, "ev3.p_kw", 0), rel=0.02)
    page = dynsim.report(results).read_text("utf-8")
    assert "<td>blown on phase 2</td>" in page
    assert 'alt="Time-current curves"' in page


def test_a_sweep_shows_where_a_solar_farm_upsets_the_coordination_and_blinds_the_fuse():
    runs = dynsim.study("fuse_blinding").tables["runs"]
    fuse_s, recloser_s, fuse_a = (
        np.reshape(runs[name], (4, 3)) for name in ("fuse_blows_s", "recloser_opens_s", "fuse_a")
    )
    assert fuse_a[0] == pytest.approx(12470 / 3**0.5 / abs(5.5 + 5.5j + np.array([10, 20, 25])), rel=0.005)
    assert (np.diff(fuse_a, axis=0) < 0).all()
    assert np.isfinite(fuse_s[0]).all() and np.isnan(recloser_s[0]).all()
    assert np.isnan(fuse_s[2, 1]) and np.isfinite(recloser_s[2, 1])
    assert np.isnan([fuse_s[3, 2], recloser_s[3, 2]]).all()


@pytest.mark.parametrize(
    "tables, event, said",
    [
        ({"fuse": [FUSE | {"curve": "lnk"}]}, None, "fuse.f: there is no curve 'lnk'.*link"),
        ({"fuse": [FUSE | {"terminal": 3}]}, None, "terminal = 3, but line.ab has 2"),
        ({"curve": [LINK | {"multiples": [3, 2]}]}, None, "multiples should rise"),
        ({"relay": relay()}, None, "would never trip"),
        ({"relay": relay(pickup_a=5)}, None, "pickup_a needs a curve"),
        ({"relay": relay(pickup_a=5, undervoltage=[[0.9, 1]])}, None, "second relay"),
        ({"relay": relay(reverse_power=[[1, 1], [2, 1]])}, None, "takes at most 1"),
        ({}, {"type": "disconnect", "at": 0, "target": "ab", "poles": 4}, "has no pole 4"),
        ({}, fault(0, 10, deionisation=1), "needs temporary = true"),
    ],
)
def test_bad_input_is_refused(tables, event, said):
    with pytest.raises(dynsim.InputError, match=said):
        run_in_memory(feeder(*filter(None, [event]), **tables))
