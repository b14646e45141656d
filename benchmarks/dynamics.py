"""dynsim beside OpenDSS's dynamics mode: same network, number of devices, step and fault; one thread each.

OpenDSS's unit has 1 state and dynsim's charger 17. dynsim writes its results; OpenDSS records nothing.
"""

import csv
from pathlib import Path
from statistics import median

from measuring import in_turns, main, report, summary_of
from peers import ROOT, SHARED, opendss_dynamics

import dynsim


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


if __name__ == "__main__":
    main({"small": ten_chargers, "large": large_feeder})
