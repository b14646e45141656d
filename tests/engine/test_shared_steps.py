"""Quasi-static steps that many cars share, against a step for each car and against closed forms."""

from itertools import pairwise

import numpy as np
import pytest

import dynsim
from dynsim.simulation.in_memory import run_in_memory

pytestmark = pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")
CARS = {"type": "ev_charger", "name": "ev", "preset": "level2_7kw"}


def night(count, sharing, step="15 min", network="split_phase_lv", **keys):
    times = {"arrival": {"uniform": ["17:00", "22:00"]}, "departure": {"uniform": ["05:00", "07:30"]}}
    cars = CARS | times | {"count": count, "bus": "R1.1.2", "rating_kva": 40 / count, "resize": True}
    return dynsim.Case(
        network=network,
        run={
            "mode": "quasi_static",
            "start": "16:00",
            "duration": "16 h",
            "slow_step": step,
            "shared_solves": sharing,
        },
        record={"every": step, "channels": ["ev*.v_pu", "ev*.soc"]},
        fleets=[cars | {"battery_kwh": 200 / count, "soc": {"uniform": [0.3, 0.8]}} | keys],
    )


def assert_alike(one, other):
    for channel, values in one.channels.items():
        assert values == pytest.approx(other.channels[channel], abs=1e-6 if "v_pu" in channel else 1e-4)
    assert one.events == [(pytest.approx(time_s, abs=1), *rest) for time_s, *rest in other.events]


def test_ten_times_the_cars_take_no_more_solves():
    few, many, apart = (
        run_in_memory(night(*keys)) for keys in ((120, "auto"), (1200, "auto"), (120, "never"))
    )
    assert_alike(few, apart)
    assert (
        many.summary["network_solves"] < 1.2 * few.summary["network_solves"] < apart.summary["network_solves"]
    )


def test_a_law_that_follows_the_voltage_shares_only_brief_steps_unless_told():
    auto, always, exact, never = (
        run_in_memory(night(1500, how, control="smart")) for how in ("auto", "always", "exact", "never")
    )
    assert always.summary["steps"] < auto.summary["steps"] < never.summary["steps"] / 2
    assert exact.summary["steps"] == never.summary["steps"]
    for channel, values in auto.channels.items():
        assert values == pytest.approx(never.channels[channel], abs=1e-4)


def test_regulators_keep_their_times(shared):
    feeder = str(shared / "feeders/ieee13/13Bus/IEEE13Nodeckt.dss")
    keys = {"network": feeder, "bus": "671.3", "kv": 2.4, "rating_kva": 6, "battery_kwh": 30}
    exact, never = (run_in_memory(night(150, how, **keys)) for how in ("exact", "never"))
    assert sum(never.summary["control_operations"].values()) >= 2
    assert exact.summary["steps"] < never.summary["steps"] / 2
    taps = [[event for event in run.events if event.what.startswith("tap")] for run in (exact, never)]
    assert taps[0] == [(pytest.approx(time_s, abs=0.1), *rest) for time_s, *rest in taps[1]]


def test_logged_sessions_get_their_energy_back_to_back(tmp_path):
    random, rows = np.random.default_rng(0), []
    for point in range(120):
        edges_s = np.cumsum(random.integers(200, 2000, 9)).tolist()
        for arrival_s, departure_s in pairwise(edges_s):
            energy_kwh = random.uniform(0.1, 1.3) * 0.3 * (departure_s - arrival_s) / 3600
            rows.append(
                {
                    "name": f"p{point}",
                    "arrival": arrival_s,
                    "departure": departure_s,
                    "energy_kwh": energy_kwh,
                }
            )
    case = night(120, "auto")
    points = {"bus": "R1.1.2", "rating_kva": 0.3, "resize": True, "sessions": {"table": rows}}
    case.fleets = [{"type": "ev_charger", "preset": "level2_7kw"} | points]
    case.record["channels"] = "p1.p_kw"
    trace = run_in_memory(case)
    expected = [min(row["energy_kwh"], 0.3 * (row["departure"] - row["arrival"]) / 3600) for row in rows]
    assert np.concatenate(list(trace.delivered_kwh.values())) == pytest.approx(expected, abs=1e-7)
    assert np.all(np.diff([event.time_s for event in trace.events]) >= 0)
