"""The charger's kernel: what its machine code consists of, and its speed against itself unvectorised."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time

from measuring import main, report
from synthetic import fleet_case

from dynsim.case.scenario import resolve
from dynsim.engine.kernels import kernel
from dynsim.simulation.simulation import Simulation

ARITHMETIC = r"\bv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)"


def measure() -> None:
    """In a process of its own, with an empty cache: cached code cannot be disassembled."""
    plant = Simulation(resolve(fleet_case(1000))).plant
    units = next(units for units in plant.groups if units.type == "ev_charger")
    compiled = kernel(units.equations, units.rows.layout, "predict", units.type)
    assembly = compiled.code._library.get_asm_str()
    plant.step.now = plant.step.before = 0.0
    times_ns = []
    for _ in range(5):
        began = time.perf_counter()
        for _ in range(2000):
            compiled.call(units.group.address, plant.step.address, 0, units.blocks)
        times_ns.append((time.perf_counter() - began) / 2000 / units.count * 1e9)
    packed, scalar = (len(re.findall(ARITHMETIC + kind, assembly)) for kind in (r"pd\s.*[yz]mm", r"sd\s"))
    print(json.dumps({"ns": times_ns, "packed": packed, "scalar": scalar}))


def vectorised() -> None:
    runs = []
    for vectorise in ("1", "0"):
        with tempfile.TemporaryDirectory() as cache:
            settings = os.environ | {"DYNSIM_CACHE": cache, "NUMBA_LOOP_VECTORIZE": vectorise}
            done = subprocess.run(
                [sys.executable, __file__, "--measure"], env=settings, capture_output=True, check=True
            )
        runs.append(json.loads(done.stdout))
    vector, plain = runs
    print(f"Arithmetic instructions: {vector['packed']} on four or more doubles, {vector['scalar']} on one.")
    report(
        "The kernel against itself unvectorised",
        plain["ns"],
        vector["ns"],
        f"{min(vector['ns']):.1f} ns a charger.",
    )


if __name__ == "__main__":
    measure() if "--measure" in sys.argv else main({"vectorised": vectorised})
