"""Users' laws with states, blocks, network controls and grid-forming devices, against closed forms."""

import re
from typing import NamedTuple

import numpy as np
import pytest
from samples import ROOT, at, charger, load, logged, setting, stiff

import dynsim
from dynsim.modelling import Block, Channel, Equations, Law, NetworkControl, Nothing, key
from dynsim.parts import has_run_out, timer, when

CONTROLS = ROOT / "examples/own_models/my_controls.py"
INERTIA = ROOT / "examples/virtual_inertia/inertia.py"
MODES = ("dynamic", "quasi_static", "auto")


def allowed(case):
    case.allow_code = True
    return case


def behind_a_line(*devices, **more):
    """At `end`, behind a line of next to no impedance that is rated 20 A."""
    case = stiff(*({"bus": "end.1"} | device for device in devices), **more)
    line = {"name": "feeder", "from_bus": "b.1", "to_bus": "end.1", "r_ohm": 1e-5, "x_ohm": 0, "rating_a": 20}
    case.network["line"] = [line]
    return allowed(case)


def test_the_page_shows_the_examples_code():
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/how-to/own_controls.md").read_text("utf-8"), re.DOTALL
    )
    files = CONTROLS.read_text("utf-8") + INERTIA.read_text("utf-8")
    assert len(blocks) >= 6 and [block for block in blocks if block not in files] == []


def test_virtual_inertia_follows_the_swing_equation_on_a_ramp_of_frequency(run):
    car = charger(control=f"{INERTIA}:VIRTUAL_INERTIA", p_set_pu=0.5, inertia_s=6)
    ramp = setting(0.1, "grid", f_hz=58, f_ramp_hz_per_s=0.5)
    results = run(allowed(stiff(car, duration=8, events=[ramp])))
    assert at(results, "ev.f_filtered_hz", 0) == pytest.approx(60)
    drawn = [at(results, "ev.p_kw", time_s) / 1.92 for time_s in (0, 4, 8)]
    assert drawn == pytest.approx([0.5, 0.5 - 2 * 6 * 0.5 / 60, 0.5], abs=1e-3)


def test_a_law_s_fast_state_starts_from_rest_when_its_charger_comes_back(run):
    events = [setting(0.1, "grid", f_hz=59), setting(2, "ev", connected=False)]
    events += [setting(2.1, "grid", f_hz=60), setting(3, "ev", connected=True)]
    car = charger(control=f"{INERTIA}:VIRTUAL_INERTIA", p_set_pu=0.5)
    results = run(allowed(stiff(car, duration=3.1, events=events)))
    assert at(results, "ev.f_filtered_hz", 2.5) == pytest.approx(59, abs=0.01)
    assert results["ev.p_ref_kw"][results.time > 3] == pytest.approx(0.96, abs=1e-3)


@pytest.mark.parametrize("mode", MODES)
def test_an_integrator_on_a_line_s_loading_has_its_time_constant(run, mode):
    """The loading is 30 % + 80 % P*, so P* goes from 1 to 0.625 with a time constant of 1 / (80 ki)."""
    car = charger(control=f"{CONTROLS}:RELIEF", ki=1 / 800)
    case = behind_a_line(car, load(kw=0.72), duration=20, mode=mode, slow_step=0.1, channels="ev.*")
    results = run(case, {"record.every": 1})
    assert results["ev.allowed"] == pytest.approx(0.625 + 0.375 * np.exp(-results.time / 10), abs=2e-3)


def test_an_integrator_stops_at_its_limit_and_its_channel_cannot_be_set(run):
    case = behind_a_line(charger(control=f"{CONTROLS}:RELIEF", allowed=0.5), load(kw=3), duration=2)
    assert run(case)["ev.allowed"][[0, -1]] == pytest.approx([0.5, 0])
    case.events = [setting(1, "ev", watched="b.1.v_pu")]
    with pytest.raises(dynsim.InputError, match="'watched' cannot be set in a run"):
        run(case)


