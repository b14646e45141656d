import numpy as np
import pytest
from samples import at, charger, logged, stiff

import dynsim
from dynsim import town_feeder
from dynsim.base.errors import InputError
from dynsim.case.scenario import resolve

HOUR = 3600
SLOW = {"mode": "quasi_static", "slow_step": "1 h"}


def street(houses=3):
    """Houses of one phase, two and three in turn at 220/127 V, each two loads; and a works at 11.4 kV."""
    nodes = {f"h{k}": (".2.4", ".1.3.4", ".1.2.3.4")[k % 3] for k in range(houses)}
    windings = [{"bus": "mv", "kv": 11.4, "connection": "delta"}, {"bus": "lv.1.2.3.4", "kv": 0.22}]
    loads = [
        {"name": bus + part, "bus": bus + on, "phases": on.count(".") - 1, "kv": 0.2, "kw": 0.1}
        for bus, on in nodes.items()
        for part in "ab"
    ]
    return {
        "source": [{"name": "grid", "bus": "mv", "kv": 11.4}],
        "transformer": [{"name": "t", "kva": 500, "x_percent": 3, "windings": windings}],
        "earthing": [{"name": "star", "bus": "lv.4", "r_ohm": 1}],
        "line": [
            {"name": b, "from_bus": "lv" + on, "to_bus": b + on, "r_ohm": 0.1} for b, on in nodes.items()
        ],
        "load": [*loads, {"name": "works", "bus": "mv", "kv": 11.4, "kw": 50}],
    }


def placed(network, *keys, **fleet):
    """Each device's bus and `keys`, by its name."""
    fleets = [{"type": "ev_charger", "name": "ev", **fleet}]
    sets = resolve(dynsim.Case(network=network, run={"duration": 1}, fleets=fleets)).devices
    return {
        name: (some.buses[k], *(np.broadcast_to(some.values[key], len(some.names))[k] for key in keys))
        for some in sets
        for k, name in enumerate(some.names)
    }


@pytest.mark.parametrize(
    ("fleet", "buses"),
    [
        ({"on_phase": 2}, {"h0.2.4", "h2.2.4"}),
        ({"on_phase": 3, "among": "h1*"}, {"h1.3.4"}),
        ({"preset": "level2_4kw", "among": ["h0a", "load.h1b"]}, {"h1.1.3"}),
        ({"kv": 0.22, "dc_kv": 0.5, "phases": 3}, {"h2.1.2.3.4"}),
        ({"kv": 0.22, "dc_kv": 0.5, "phases": 3, "connection": "delta"}, {"h2.1.2.3"}),
        ({"type": "pv_inverter", "kv": 11.4, "phases": 3}, {"mv.1.2.3"}),
    ],
)
def test_a_device_goes_where_its_voltage_suits(fleet, buses):
    assert sorted(bus for (bus,) in placed(street(), share=1, **fleet).values()) == sorted(buses)


def test_with_no_neutral_it_goes_to_earth_or_across_both_legs():
    assert {bus[-2:] for (bus,) in placed("split_phase_lv", share=1).values()} == {".1", ".2"}
    across = {bus for (bus,) in placed("split_phase_lv", share=1, preset="level2_7kw").values()}
    assert across == {f"R{house}.1.2" for house in range(5, 15)}


def test_a_larger_share_keeps_the_cars_of_a_smaller_one():
    network, soc = street(60), {"uniform": [0.2, 0.6]}
    few = placed(network, "soc", share=0.1, seed=4, soc=soc)
    many = placed(network, "soc", count=30, seed=4, soc=soc, battery_kwh={"choice": [20, 40]})
    assert (len(few), len(many)) == (6, 30)
    assert few.items() < many.items()
    assert few != placed(network, "soc", share=0.1, seed=5, soc=soc)
    assert placed(network, share=0) == {}


