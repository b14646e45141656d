"""Users' devices that are made of blocks, and that switch."""

from typing import NamedTuple

import numpy as np
import pytest
from samples import at, charger, logged, setting, stiff

import dynsim
from dynsim.modelling import Equations, Parameters, Status, composed, joined, key, magnitude, updated


class Meter(NamedTuple):
    v_m: float


class Contact(NamedTuple):
    status: float


class Signals(NamedTuple):
    above_pu: float


State = composed(meter=Meter, contact=Contact)


def rates(t, x, p, v):
    return joined(State, Meter((magnitude(v) - x.meter.v_m) / 0.1)), Signals(x.v_m - p.opens_pu)


def current(t, x, p, v):
    return 1.0 * v


def steady(t, x, p, v):
    return updated(x, Meter(magnitude(v)))


def switch(t, x, p, v):
    return updated(x, Contact(-1.0 if magnitude(v) < p.opens_pu else 1.0))


STATUSES = {1: Status("closed"), -1: Status("fuse blown", "tripped")}
HEATER = Equations(State, Signals, rates, current, steady, switch, discrete=("status",), statuses=STATUSES)


class Heater(Parameters):
    """A resistor that opens at once under a voltage, and closes at once above it."""

    rating_kva: float = key("Rated power", 1.44)
    opens_pu: float = key("It is off under this voltage", 0.5)

    def equations(self):
        return HEATER


class Thermostat(Heater):
    def equations(self):
        statuses = {1: Status("on"), -1: Status("off")}
        return Equations(
            State, Signals, rates, current, steady, switch, discrete=("status",), statuses=statuses
        )


def heater(**keys):
    return {"type": Heater, "name": "heater", "kv": 0.12, **keys}


def test_a_block_s_state_follows_its_own_equation(run):
    results = run(stiff(heater(), events=[setting(0.2, "grid", v_pu=0.8)]))
    assert at(results, "heater.v_m", 0.3) == pytest.approx(0.8 + 0.2 / np.e, abs=1e-4)


def test_two_blocks_cannot_share_a_name():
    with pytest.raises(dynsim.InputError, match="'v_m' names two"):
        composed(one=Meter, other=Meter)


def test_a_trip_in_a_user_s_words_opens_a_dynamic_window_and_is_counted(run):
    falling = {"times": [0, 100], "values": [1, 0.9]}
    case = stiff(heater(opens_pu=0.955), duration=100, mode="auto", slow_step=10)
    case.edits = [{"target": "grid", "values": {"profile": falling}}]
    results = run(case)
    [(blown_s, _)] = [entry for entry in logged(results, "heater") if entry[1] == "fuse blown"]
    assert blown_s == 50 and (blown_s, "dynamic window opens") in logged(results, "run")


@pytest.mark.parametrize("mode", ["dynamic", "quasi_static"])
def test_a_switching_that_undoes_its_own_cause_is_named_and_does_not_stall_the_run(run, mode):
    """The heater's 10 ohm behind 1 ohm leave 0.909 pu."""
    case = stiff(heater(type=Thermostat), ohm=1, duration=0.02, mode=mode)
    case.events = [setting(0.01, "heater", opens_pu=0.95)]
    with pytest.warns(dynsim.DynsimWarning, match=r"heater \(.*\) switches back and forth"):
        assert run(case).time[-1] == pytest.approx(0.02)


def test_a_full_car_whose_own_support_lifts_it_over_its_law_s_knee_takes_no_power(run):
    """Idle, its voltage asks it to discharge; running, its reactive power makes it ask to charge."""
    car = charger(control="droop", soc=0.899, soc_max=0.9, droop_v_pu=[0.92, 1.02, 1.12])
    case = stiff(car, duration="3 h", mode="quasi_static")
    case.network["source"][0]["x_ohm"] = 0.5
    results = run(case)
    assert results["ev.soc"].max() == pytest.approx(0.9, abs=1e-4) and results["ev.soc"].max() < 0.9 + 1e-8
    assert results["ev.soc"][-1] > 0.899 and results["ev.q_kvar"][-1] < -1
    assert 2 <= len(logged(results, "ev")) < 60
