"""Curtailment against a load flow and an optimiser of the test's own, and a closed form."""

import csv
from functools import cache

import numpy as np
import pytest
from samples import ROOT, stiff
from scipy.optimize import minimize

import dynsim

EXAMPLE = ROOT / "examples/pv_curtailment"
PLANNED = ["nonlinear", "linear", "local"]
VOLTS, KVA = 400 / np.sqrt(3), np.array([24, 24, 16])
PLACES = ([1, 2, 3], [2, 1, 0])  # of 3T, 4S and 5R in [bus 2 to 5, phase]
NAMES = ("pv3T", "pv4S", "pv5R")


def curtail(case, **keys):
    return dynsim.study({"study": "pv_curtailment", "case": case, **keys})


@cache
def day(file):
    return curtail(dynsim.load_case(EXAMPLE / file).set("run.slow_step", "2 h"), strategies=PLANNED)


def inverter_voltages(hour, kw, kvar):
    """A backward and forward sweep of the example's feeder, with `kw` delivered and `kvar` drawn."""
    with (EXAMPLE / "loads.csv").open() as loads, (EXAMPLE / "homes.csv").open() as homes:
        kva = np.array([complex(float(row["kw"]), float(row["kvar"])) for row in csv.DictReader(loads)])
        curve = [(int(row["time"][:2]), float(row["share_of_peak"])) for row in csv.DictReader(homes)]
    kva = kva.reshape(4, 3) * np.interp(hour, *zip(*curve, strict=True))
    kva[PLACES] += -kw + 1j * kvar
    volts = source = 1.02 * VOLTS * np.exp(-2j * np.pi / 3 * np.arange(3))
    for _ in range(80):
        amperes = np.cumsum(np.conj(1e3 * kva / volts)[::-1], axis=0)[::-1]
        volts = source - (0.2 + 0.02j) * np.cumsum(amperes + amperes.sum(axis=1, keepdims=True), axis=0)
    return abs(volts[PLACES]) / VOLTS


def plan(strategy, step):
    table = day("day.toml").tables[strategy]
    p, q = (np.array([table[f"{name}.{signal}"][step] for name in NAMES]) for signal in ("p_kw", "q_kvar"))
    return -p, q


@pytest.mark.parametrize("file", ["day.toml", "day_three_phase.toml"])
def test_every_plan_keeps_the_limit_and_they_are_in_the_published_order(file):
    rows = day(file).summary["strategies"]
    assert rows["uncurtailed"]["highest_v_pu"] > 1.1
    assert all(1.047 < rows[name]["highest_v_pu"] <= 1.05 for name in PLANNED)
    assert 0 < rows["nonlinear"]["curtailed_kwh"] < rows["linear"]["curtailed_kwh"]
    assert rows["linear"]["curtailed_kwh"] <= rows["local"]["curtailed_kwh"]


@pytest.mark.parametrize("strategy", PLANNED)
def test_an_independent_load_flow_finds_the_limit_kept(strategy):
    for step in range(13):
        kw, kvar = plan(strategy, step)
        assert inverter_voltages(2 * step, kw, kvar).max() < 1.05 + 1e-5
        assert all(abs(kvar) <= np.tan(np.arccos(0.95)) * kw * (strategy == "nonlinear") + 1e-3)