def test_on_waves_a_law_reads_the_rms_loading(run):
    car = charger(control=f"{CONTROLS}:RELIEF", ki=0.05)
    case = behind_a_line(car, load(kw=0.72), duration=3, mode="emt", channels="ev.allowed")
    assert run(case)["ev.allowed"][-1] == pytest.approx(0.625, abs=5e-3)


class Pause(NamedTuple):
    paused: float
    pauses_s: float


def self_limiting(t, x, p):
    return (1 - x.paused) * (0.9 - 1.5 * x.p_kw / p.rating_kva), 0.2 * x.v_pu + 0.5 * x.q_kvar / p.rating_kva


def pause(t, x, p):
    pauses_s = timer(t, x.pauses_s, x.paused == 0, 2.25)
    return Pause(1.0, 0.0) if has_run_out(t, pauses_s) else Pause(x.paused, pauses_s)


PAUSING = Law(
    self_limiting, Pause, switch=pause, due=lambda t, x, p: when(x.pauses_s), discrete=Pause._fields
)


@pytest.mark.parametrize("mode", MODES)
def test_a_law_that_reads_its_own_power_starts_at_the_fixed_point_and_keeps_a_timer(run, mode):
    results = run(stiff(charger(control=PAUSING), duration=3, mode=mode), {"record.every": 0.1})
    before = results.time < 2.25
    assert results["ev.p_kw"][before] == pytest.approx(1.92 * 0.9 / 2.5, abs=1e-5)
    assert results["ev.q_kvar"][before] == pytest.approx(1.92 * 0.4, abs=1e-5)
    assert list(results["ev.paused"]) == list(~before)


class Readings(NamedTuple):
    size: float
    degrees: float
    unbalance: float
    current: float
    active: float
    reactive: float


class Reader(NetworkControl):
    a: Channel = "R4.1.v_pu"
    b: Channel = "R4.2.angle_deg"
    c: Channel = "N1.unbalance_percent"
    d: Channel = "line.mv.i_a"
    e: Channel = "source.source.p_kw"
    f: Channel = key("Any", "line.R1_R2.q_kvar")

    def equations(self):
        return READER


READER = Equations(
    signals=Readings, rates=lambda t, x, p, v: (Nothing(), Readings(x.a, x.b, x.c, x.d, x.e, x.f))
)


@pytest.mark.parametrize(
    "others", [{}, {"a": "R4.1.v_volts", "d": "mv.i_a"}, {"a": "line.R1_R2.i2_a"}, {"a": "N1.v_positive_pu"}]
)
@pytest.mark.parametrize("mode", MODES)
def test_a_channel_reads_as_its_meter_does_also_when_a_line_opens(run, mode, others):
    named = {name: Reader.model_fields[name].default for name in "abcdef"} | others
    case = dynsim.Case(
        network="split_phase_lv",
        run={"duration": 3, "mode": mode},
        record={"every": 0.5, "channels": ["reader.*", *named.values()]},
        devices=[
            {"type": Reader, "name": "reader", "bus": "N1.1", "kv": 7.2, **named},
            load(bus="R13.1", kw=3, kvar=1),
        ],
        events=[
            {"type": "fault", "at": 0.7, "duration": 1, "bus": "N1.1", "r_ohm": 10},
            {"type": "disconnect", "at": 2.2, "target": "R1_R2"},
        ],
    )
    results = run(case)
    for signal, channel in zip(Readings._fields, named.values(), strict=True):
        metered = results["line.mv.i_a" if channel == "mv.i_a" else channel]
        assert results[f"reader.{signal}"] == pytest.approx(metered, rel=1e-5, abs=1e-5)
        assert np.ptp(metered) > 0.01


@pytest.mark.parametrize(
    ("channel", "said"),
    [
        ("line.feder.i_a", "watched: .*Did you mean 'line.feeder'"),
        ("ev.soc", "cannot be read by a model.*loading_percent"),
        ("b.4.v_pu", "no node b.4"),
        ("b.v_positive_pu", "three phases"),
        ("grid.loading_percent", "no rating"),
        ("feeder.i2_a", "no conductor on node 2"),
    ],
)
def test_a_channel_that_cannot_be_read_is_refused(run, channel, said):
    with pytest.raises(dynsim.InputError, match=said):
        run(behind_a_line(charger(control=f"{CONTROLS}:RELIEF", watched=channel)))


