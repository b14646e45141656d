"""Charging schedules: against closed forms and enumeration, and played back from their tables."""

import csv
from itertools import product

import numpy as np
import pytest
from samples import ROOT, charger, load, stiff

import dynsim

FEEDER = ROOT / "examples/lp_schedule/case.toml"
WORKPLACE = ROOT / "examples/genetic_schedule/case.toml"
PLAN = {"file": "plan.csv", "column": "{name}", "interpolation": "hold"}


def car(name="ev", **keys):
    """Lossless, and 1 kWh is a tenth of its battery."""
    return charger(name, **{"rating_kva": 2, "battery_kwh": 10, "soc": 0.2, "soc_target": 0.6} | keys)


def hours(count, *devices, ohm=1e-7):
    return stiff(*devices, ohm=ohm, duration=f"{count} h", mode="quasi_static", slow_step="30 min")


def house(*kw):
    profile = {"values": list(kw), "interval": "1 h", "interpolation": "hold"}
    return load(kw=1, kvar=0, model="power", profile=profile)


def linear(case, **keys):
    return dynsim.study({"study": "lp_schedule", "case": case, "period": "1 h"} | keys)


def genetic(case, **keys):
    defaults = {"period": "1 h", "stall_generations": 60, "optimum_time_limit": 0}
    return dynsim.study({"study": "genetic_schedule", "case": case} | defaults | keys)


def following(file, findings, folder):
    findings.export(folder / "plan.csv")
    case, plan = dynsim.load_case(file), PLAN | {"file": str(folder / "plan.csv")}
    case.edits.append({"target": "ev", "values": {"control": "schedule", "p_profile": plan}})
    return case


def stacked(results, signal):
    return np.array([results[name] for name in results.channels if name.endswith(signal)])


@pytest.fixture(scope="module")
def overnight():
    return dynsim.study("lp_schedule")


def test_a_car_charges_as_early_as_its_ramp_allows():
    # Of 4 kWh, the most that can come first, if it must also step down to nothing by 1 kW.
    plan = linear(hours(5, car()), ramp_kw=1).tables["plan"]
    np.testing.assert_allclose(2 * plan["ev"], [1, 2, 1, 0, 0], atol=1e-6)
    assert plan["time"] == ["00:00", "01:00", "02:00", "03:00", "04:00"]


def test_the_voltage_limit_gives_the_power_of_the_closed_form():
    # Behind 0.5 ohm, 114 V of 120 V passes 114 * 6 / 0.5 W, of which the house takes its own.
    findings = linear(hours(5, car(), house(1, 0.5, 0.2, 0, 0), ohm=0.5), v_min_pu=0.95)
    np.testing.assert_allclose(2 * findings.tables["plan"]["ev"][:3], [0.368, 0.868, 1.168], atol=0.015)
    assert findings.summary["planned"]["lowest_v_pu"] >= 0.95


def test_22_cars_are_filled_within_the_limits_that_uncontrolled_charging_breaks(overnight, run, tmp_path):
    record = {"record.channels": ["transformer.feeder.loading_percent", "ev*.soc", "ev*.p_kw", "house*.v_pu"]}
    assert run(FEEDER, record)["transformer.feeder.loading_percent"].max() > 100
    results = run(following(FEEDER, overnight, tmp_path), record)
    assert results["transformer.feeder.loading_percent"].max() <= 100
    assert stacked(results, ".v_pu").min() >= 0.9
    soc, p_kw = stacked(results, ".soc"), stacked(results, ".p_kw")
    assert len(soc) == 22
    assert soc[:, -1].min() >= 0.999
    assert p_kw[soc > 0.95].max() <= 1.5 + 1e-3
    assert abs(np.diff(4 * np.array(list(overnight.tables["plan"].values())[1:]))).max() <= 0.5 + 1e-6
    assert len(overnight.plot().axes) == 4


def test_the_transformer_binds_where_the_voltage_may_fall():
    planned = linear(FEEDER, v_min_pu=0.8).summary["planned"]
    assert 99 < planned["highest_loading_percent"] <= 100


@pytest.mark.parametrize("mode", ["dynamic", "quasi_static", "auto"])
def test_a_plan_plays_back_in_any_mode(overnight, run, tmp_path, mode):
    settings = {"run.mode": mode, "run.start": "24:29:59", "run.duration": 3, "record.channels": "ev*.p_kw"}
    results, plan = run(following(FEEDER, overnight, tmp_path), settings), overnight.tables["plan"]
    row = plan["time"].index("24:30")
    for name in list(plan)[1:]:
        np.testing.assert_allclose(
            results[f"{name}.p_kw"][[0, -1]], 4 * plan[name][row - 1 : row + 1], atol=0.02
        )


@pytest.mark.parametrize("study", [linear, genetic])
def test_lossy_daily_cars_placed_by_rule_leave_with_their_charge(study):
    fleet = {"type": "ev_charger", "name": "ev", "preset": "level2_7kw", "count": 4, "daily": True}
    fleet |= {
        "arrival": {"uniform": ["17:00", "19:00"]},
        "departure": "06:40",
        "soc": 0.6,
        "soc_arrival": 0.4,
    }
    run = {"duration": "36 h", "mode": "quasi_static", "slow_step": "30 min"}
    case = dynsim.Case(network="split_phase_lv", run=run, fleets=[fleet])
    cars = study(case, v_min_pu=0.8, loading_percent=200).tables["cars"]  # the houses are at full load
    assert len(cars["name"]) == 8
    assert cars["soc_departure"].min() > 0.88  # soc_max is 0.9, less the standing loss


