"""Regulators, capacitor controls and switching, in time."""

import numpy as np
import pytest
from opendss_peer import compiled, settle
from samples import at, logged, setting, validation_case

import dynsim

SUPPLY = """
new circuit.c basekv=12.47 bus1=s r1=0.01 x1=0.01 r0=0.01 x0=0.01
new transformer.reg phases=3 buses=[s r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1 %loadloss=0.01
new line.trunk bus1=r bus2=b r1=1.5 x1=3 r0=1.5 x0=3 c1=0 c0=0 length=1
new load.town bus1=b kv=12.47 kw=1500 kvar=300 vminpu=0.7 vmaxpu=1.3
"""
REGULATOR = (
    "new regcontrol.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60 ctprim=200 delay=10 tapdelay=3"
)
BANK = """new capacitor.bank bus1=b kv=12.47 kvar=600
new capcontrol.bank capacitor=bank element=line.trunk terminal=2"""


@pytest.fixture
def feeder(tmp_path):
    def feeder(*lines, duration, events=(), **run):
        (tmp_path / "in").mkdir(exist_ok=True)
        script = tmp_path / "in/feeder.dss"
        script.write_text("\n".join([SUPPLY, *lines, "set voltagebases=[12.47]", "calcv"]))
        run = {"duration": duration, "step": 0.05, **run}
        return dynsim.Case(network=script, run=run, record={"every": 1, "channels": "*"}, events=list(events))

    return feeder


def opendss_moves(script, changes, duration_s, read, step_s=1 / 16):
    """When `read(circuit)` changes in OpenDSS's time mode, and to what."""
    with compiled(script) as engine:
        settle(engine)
        circuit = engine.ActiveCircuit
        # A change of mode resets the controls, which then need a while to find that all is well.
        engine.Text.Command = "solve mode=time stepsize=1 number=100 controlmode=time tolerance=1e-7"
        engine.Text.Command = f"set stepsize={step_s} number=1"
        moves, last = [], read(circuit)
        for step in range(round(duration_s / step_s)):
            for at_s, command in changes:
                if round(at_s / step_s) == step:
                    engine.Text.Command = command
            circuit.Solution.Solve()
            if read(circuit) != last:
                last = read(circuit)
                moves.append((step * step_s, last))
        return moves


def moves(results, control):
    return [
        (time_s, float(what.split()[1]))
        for time_s, what in logged(results, control)
        if what.startswith(("tap", "steps"))
    ]


def assert_same_moves(ours, theirs):
    assert len(ours) == len(theirs) > 0
    np.testing.assert_allclose(ours, theirs, atol=0.26)  # each of OpenDSS's timers may round up by a step


def first_tap(circuit):
    circuit.RegControls.idx = 1
    return circuit.RegControls.TapNumber


@pytest.mark.parametrize("compensator", ["", "r=3 x=6"])
def test_taps_move_in_a_sag_when_opendss_s_do(feeder, run, compensator):
    sags = [(2, 0.96), (40, 1.0), (45, 0.96), (60, 1.0)]  # the second change is over before its delay is
    case = feeder(
        f"{REGULATOR} {compensator}", duration=100, events=[setting(t, "source", v_pu=v) for t, v in sags]
    )
    theirs = opendss_moves(case.network, [(t, f"vsource.source.pu={v}") for t, v in sags], 100, first_tap)
    assert_same_moves(moves(run(case), "regulator.reg"), theirs)


@pytest.mark.parametrize(
    "mode", ["revneutral=yes", "revvreg=118 revband=2", "cogen=yes revvreg=118 revband=2"]
)
def test_a_reversible_regulator_turns_round_when_opendss_s_does(feeder, run, mode):
    reversible = "" if "cogen" in mode else "reversible=yes"
    case = feeder(
        f"{REGULATOR} {reversible} revdelay=20 {mode}", duration=50, events=[setting(2, "town", kw=-900)]
    )
    theirs = opendss_moves(case.network, [(2, "load.town.kw=-900 kvar=300")], 50, first_tap)
    assert_same_moves(moves(run(case), "regulator.reg"), theirs)


