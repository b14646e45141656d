"""The charger's kernel: what its machine code consists of, and its speed against itself unvectorised."""

import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from statistics import median
from typing import Any

from measuring import in_turns, main, mean_us, one_core, report
from synthetic import fleet_case

from dynsim.case.scenario import resolve
from dynsim.simulation.simulation import Simulation

ARITHMETIC = r"\bv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)"


def measure() -> None:
    """In a process of its own, with an empty cache: cached code cannot be disassembled.

    It prints the counts of instructions, then a time for each line that it reads.
    """
    system = Simulation(resolve(fleet_case(1000))).system
    group = next(group for group in system.groups if group.type == "ev_charger")
    compiled = group.kernel("predict")
    assembly = compiled._owner._library.get_asm_str()
    system.w.step.now = system.w.step.before = 0.0
    counts = [len(re.findall(ARITHMETIC + kind, assembly)) for kind in (r"pd\s.*[yz]mm", r"sd\s")]
    print(json.dumps(counts), flush=True)
    sweep = partial(compiled.call, group.struct.address, system.w.step.address, 0, group.blocks)
    for _ in sys.stdin:
        print(1e3 * mean_us(sweep, 2000) / group.count, flush=True)


def time_ns(process: Any) -> float:
    print(file=process.stdin, flush=True)
    return float(process.stdout.readline())


@one_core()
def vectorised() -> None:
    processes, counts = [], []
    with ExitStack() as stack:
        for vectorise in ("1", "0"):
            cache = stack.enter_context(tempfile.TemporaryDirectory())
            process = subprocess.Popen(
                [sys.executable, __file__, "--measure"],
                env=os.environ | {"DYNSIM_CACHE": cache, "NUMBA_LOOP_VECTORIZE": vectorise},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            processes.append(stack.enter_context(process))
            counts.append(json.loads(process.stdout.readline()))
        vector_ns, plain_ns = in_turns(*(partial(time_ns, process) for process in processes))
    print("Arithmetic instructions: {} on four or more doubles, {} on one.".format(*counts[0]))
    report(
        "The kernel against itself unvectorised",
        plain_ns,
        vector_ns,
        f"{median(vector_ns):.1f} ns a charger.",
    )


if __name__ == "__main__":
    measure() if "--measure" in sys.argv else main({"vectorised": vectorised})
