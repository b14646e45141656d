"""The time and memory that a log of charging sessions takes, against a log a tenth as long."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import in_turns, main, report

POINTS = 20
CASE = """network = "split_phase_lv"
run = {{ mode = "quasi_static", start = "2030-01-01", duration = "{days} d", slow_step = "15 min" }}
record = {{ every = "15 min", channels = ["source.*.p_kw"] }}
[[fleet]]
type = "ev_charger"
preset = "level2_4kw"
table = [{points}]
sessions = "{days}.csv"
"""
RUN = """import dynsim, json, resource, sys
summary = dynsim.run(sys.argv[1], sys.argv[1] + ".h5").summary
wall_s = summary["set_up_wall_s"] + summary["stepping_wall_s"]
peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
print(json.dumps([wall_s, summary["stepping_wall_s"], peak_mb]))
"""


def write_log(path: Path, points: int, days: int, seed: int = 0) -> None:
    """A session each night at each charge point."""
    random, count = np.random.default_rng(seed), points * days
    minutes = np.repeat(np.arange(days), points) * 1440 + random.integers(16 * 60, 22 * 60, count)
    arrival = np.datetime64("2030-01-01T00:00") + minutes
    departure, energy = arrival + random.integers(8 * 60, 14 * 60, count), random.uniform(2, 20, count)
    rows = (f"cp{k % points},{arrival[k]},{departure[k]},{energy[k]:.2f}\n" for k in range(count))
    path.write_text("name,arrival,departure,energy_kwh\n" + "".join(rows))


def length() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        points = ", ".join(f'{{ name = "cp{k}", bus = "R{5 + k % 10}.1.2" }}' for k in range(POINTS))

        def contender(days: int):
            write_log(folder / f"{days}.csv", POINTS, days)
            (case := folder / f"{days}.toml").write_text(CASE.format(days=days, points=points))
            return lambda: json.loads(subprocess.check_output([sys.executable, "-c", RUN, case]))

        short, long = contender(200), contender(2000)
        short()  # compiles
        few, many = (np.transpose(figures).tolist() for figures in in_turns(short, long))
        report("40,000 sessions against 4,000, stepping", many[1], few[1], f"{np.median(many[1]):.1f} s")
        report("The same with the set-up", many[0], few[0], f"{np.median(many[0]):.1f} s")
        file_mb = (folder / "2000.csv").stat().st_size / 1e6
        print(
            f"Peak memory: {max(many[2]):.0f} MB against {max(few[2]):.0f} MB; the log has {file_mb:.1f} MB"
        )


if __name__ == "__main__":
    main({"length": length})
