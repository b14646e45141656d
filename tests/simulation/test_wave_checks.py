"""What `dynsim check` doubts about the mode, the step and the sampling."""

import re
import warnings

import pytest

import dynsim
from dynsim.case.scenario import resolve
from dynsim.simulation.simulation import Simulation
from dynsim.simulation.wave_checks import warn_of_mode_and_steps


def doubts(case, settings=None):
    case = dynsim.load_case(case) if isinstance(case, str) else case
    for key, value in (settings or {}).items():
        case.set(key, value)
    simulation = Simulation(resolve(case))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_mode_and_steps(simulation.system, simulation.scenario)
    return " ".join(str(one.message) for one in caught)


def figure(pattern, text):
    return float(re.search(pattern, text)[1].replace(",", ""))


def supplied(x_ohm, devices=(), **parts):
    source = {"name": "grid", "bus": "a.1", "kv": 0.12, "r_ohm": x_ohm / 100, "x_ohm": x_ohm}
    network = {"frequency_hz": 60, "source": [source], **parts}
    return dynsim.Case(network=network, run={"duration": 0.1}, devices=list(devices))


def charger(name, **keys):
    return {"type": "ev_charger", "preset": "level1", "name": name, "bus": "a.1", "soc": 0.5, **keys}


def test_lossless_paths_between_grid_forming_chargers(cli):
    assert "ev1, ev2, ev3 to other sources is nearly lossless" in cli(
        "check", "short_cables", "--set", "run.mode=dynamic"
    )
    assert doubts("short_cables") == doubts("short_cables_cured", {"run.mode": "dynamic"}) == ""
    assert doubts("lot_three_cars") == doubts("lot_day") == ""


@pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")
def test_a_grid_is_weak_for_all_its_converters_together():
    assert doubts(supplied(1.5, [charger("one", soc=0.9)])) == ""
    text = doubts(supplied(1.5, [charger(name, soc=0.9) for name in "abcd"]))
    assert figure(r"ratio of ([\d.]+)", text) == pytest.approx(120**2 / 1.5 / (4 * 1920), abs=0.01)


@pytest.mark.parametrize("kind", ["bank", "switched", "filter"])
def test_a_step_too_long_for_a_resonance(kind):
    """0.1 ohm against 90 ohm rings at the 30th harmonic."""
    bank = {"name": "c", "bus": "b.1" if kind == "switched" else "a.1", "kv": 0.12, "kvar": 0.16}
    switch = {"name": "s", "from_bus": "a.1", "to_bus": "b.1", "r_ohm": 0.01, "closed": False}
    case = {
        "bank": supplied(0.1, capacitor=[bank]),
        "switched": supplied(0.1, capacitor=[bank], switch=[switch]),
        "filter": supplied(0.1, [charger("ev", c_filter_uf=29.473)]),
    }[kind]
    case.events += [{"type": "connect", "at": 0.05, "target": "switch.s"}] * (kind == "switched")
    case.record = {"every": 1e-4, "channels": ["a.1.v_inst_volts"]}
    text = doubts(case, {"run.mode": "emt"})
    assert figure(r"about ([\d,]+) Hz", text) == pytest.approx(1800, rel=0.01) and '"20 us"' in text
    assert doubts(case, {"run.emt_step": 2e-5}) == ""
    assert "alias the resonance" in doubts(case, {"record.every": 1e-3})


def test_stray_capacitance_is_no_resonance_to_follow():
    line = {"name": "l", "from_bus": "a.1", "to_bus": "b.1", "r_ohm": 0.01, "x_ohm": 0.01, "c_nf": 100}
    assert doubts(supplied(0.1, line=[line]), {"run.mode": "emt"}) == ""


def test_samples_that_alias_waves_or_ripple():
    assert doubts("fault_waves") == doubts("fault_smart") == ""
    assert "alias the ripple of vdc_pu at 120 Hz" in doubts("fault_smart", {"run.mode": "emt"})
    assert "alias the recorded waves" in doubts("fault_waves", {"run.mode": "dynamic", "record.every": 0.01})
