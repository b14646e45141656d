"""What ten times the sampled controllers cost: `python benchmarks/controllers.py`."""

import time

from measuring import in_turns, main, one_core, report, summary_of

import dynsim


class Integrator:
    def __init__(self) -> None:
        self.q_kvar = 0.0

    def step(self, v_pu: float) -> dict[str, float]:
        self.q_kvar += 0.1 * (v_pu - 1)
        return {"q_kvar": self.q_kvar}


def chargers(count: int) -> dynsim.Case:
    """Each has a controller of its own."""
    names = [f"ev{k}" for k in range(count)]
    source = {"name": "grid", "bus": "b.1", "kv": 0.12, "r_ohm": 0.1 / count, "x_ohm": 0.1 / count}
    table = [{"name": name, "bus": "b.1"} for name in names]
    return dynsim.Case(
        network={"frequency_hz": 60, "source": [source]},
        run={"duration": 1},
        record={"channels": ["ev0.v_pu"]},
        fleets=[{"type": "ev_charger", "table": table, "control": "setpoint", "p_set_kw": 1.0}],
        controllers=[
            {
                "body": Integrator,
                "period": "10 ms",
                "inputs": {"v_pu": f"{name}.v_pu"},
                "outputs": {"q_kvar": f"{name}.q_set_kvar"},
            }
            for name in names
        ],
    )


def scaling() -> None:
    def whole_s(count: int) -> float:
        began_s = time.perf_counter()
        summary_of(chargers(count))
        return time.perf_counter() - began_s

    with one_core():
        over, under = in_turns(lambda: whole_s(1000), lambda: whole_s(100))
    report("1,000 controllers against 100", over, under, f"{min(over):.2f} against {min(under):.2f} s")


if __name__ == "__main__":
    main({"scaling": scaling})