@pytest.mark.parametrize(
    "control",
    [
        "type=voltage ptratio=60 on=115 off=118.5",
        "type=kvar on=700 off=-100",
        "type=current ctratio=10 on=9 off=7.5",
        "type=kvar on=9000 off=8000 voltoverride=yes ptratio=60 vmin=115 vmax=130",
    ],
)
def test_capacitors_switch_when_opendss_s_do(feeder, run, control):
    loads = [(2, 1700), (20, 100), (35, 1700)]
    events = [setting(t, "town", kvar=kvar) for t, kvar in loads]
    terminal = "terminal=1" if control.startswith("type=kvar on=700") else ""
    case = feeder(f"{BANK} {control} {terminal} delay=5 delayoff=8 deadtime=30", duration=70, events=events)
    ours = moves(run(case), "capcontrol.bank")
    if "override" in control:  # OpenDSS opens against the override, and hunts
        assert ours[0] == (7, 1)
        return

    def steps(circuit):
        circuit.Capacitors.idx = 1
        return int(circuit.Capacitors.States[0])

    assert_same_moves(
        ours, opendss_moves(case.network, [(t, f"load.town.kvar={q}") for t, q in loads], 70, steps)
    )
    assert ours[-1] == (63, 1)  # opened at 28 s, then the dead time and the delay


def test_a_time_control_follows_the_clock_past_midnight(feeder, run):
    case = feeder(f"{BANK} type=time on=23.99 off=0.01 delay=5 delayoff=8", duration=120, start="23:59")
    np.testing.assert_allclose(moves(run(case), "capcontrol.bank"), [(29, 1), (104, 0)], atol=1e-4)


def test_hunting_is_named(feeder, run):
    case = feeder(
        f"{BANK} type=voltage ptratio=60 on=118 off=118.5 delay=2 delayoff=2 deadtime=1", duration=30
    )
    with pytest.warns(dynsim.DynsimWarning) as warnings:
        results = run(case)
    said = "\n".join(str(warning.message) for warning in warnings)
    assert "Hunting at the start: capcontrol.bank" in said and "capcontrol.bank keeps turning back" in said
    assert results.summary["hunting"] == ["capcontrol.bank"]


def test_frozen_controls_hold_and_settings_can_be_changed(feeder, run):
    case = feeder(REGULATOR, duration=30, events=[setting(1, "regulator.reg", v_set_volts=124)])
    assert np.ptp(run(case, {"run.controls": False})["regulator.reg.tap"]) == 0
    results = run(case)
    assert moves(results, "regulator.reg")[0][0] == 11
    assert results["r.1.v_volts"][-1] / 60 == pytest.approx(124, abs=1)


def test_an_opened_line_leaves_its_part_dead_and_closing_brings_it_back(run):
    case = validation_case("fault_smart").set(
        "record.channels", ["*.v_pu", "ev*.p_kw", "ev*.i_a", "R2_R3.i_a"]
    )
    case.events = [
        {"type": kind, "at": at_s, "target": "R2_R3"}
        for kind, at_s in (("disconnect", 0.2), ("connect", 0.5))
    ]
    results = run(case)
    dead = ["R3.1.v_pu", "R14.2.v_pu", "ev14.v_pu", "ev14.i_a", "line.R2_R3.i_a"]
    assert [at(results, channel, 0.3) for channel in dead] == [0] * 5
    assert at(results, "R2.1.v_pu", 0.3) > results["R2.1.v_pu"][0]
    for channel in dead:
        assert results[channel][-1] == pytest.approx(results[channel][0], rel=2e-3)
    assert [event.what for event in results.events if "went" in event.what] == ["went dead", "went live"]


def test_a_floating_delta_section_rides_through_an_earth_fault(run):
    windings = [{"bus": "s", "kv": 12.47}, {"bus": "d", "kv": 0.48, "connection": "delta"}]
    network = {
        "source": [{"name": "grid", "bus": "s", "kv": 12.47}],
        "transformer": [{"name": "t", "kva": 500, "x_percent": 5, "windings": windings}],
        "load": [{"name": "plant", "bus": "d", "kv": 0.48, "kw": 200, "connection": "delta"}],
    }
    fault = {"type": "fault", "at": 0.01, "bus": "d.1", "r_ohm": 0}
    results = run(
        dynsim.Case(network=network, run={"duration": 0.02}, record={"channels": "*"}, events=[fault])
    )
    before = results["d.2.v_pu"][0]
    assert [results[f"d.{k}.v_pu"][-1] for k in (1, 2, 3)] == pytest.approx(
        np.sqrt([0, 3, 3]) * before, abs=1e-5
    )
    assert results["load.plant.p_kw"] == pytest.approx(200)


def test_a_regulator_can_watch_the_mean_of_its_phases(run, feeder):
    case = feeder(REGULATOR, duration=0)
    case.edits = [
        {"target": "source.source", "values": {"phase_v_pu": [1.0, 0.94, 0.91]}},
        {"target": "regulator.reg", "values": {"pick": "mean"}},
    ]
    results = run(case)
    mean_volts = np.mean([results[f"r.{k}.v_volts"][0] for k in (1, 2, 3)]) / 60
    assert results["regulator.reg.v_control_volts"] == pytest.approx(mean_volts)
    assert mean_volts == pytest.approx(122, abs=1)
