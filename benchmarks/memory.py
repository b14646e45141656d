"""Peak memory of whole processes."""

import resource
import subprocess
import sys

from measuring import main, report, summary_of
from synthetic import fleet_case

import dynsim


def peak_mb(*arguments: object) -> float:
    done = subprocess.run([sys.executable, __file__, *map(str, arguments)], capture_output=True, check=True)
    return float(done.stdout)


def run(chargers: str, duration_s: str, mode: str = "dynamic") -> None:
    summary_of(fleet_case(int(chargers), float(duration_s)).set("run.mode", mode))
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def run_lot(duration: str) -> None:
    case = dynsim.load_case("lot_day").set("fleet.battery_kwh", 1e6).set("run.mode", "quasi_static")
    case.set("device.building.profile", {"file": "building_profile.csv", "repeat": "24 h"}).set(
        "run.duration", duration
    )
    summary_of(case)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def year() -> None:
    peak_mb("--lot", "1 h")
    week, year = peak_mb("--lot", "1 week"), peak_mb("--lot", "1 year")
    report(
        "Memory of a year at one minute against a week",
        [year],
        [week],
        f"{year:.0f} MB against {week:.0f} MB.",
    )


def size() -> None:
    peak_mb("--fleet", 10, 1)
    small, large = peak_mb("--fleet", 10_000, 0.3), peak_mb("--fleet", 100_000, 0.3)
    report(
        "Memory of 100,000 chargers against 10,000",
        [large],
        [small],
        f"{large:.0f} MB against {small:.0f} MB.",
    )


def length() -> None:
    peak_mb("--fleet", 10, 1)  # compiles, the first time
    short, long = peak_mb("--fleet", 1000, 20), peak_mb("--fleet", 1000, 200)
    report("Memory of a run ten times as long", [long], [short], f"{long:.0f} MB against {short:.0f} MB.")


def waves() -> None:
    peak_mb("--fleet", 10, 1, "emt")
    short, long = peak_mb("--fleet", 10, 20, "emt"), peak_mb("--fleet", 10, 200, "emt")
    report(
        "Memory of an EMT run ten times as long", [long], [short], f"{long:.0f} MB against {short:.0f} MB."
    )


if __name__ == "__main__":
    if sys.argv[1:2] in (["--fleet"], ["--lot"]):
        (run if sys.argv[1] == "--fleet" else run_lot)(*sys.argv[2:])
    else:
        main({"length": length, "year": year, "size": size, "waves": waves})
