"""Quasi-static steps at the corner of a law, where the reactive power's slope is infinite."""

import numpy as np
import pytest

import dynsim

KV, KVA, X_OHM, CORNER_PU, STEPS = 0.12, 1.92, 0.4, 0.96, 100


@pytest.mark.parametrize("q_pu", [0.01, 0.03])
def test_a_balance_at_the_corner_is_found_once(run, q_pu):
    p_pu, x_pu = np.sqrt(1 - q_pu**2), X_OHM * KVA / (1e3 * KV**2)
    v_pu = CORNER_PU - 0.04 * (1 - p_pu)
    source_pu = abs(v_pu + 1j * x_pu * complex(p_pu, q_pu) / v_pu)
    network = {
        "source": [{"name": "grid", "bus": "a.1", "kv": KV, "v_pu": source_pu}],
        "line": [{"name": "drop", "from_bus": "a.1", "to_bus": "b.1", "r_ohm": 0, "x_ohm": X_OHM}],
    }
    car = {
        "type": "ev_charger",
        "name": "ev",
        "bus": "b.1",
        "control": "droop",
        "rating_kva": KVA,
        "soc": 0.3,
    }

    def minutes(count):
        settings = {"mode": "quasi_static", "duration": 60 * count}
        record = {"every": "1 min", "channels": "ev.q_kvar"}
        return run(dynsim.Case(network=network, run=settings, record=record, devices=[car]))

    start = minutes(1).summary["network_solves"]
    results = minutes(1 + STEPS)
    assert results["ev.q_kvar"] == pytest.approx(-q_pu * KVA, abs=1e-4)
    assert results.summary["network_solves"] - start == STEPS
