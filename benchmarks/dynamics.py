"""dynsim beside OpenDSS's dynamics mode: same network, number of devices, step and fault; one thread each.

OpenDSS's unit has 1 state and dynsim's charger 17. dynsim writes its results; OpenDSS records nothing.
"""

import csv
import math
import tempfile
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from measuring import in_turns, main, one_core, report, summary_of
from peers import ROOT, SHARED, opendss_dynamics
from synthetic import fleet_case

import dynsim
from dynsim.modelling import Law


@one_core()
def compare(work: str, case: dynsim.Case, master: Path, table: Path) -> None:
    with table.open() as file:
        buses = [row["bus"] for row in csv.DictReader(file)]
    fault = f"bus1={case.events[0]['bus']} phases=1 r={case.events[0]['r_ohm']}"
    spans = [(event["at"], event["at"] + event["duration"]) for event in case.events]
    duration_s = case.run["duration"]

    summary_of(case)  # compiles, the first time
    ours, theirs = in_turns(
        lambda: summary_of(case), lambda: opendss_dynamics(master, buses, fault, spans, duration_s)
    )
    our_s, their_s = [run["stepping_wall_s"] for run in ours], [stepping_s for _, stepping_s in theirs]
    per_step = 1e3 / duration_s
    report(
        work,
        their_s,
        our_s,
        f"A step: {median(our_s) * per_step:.3g} µs against {median(their_s) * per_step:.0f} µs. "
        f"Start-up: {median(run['set_up_wall_s'] for run in ours):.2f} s "
        f"against {median(set_up_s for set_up_s, _ in theirs):.2f} s.",
    )


def ten_chargers() -> None:
    folder = ROOT / "validation" / "fault_smart"
    case = dynsim.load_case(folder).set("run.duration", 60)
    case.events = [case.events[0] | {"at": 1.0 + 2 * k} for k in range(30)]
    compare(
        "10 chargers, a fault every 2 s",
        case,
        ROOT / "validation/split_phase.dss",
        folder / "ten_chargers.csv",
    )


def large_feeder() -> None:
    case = dynsim.load_case(SHARED / "cases/ieee8500_fault.toml")
    master = SHARED / "feeders/ieee8500_unbal/Master-unbal.dss"
    compare("8500 nodes, 1,177 chargers", case, master, SHARED / "cases/ieee8500_chargers.csv")


def fifty_cars() -> None:
    """OpenDSS's units cannot form an island, so there the lot has a source."""
    case = dynsim.load_case(ROOT / "validation/lot_50_day")
    case.run, case.stops, case.record["every"] = {"duration": 20, "start": "08:00"}, [], "10 ms"
    case.events = [
        {"type": "fault", "at": 1 + 2 * k, "duration": 0.5, "bus": "main.1", "r_ohm": 1} for k in range(10)
    ]
    lines = [
        f"new line.{line['name']} phases=1 bus1={line['from_bus']} bus2={line['to_bus']} "
        f"rmatrix=[{line['r_ohm']}] xmatrix=[{line['x_ohm']}] cmatrix=[0]"
        for line in dynsim.parking_lot(5, 10)["line"]
    ]
    with tempfile.TemporaryDirectory() as folder:
        master = Path(folder, "lot.dss")
        source = "new circuit.lot phases=1 bus1=main.1 basekv=0.127 r1=0.001 x1=0.001 r0=0.001 x0=0.001"
        building = "new load.building phases=1 bus1=main.1 kv=0.127 kw=39 kvar=19"
        master.write_text("\n".join([source, building, *lines, "set voltagebases=[0.22]", "calcv"]))
        compare("50 grid-forming cars", case, master, ROOT / "validation/lot_50_day/lot_50_cars.csv")
    report("The same against real time", [20], [summary_of(case)["stepping_wall_s"]])


def smart_again(t: float, x: Any, p: Any) -> tuple[float, float]:
    hours = max(p.departure_s - t, 1.0) / 3600
    p_ref = p_c = min(max((p.soc_wanted - x.soc) * p.battery_kwh / hours / p.rating_kva, 0.0), 1.0)
    if x.v_m > p.v_charge_pu:
        p_ref = p_c + x.v_m * (1 - math.exp(-p.alpha_charge * (x.v_m - p.v_charge_pu) * (1 - p_c)))
    elif x.v_m < p.v_discharge_pu:
        p_ref = p_c + (x.v_m + p_c) * (
            math.exp(-p.alpha_discharge * (p.v_discharge_pu - x.v_m) * (1 - p_c)) - 1
        )
    p_ref = min(max(p_ref, -1.0), 1.0)
    return p_ref, -math.sqrt(1 - p_ref**2)


class Lag(NamedTuple):
    p_lag: float


def smart_at_rest(t: float, x: Any, p: Any) -> Lag:
    return Lag(smart_again(t, x, p)[0])


def lagging(t: float, x: Any, p: Any) -> Lag:
    return Lag((smart_again(t, x, p)[0] + 0.01 * (x.f_hz - 60) - x.p_lag) / 0.02)


def smart_with_lag(t: float, x: Any, p: Any) -> tuple[float, float]:
    return x.p_lag, -math.sqrt(max(1 - x.p_lag**2, 0.0))


def own_law(law: Any = smart_again, what: str = "written as a user's") -> None:
    built_in = fleet_case(1000)
    own = built_in.copy().set("fleet.control", law)
    summary_of(own)
    times = in_turns(*(lambda case=case: summary_of(case)["stepping_wall_s"] for case in (own, built_in)))
    report(f"Cost of the smart law {what}", *times)


def law_with_state() -> None:
    own_law(Law(smart_with_lag, Lag, lagging, smart_at_rest), "with a state of its own and the frequency")


if __name__ == "__main__":
    main(
        {
            "small": ten_chargers,
            "large": large_feeder,
            "lot": fifty_cars,
            "own_law": own_law,
            "law_with_state": law_with_state,
        }
    )
