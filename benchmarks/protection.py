"""What a fuse on each service transformer of the 8500-node feeder adds to a step.

`python benchmarks/protection.py`. It reads the feeder from `../shared`, or from `DYNSIM_SHARED`.
"""

import os
from pathlib import Path

from measuring import in_turns, main, one_core, report, summary_of

import dynsim
from dynsim.network.opendss import read_opendss

SHARED = Path(os.environ.get("DYNSIM_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def fuses() -> None:
    master = SHARED / "feeders/ieee8500_unbal/Master-unbal.dss"
    services = [e for e in read_opendss(master).elements if e.kind == "transformer" and e.terminals == 3]
    tables = [
        {"name": e.name.partition(".")[2], "element": e.name, "rating_a": 3 * e.rating_a, "curve": "tlink"}
        for e in services
    ]
    plain = dynsim.load_case(SHARED / "cases/ieee8500_fault.toml")
    fused = plain.copy()
    fused.network = {"extends": str(master), "fuse": tables}

    def step_us(case: dynsim.Case) -> float:
        summary = summary_of(case)
        return 1e6 * summary["stepping_wall_s"] / summary["steps"]

    with one_core():
        over, under = in_turns(lambda: step_us(fused), lambda: step_us(plain))
    report(f"A step with {len(tables):,} fuses", over, under, f"{min(over):.0f} against {min(under):.0f} µs")


if __name__ == "__main__":
    main({"fuses": fuses})