@pytest.mark.filterwarnings("ignore:.*current limit")
@pytest.mark.parametrize(("kind", "kv", "sign"), [("ev_charger", 0.12, 1), ("pv_inverter", 0.24, -1)])
def test_own_blocks_replace_those_of_a_converter(run, kind, kv, sign):
    blocks = {"pll": "DAMPED_PLL", "limiter": "rectangle", "current_loop": "IDEAL_LOOP"}
    device = {"type": kind, "name": "c", "kv": kv, "rating_kva": 1.92, "i_max_pu": 1.0, "pole_per_s": 10}
    device |= {name: f"{CONTROLS}:{block}" for name, block in blocks.items()}
    results = run(allowed(stiff(device, kv=kv, events=[setting(0.2, "grid", angle_deg=1)])))
    turns = 10 * np.maximum(results.time - 0.2, 0)
    assert np.degrees(results["c.theta"]) == pytest.approx(1 - (1 - turns) * np.exp(-turns), abs=2e-3)
    assert results["c.i_d"][results.time < 0.2] == pytest.approx(sign * 0.8, abs=0.02)
    assert np.ptp(results["c.i_d"][results.time < 0.2]) < 1e-6
    assert "c.u_d" not in results.channels and "c.vdc" in results.channels


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"pll": pause}, "pll must be a dynsim.modelling.Block"),
        ({"pll": Block(Pause, pause, pause)}, "must include theta, x_pll"),
        ({"limiter": pause}, r"must take \(p, i_max, i_d, i_q\)"),
        ({"control": Block(Pause, pause, pause)}, "must be a function or"),
        ({"pll": f"{CONTROLS}:DAMPED_PLL"}, "--allow-code"),
        ({"control": f"{CONTROLS}:RELIEF"}, "--allow-code"),
    ],
)
def test_a_part_that_does_not_fit_is_refused(run, keys, said):
    with pytest.raises(dynsim.InputError, match=said):
        run(stiff(charger(**keys)))


def test_a_law_s_states_need_an_equilibrium():
    with pytest.raises(dynsim.InputError, match="needs `steady`"):
        Law(self_limiting, Pause, pause)


@pytest.mark.parametrize("mode", MODES)
def test_a_network_control_opens_a_line_after_its_delay(run, mode):
    relay = {"type": f"{CONTROLS}:OverloadRelay", "name": "relay", "bus": "b.1", "kv": 0.12}
    relay |= {"watched": "feeder.loading_percent", "most": 100, "delay_s": 1.25, "switches": "feeder"}
    case = behind_a_line(relay, load(kw=2), duration=4, mode=mode, events=[setting(1, "load", kw=3)])
    results = run(case, {"record.every": 1})
    assert logged(results, "relay")[-1] == (pytest.approx(2.25), "closed 0")
    assert [at(results, "load.p_kw", time_s) for time_s in (0, 2, 3)] == pytest.approx([2, 3, 0])


@pytest.mark.parametrize("mode", MODES)
def test_grid_forming_devices_share_an_island_by_their_droops(run, mode):
    source = {"type": f"{CONTROLS}:DroopSource", "kv": 0.48}
    devices = source | {"name": "one"}, source | {"name": "two", "droop_pu": 0.02}, load(kv=0.48, kw=60)
    case = stiff(*devices, kv=0.48, phases=3, duration=3, mode=mode, events=[setting(1, "load", kw=90)])
    case.edits = [{"target": "grid", "values": {"connected": False}}]
    results = run(allowed(case))
    assert results["one.p_kw"][[0, -1]] == pytest.approx([-40, -60], abs=1e-3)
    assert results["b.f_hz"][[0, -1]] == pytest.approx([60 * 0.996, 60 * 0.994], abs=1e-4)
