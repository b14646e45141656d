"""Peak memory of plotting and reporting a result of 2 GB, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import main

from dynsim.results import ResultWriter, Series

NAMES, SAMPLES, STEP_S = 1000, 125_000, 0.01
LIMIT_MB = 500


def write(path: Path) -> None:
    """A thousand chargers' voltage and power, with a sag every 10 s and an event every 10 samples."""
    names = [f"ev{k}" for k in range(NAMES)]
    series = [Series("ev_charger", "v_pu", "pu", names), Series("ev_charger", "p_kw", "kW", names)]
    distance = np.linspace(0, 1, NAMES)
    with ResultWriter(path, series, case="{}", details={"frequency_hz": 60}, expected_samples=SAMPLES) as out:
        for first in range(0, SAMPLES, out.rows_per_chunk):
            time_s = np.arange(first, min(first + out.rows_per_chunk, SAMPLES)) * STEP_S
            v_pu = 1 - np.outer(0.04 + 0.01 * np.sin(time_s / 50) + 0.4 * (time_s % 10 > 9.7), distance)
            for at_s in time_s[::10]:
                out.log(at_s, "ev0", "set")
            out.append(time_s, [v_pu, 7 * v_pu])


def measure(command: str, path: Path, out: Path) -> float:
    began = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-m", "dynsim", command, path, "-o", out])
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"dynsim {command} failed")
    peak_mb = usage.ru_maxrss * (1e-6 if sys.platform == "darwin" else 1024e-6)
    print(
        f"dynsim {command} of {path.stat().st_size / 1e9:.2f} GB: {peak_mb:.0f} MB at its peak, "
        f"{time.perf_counter() - began:.1f} s, a file of {out.stat().st_size / 1e6:.2f} MB.",
        flush=True,
    )
    return peak_mb


def large_result() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "large.h5"))
        outs = {"plot": path.with_suffix(".png"), "report": path.with_suffix(".html")}
        if max(measure(command, path, out) for command, out in outs.items()) > LIMIT_MB:
            sys.exit(f"That is over {LIMIT_MB} MB.")


if __name__ == "__main__":
    main({"large_result": large_result})
