"""What ten times as many inputs of one kind cost in processor time, for the run and for its report."""

import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

from large_inputs import INPUTS
from measuring import in_turns, main, report

import dynsim

COUNTS = dict.fromkeys(("events", "charger_events", "source_events"), 10_000)
COUNTS |= dict.fromkeys(("fleets", "devices", "controllers"), 1000)


def growth(kind: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, count = Path(name), COUNTS.get(kind, 3000)

        def costs_s(case: dynsim.Case) -> tuple[float, float]:
            began_s = time.process_time()
            with dynsim.run(case, folder / "out.h5") as results:
                ran_s = time.process_time()
                dynsim.report(results, folder / "out.html")
            return ran_s - began_s, time.process_time() - ran_s

        few, many = (partial(costs_s, INPUTS[kind](size, folder)) for size in (count // 10, count))
        few()  # compiles
        small, large = (zip(*turns, strict=True) for turns in in_turns(few, many))
        for part, under, over in zip(("run", "report"), small, large, strict=True):
            work = f"{count:,} {kind} against {count // 10:,}, the {part}"
            report(work, list(over), list(under), f"{median(over):.2f} s")


if __name__ == "__main__":
    main({kind: partial(growth, kind) for kind in INPUTS})
