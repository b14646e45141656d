"""What a loop in Python costs: beyond the steps themselves, and beside the same loop through dss-python."""

import csv
import tempfile
import time
from pathlib import Path
from statistics import median

from measuring import in_turns, main, one_core, report
from peers import SHARED, STORAGE, OpenDss

import dynsim

TURN_S = 0.01


def following(path: str | Path, turns: int) -> dynsim.Case:
    case = dynsim.load_case(path).set("fleet.control", "setpoint").set("fleet.p_set_kw", 1.0)
    case.events, case.run["duration"] = [], (turns + 1) * TURN_S
    case.record["every"] = TURN_S
    return case


def turn_us(case: dynsim.Case, turns: int) -> tuple[float, float]:
    """A turn of the closed loop, and the part of it that the compiled loop spends in its steps."""
    with tempfile.TemporaryDirectory() as folder, dynsim.start(case, Path(folder, "out.h5")) as sim:
        sim.advance(TURN_S)
        sim.set("ev*", p_set_kw=10 * (sim["ev*.v_pu"] - 0.9))
        system, in_steps_s = sim._simulation.system, []
        advance = system.advance

        def timed(until_s: float, steps: int) -> int:
            began = time.perf_counter()
            outcome = advance(until_s, steps)
            in_steps_s.append(time.perf_counter() - began)
            return outcome

        system.advance = timed
        began = time.perf_counter()
        for _ in range(turns):
            sim.advance(TURN_S)
            sim.set("ev*", p_set_kw=10 * (sim["ev*.v_pu"] - 0.9))
        return 1e6 * (time.perf_counter() - began) / turns, 1e6 * sum(in_steps_s) / turns


@one_core()
def overhead(work: str, path: str | Path, turns: int) -> None:
    case = following(path, turns)
    (runs,) = in_turns(lambda: turn_us(case, turns))
    beyond = sorted(whole - steps for whole, steps in runs)
    print(
        f"{work}: advance, read and set cost {median(beyond):.0f} µs ({beyond[0]:.0f} to {beyond[-1]:.0f}) "
        f"beyond the {median(steps for _, steps in runs):.0f} µs of the ten steps."
    )


def opendss_turn_us(turns: int) -> float:
    """All voltages come in one array, and all powers go in as one batch of commands."""
    with (SHARED / "cases/ieee8500_chargers.csv").open() as file:
        buses = [row["bus"] for row in csv.DictReader(file)]
    dss = OpenDss(SHARED / "feeders/ieee8500_unbal/Master-unbal.dss")
    for number, bus in enumerate(buses):
        dss(f"new storage.unit{number} bus1={bus} {STORAGE.format(kv=0.12)}")
    dss("solve")
    dss("set mode=dynamics stepsize=0.001 controlmode=off")
    circuit = dss.engine.ActiveCircuit
    place = {node: k for k, node in enumerate(circuit.AllNodeNames)}
    nodes = [place[".".join(bus.lower().split(".")[:2])] for bus in buses]
    began = time.perf_counter()
    for _ in range(turns):
        dss(f"solve number={round(1000 * TURN_S)}")
        p_kw = 10 * (circuit.AllBusVmagPu[nodes] - 0.9)
        dss.engine.Text.Commands([f"storage.unit{k}.kw={kw:.6f}" for k, kw in enumerate(p_kw.tolist())])
    elapsed_s = time.perf_counter() - began
    if (
        abs(dss.solution.dblHour * 3600 - turns * TURN_S) > 2e-3
        or not 0.5 < circuit.AllBusVmagPu.mean() < 1.2
    ):
        raise RuntimeError("OpenDSS did not get through the run")
    return 1e6 * elapsed_s / turns


@one_core()
def beside_opendss() -> None:
    turns = 50
    case = following(SHARED / "cases/ieee8500_fault.toml", turns)
    ours, theirs = in_turns(lambda: turn_us(case, turns)[0], lambda: opendss_turn_us(turns))
    detail = f"A turn of 10 ms: {median(ours) / 1e3:.1f} ms against {median(theirs) / 1e3:.0f} ms."
    report("A closed loop on 8500 nodes, 1,177 chargers", theirs, ours, detail)


if __name__ == "__main__":
    main(
        {
            "small": lambda: overhead("10 chargers", "fault_smart", 5000),
            "large": lambda: overhead("1,177 chargers", SHARED / "cases/ieee8500_fault.toml", 200),
            "opendss": beside_opendss,
        }
    )