def test_draws_follow_their_distributions():
    keys = {
        "soc": {"normal": [0, 0.2]},  # cut off at 0, its mean is 0.2 sqrt(2/π)
        "arrival": {"normal": ["18:00", "30 min"]},
        "departure": {"uniform": ["23:00", "03:00"]},
        "battery_kwh": {"choice": [20, 60], "weights": [3, 1]},
    }
    buses, soc, arrival, departure, kwh = zip(
        *placed(street(900), *keys, share=1, **keys).values(), strict=True
    )

    def has_mean(values, mean, deviation):
        return abs(np.mean(values) - mean) < 4 * deviation / np.sqrt(len(values))

    assert has_mean(soc, 0.2 * np.sqrt(2 / np.pi), 0.12)
    assert has_mean(arrival, 18 * HOUR, HOUR / 2)
    assert np.std(arrival) == pytest.approx(HOUR / 2, rel=0.1)
    assert has_mean(departure, 25 * HOUR, 4 * HOUR / np.sqrt(12))
    assert 23 * HOUR <= min(departure) < max(departure) <= 27 * HOUR
    assert has_mean(kwh, 30, 17.3)
    assert has_mean([bus.endswith(".1.4") for bus in buses], (0 + 1 / 2 + 1 / 3) / 3, 0.45)
    assert abs(np.corrcoef(soc, arrival)[0, 1]) < 4 / 30


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"share": 20}, "share = 20"),
        ({"count": 1}, "not both"),
        ({"share": None, "count": 4}, "only 3 of 4"),
        ({"kv": 0.48, "among": "h*"}, "0.127 kV to neutral"),
        ({"bus": "h0.2"}, "'among'"),
        ({"among": "work"}, "no load is named"),
        ({"kv": {"choice": [0.12]}}, "cannot be drawn"),
        ({"type": "load"}, "'kv' is missing"),
        ({"soc": {"unifrom": [0, 1]}}, "Did you mean 'uniform'"),
        ({"soc": {"uniform": [0.6, 0.2]}}, "least value first"),
        ({"soc": {"uniform": [20, 60]}}, "as drawn for h"),
        ({"soc": {"choice": [0.2], "weights": [1, 2]}}, "a weight for each"),
        ({"arrival": {"normal": ["18:00", "01:00"]}}, "30 min"),
        ({"arrival": "18:00", "daily": True}, "needs a departure"),
        ({"control": "schedule"}, "needs charge_windows"),
        ({"charge_windows": ["1 to 5"]}, "two different clock times"),
        ({"charge_windows": "22:00-02:00", "discharge_windows": "01:00-03:00"}, "must not overlap"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(keys, words):
    with pytest.raises(InputError, match=r"\[\[fleet\]\] 1") as error:
        placed(street(), **{"share": 1} | keys)
    assert words in str(error.value)


def test_a_distribution_in_a_fleet_with_a_table_says_where_it_belongs():
    fleet = {"type": "ev_charger", "table": [{"bus": "R1.1"}], "soc": {"uniform": [0.2, 0.6]}}
    with pytest.raises(InputError, match="soc is a distribution, which only a fleet with a 'share'"):
        dynsim.run(dynsim.Case(network="split_phase_lv", run={"duration": 1}, fleets=[fleet]))


def test_a_daily_stay_starts_afresh_at_each_arrival(run):
    stay = {"arrival": "22:10:07", "departure": "01:10:07", "soc": 0.5, "battery_kwh": 19.2}  # 0.1 an hour
    cars = charger(daily=True, soc_arrival=0.2, **stay), charger("once", **stay)
    results = run(stiff(*cars, duration="3 d", **SLOW), {"record.every": "1 h"})
    left_s = [time_s for time_s, what in logged(results, "ev") if what == "left"]
    assert left_s == pytest.approx([4207 + 24 * HOUR * day for day in range(3)], abs=1e-3)
    noons = [at(results, "ev.soc", hour * HOUR) for hour in (12, 36, 60)]
    assert noons == pytest.approx([0.5 + 0.1 * 4207 / HOUR, 0.5, 0.5], abs=1e-5)
    assert at(results, "once.soc", 60 * HOUR) == pytest.approx(0.8, abs=1e-5)


def test_a_schedule_moves_the_energy_of_its_windows_whatever_the_step(run):
    keys = {"control": "schedule", "battery_kwh": 19.2, "soc": 0.3}  # 0.1 an hour
    plan = {"times": ["12:00", "12:20", "13:50"], "values": [0, 0.6, 0], "interpolation": "hold"}
    ramp = {"times": [0, "2 h", "48 h"], "values": [0.5, 0, 0]}
    cars = (
        charger("tariff", charge_windows=["23:10-01:40"], discharge_windows="19:00-20:15", **keys),
        charger("plan", p_profile=plan, q_profile=plan | {"scale": -2}, **keys),
        charger("ramp", p_profile=ramp, **keys),
    )
    results = run(stiff(*cars, duration="2 d", start="12:00", **SLOW), {"record.every": "1 h"})
    ends = [results[f"{name}.soc"][-1] for name in ("tariff", "plan", "ramp")]
    assert ends == pytest.approx([0.3 + 2 * (0.25 - 0.125), 0.3 + 0.09, 0.3 + 0.05], abs=1e-5)
    assert [at(results, "tariff.p_kw", hour * HOUR) for hour in (6, 7, 9)] == pytest.approx(
        [0, -1.92, 0], abs=1e-4
    )
    assert at(results, "plan.q_kvar", HOUR) == pytest.approx(-0.8 * 1.92, abs=1e-4)


def test_a_window_opens_in_a_dynamic_run(run):
    car = charger(control="schedule", charge_windows="18:00:01-19:00")
    results = run(stiff(car, duration=3, start="18:00"))
    assert [at(results, "ev.p_ref_kw", time_s) for time_s in (0.999, 1)] == pytest.approx([0, 1.92])
    assert at(results, "ev.p_kw", 3) == pytest.approx(1.92, rel=0.01)


def test_the_generated_feeder_has_the_published_size():
    town = town_feeder()
    assert (len(town.customers), len(town.regulators), len(town.capacitor_controls)) == (2867, 2, 2)
    assert set(np.round(town.base_volts * np.sqrt(3))) == {220, 11400}
    assert all(one.rating_a and one.length_km for one in town.elements if one.kind == "line")
    assert np.isfinite(town.coordinates).all()
    first, again, other = ([one.keys for one in town_feeder(40, seed).customers] for seed in (1, 1, 2))
    assert first == again != other