def test_only_the_chosen_cars_are_planned_for_as_edits_leave_them():
    case = hours(3, car("a"), car("b"))
    case.edits.append({"target": "b", "values": {"soc_target": 0.5}})
    plan = linear(case, cars="b").tables["plan"]
    assert list(plan) == ["time", "b"]
    np.testing.assert_allclose(plan["b"], [1, 0.5, 0], atol=1e-6)


def test_the_optimum_and_the_genetic_plan_are_those_of_enumeration():
    base_kw, cars = np.array([3, 9, 12, 5]), {"a": (0.5, 0.7), "b": (0.35, 0.3), "c": (0.8, 0.55)}

    def feasible(soc, target):
        paths = {plan: soc + 0.2 * np.cumsum(plan) for plan in product((-1, 0, 1), repeat=4)}
        within = (plan for plan, path in paths.items() if path.min() > 0.0999 and path.max() < 0.9001)
        return [plan for plan in within if paths[plan][-1] > target - 1e-9]

    loads = base_kw + 2 * np.sum(list(product(*(feasible(*keys) for keys in cars.values()))), axis=1)
    least = (loads.max(axis=1) / loads.mean(axis=1)).min()
    fleet = [car(name, soc=soc, soc_target=target) for name, (soc, target) in cars.items()]
    summary = genetic(hours(4, house(*base_kw), *fleet), optimum_time_limit=60, mutation=0.2).summary
    assert summary["optimum"]["proven"]
    assert summary["optimum"]["bound"] <= least + 1e-6
    for found in (summary, summary["optimum"], summary["planned"]):
        assert found["peak_to_average"] == pytest.approx(least, abs=1e-4)


def test_the_genetic_plan_of_100_cars_is_within_2_percent_of_the_optimum(run, tmp_path):
    findings = genetic(WORKPLACE, load_through="lot", stall_generations=300, optimum_time_limit=3)
    record = {"record.channels": ["transformer.lot.p_kw", "ev*.soc"]}
    results = run(following(WORKPLACE, findings, tmp_path), record)
    load_kw, soc = results["transformer.lot.p_kw"][:-1], stacked(results, ".soc")
    assert load_kw.max() / load_kw.mean() <= 1.02 * findings.summary["optimum"]["bound"]
    cars = np.genfromtxt(WORKPLACE.with_name("cars.csv"), delimiter=",", names=True)
    assert (np.array([results[f"ev{k + 1}.soc"][-1] for k in range(100)]) >= cars["soc_target"] - 1e-3).all()
    assert soc.min() >= 0.2 - 1e-3
    assert len(findings.plot().axes) == 4


def test_the_genetic_algorithm_takes_1000_cars():
    case = dynsim.load_case(WORKPLACE)
    rows = csv.DictReader(WORKPLACE.with_name("cars.csv").read_text("utf-8").splitlines())
    case.fleets[0]["table"] = table = 10 * list(rows)
    findings = genetic(case, load_through="lot", generations=40)
    assert findings.summary["planned"]["highest_loading_percent"] <= 100
    assert findings.summary["uncontrolled"]["highest_loading_percent"] > 100
    assert (findings.tables["cars"]["soc_departure"] >= [float(r["soc_target"]) - 1e-3 for r in table]).all()


def test_a_seed_gives_one_plan():
    case = hours(6, house(5, 9, 12, 5, 7, 3), *(car(f"ev{k}") for k in range(8)))
    first, again, other = (list(genetic(case, seed=s).tables["plan"].values())[1:] for s in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_genetic_plan_keeps_a_voltage_limit_that_the_flattest_load_breaks():
    # Flat is 4 kW throughout; behind 0.2 ohm, 114 V passes only 3.42 kW.
    case = hours(4, house(2, 2, 4, 4), car(soc=0.5, soc_target=0.1), ohm=0.2)
    assert genetic(case).summary["planned"]["lowest_v_pu"] < 0.95
    assert genetic(case, v_min_pu=0.95).summary["planned"]["lowest_v_pu"] >= 0.95


@pytest.mark.parametrize(
    ("study", "case", "keys", "message"),
    [
        (
            linear,
            hours(3, car(), car("late", arrival="02:00")),
            {},
            "fills late: it needs 4.00 kWh.*2.00 kWh",
        ),
        (genetic, hours(3, car(arrival="01:30")), {}, "fills ev: it needs 4.00 kWh.*whole periods"),
        (linear, hours(2, car(), ohm=0.5), {"v_min_pu": 0.95}, "lacking, for ev.*v_min_pu = 0.95 of b.1"),
        (genetic, hours(2, car(), ohm=0.5), {"v_min_pu": 0.95}, "no plan.*v_min_pu = 0.95 of b.1"),
        (
            linear,
            hours(3, car(), house(0, 2), ohm=0.5),
            {"v_min_pu": 0.95},
            "b.1 at 01:.*whatever the cars",
        ),
        (linear, FEEDER, {"loading_percent": 55}, "loading_percent = 55 of transformer.feeder"),
        (linear, hours(3, house(1)), {}, "no ev_charger"),
        (linear, hours(3, car()), {"cars": "evv"}, "Did you mean 'ev'"),
        (linear, hours(3, car()), {"load_through": "gird"}, "load_through: no element"),
        (linear, hours(3, car()), {"period": "4 h"}, "does not suit the case's run"),
        (linear, hours(3, car()), {"taper_kw": 1}, "both taper_soc and taper_kw"),
        (linear, hours(3, car()), {"v_min_pu": 1.2}, "below v_max_pu"),
        (genetic, hours(3, car(), house(-9)), {}, "average load is not positive"),
    ],
)
def test_what_cannot_be_planned_says_why(study, case, keys, message):
    with pytest.raises(dynsim.InputError, match=message):
        study(case, **keys)