@pytest.mark.parametrize("hour", [8, 12])
@pytest.mark.parametrize(("strategy", "tangent"), [("linear", 0), ("nonlinear", np.tan(np.arccos(0.95)))])
def test_the_programmes_reach_the_optimum_of_the_exact_problem(strategy, tangent, hour):
    def room(x):
        kw, kvar = x[:3], x[:3] * x[3:]
        return np.r_[100 * (1.05 - inverter_voltages(hour, kw, kvar)), KVA - np.hypot(kw, kvar)]

    bounds = [(0, most) for most in plan("uncurtailed", hour // 2)[0]] + [(-tangent, tangent)] * 3
    best = minimize(
        lambda x: -x[:3].sum(),
        np.r_[1, 1, 1, 0, 0, 0],
        bounds=bounds,
        constraints={"type": "ineq", "fun": room},
    )
    assert best.success
    assert plan(strategy, hour // 2)[0].sum() == pytest.approx(-best.fun, rel=1e-3)


def one_inverter(**keys):
    inverter = {"type": "pv_inverter", "name": "pv", "rating_kva": 10, **keys}
    return stiff(inverter, kv=0.24, ohm=0.5, duration=1800, slow_step=900)


def test_one_inverter_behind_a_resistance_follows_the_closed_form(tmp_path):
    found = curtail(one_inverter())
    rows, most_kw = found.summary["strategies"], 252 * (252 - 240) / 0.5 / 1e3
    assert rows["linear"]["delivered_kwh"] == pytest.approx(most_kw / 2, rel=1e-3)
    assert rows["linear"]["curtailed_kwh"] == pytest.approx((10 - most_kw) / 2, rel=1e-3)
    # It waits 300 s and ramps 10 kW in 300 s, so it trips at 1 s and again every 483 s.
    assert rows["tripping"]["trips"] == 4
    assert rows["tripping"]["delivered_kwh"] < most_kw / 8
    found.plot(tmp_path / "figure.png")


def test_nothing_is_curtailed_under_the_limit():
    rows = curtail(one_inverter(), v_max_pu=1.09).summary["strategies"]
    assert all(row["keeps_limits"] and abs(row["curtailed_kwh"]) < 1e-6 for row in rows.values())


def test_a_fixed_power_factor_is_kept():
    table = curtail(one_inverter(power_factor=0.9), strategies="linear").tables["linear"]
    np.testing.assert_allclose(table["pv.q_kvar"], -np.tan(np.arccos(0.9)) * table["pv.p_kw"], rtol=1e-4)


def test_further_voltages_bind_the_programmes_but_not_the_local_rule():
    case = dynsim.load_case(EXAMPLE / "day.toml").set("run.start", "12:00").set("run.duration", 60)
    case.fleets[1]["table"] = case.fleets[1]["table"][:1]
    case.fleets[0]["table"] = [{"name": "home", "bus": "5.1.4", "kw": 1}]
    plain, further = (
        curtail(case, channels=channels, strategies=["linear", "local"]).summary["strategies"]
        for channels in ([], "5.3.v_neutral_pu")
    )
    assert further["linear"]["keeps_limits"] and further["linear"]["highest_at"] == "5.3.v_neutral_pu"
    assert further["linear"]["curtailed_kwh"] > plain["linear"]["curtailed_kwh"]
    assert further["local"]["curtailed_kwh"] == pytest.approx(plain["local"]["curtailed_kwh"])


def test_an_infeasible_limit_is_named():
    with pytest.raises(
        dynsim.InputError, match=r"v_max_pu = 0.99: at 00:00 .* b.1.v_neutral_pu at 1.0000 pu"
    ):
        curtail(one_inverter(), v_max_pu=0.99, strategies="linear")


@pytest.mark.parametrize(
    ("case", "keys", "message"),
    [
        ("four_wire_5", {}, "no inverter to curtail"),
        (one_inverter(), {"inverters": "pw"}, "inverters: none is named 'pw'"),
        (one_inverter(), {"strategies": "liner"}, "Did you mean 'linear'"),
        (one_inverter(), {"channels": "pv.p_kw"}, "not a node's voltage"),
        (one_inverter(), {"channels": "c.1.v_pu"}, "the study, channels: no channel matches"),
        (one_inverter(control="volt_var"), {}, 'control = "power_factor"'),
        (one_inverter().set("run.duration", 0), {}, "lasts no time"),
    ],
)
def test_bad_input(case, keys, message):
    with pytest.raises(dynsim.InputError, match=message):
        curtail(case, **keys)
