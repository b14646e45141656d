"""Peak memory of whole processes."""

import resource
import subprocess
import sys

from measuring import main, report, summary_of
from synthetic import fleet_case


def peak_mb(*arguments: object) -> float:
    done = subprocess.run(
        [sys.executable, __file__, "--run", *map(str, arguments)], capture_output=True, check=True
    )
    return float(done.stdout)


def run(chargers: str, duration_s: str) -> None:
    summary_of(fleet_case(int(chargers), float(duration_s)))
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def length() -> None:
    peak_mb(10, 1)  # compiles, the first time
    short, long = peak_mb(1000, 20), peak_mb(1000, 200)
    report("Memory of a run ten times as long", [long], [short], f"{long:.0f} MB against {short:.0f} MB.")


if __name__ == "__main__":
    run(*sys.argv[2:]) if "--run" in sys.argv else main({"length": length})
