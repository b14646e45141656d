"""A year at 15 minutes on the 8500-node feeder, from the command to the report, beside OpenDSS.

Both have the loads' shape, PV, the regulators and capacitor controls, and 1,177 charge points with a session
each night. OpenDSS has no sessions, so its chargers are loads whose shapes are worked out beforehand.
`DAYS` shortens the year for both, and `PEER_DAYS` for OpenDSS alone, whose time is then scaled.
"""

import csv
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import main, report
from peers import SHARED, OpenDss

import dynsim

DAYS = int(os.environ.get("DAYS", 365))
PEER_DAYS = int(os.environ.get("PEER_DAYS", DAYS))
CHARGER_KW, PV_KW, TOLERANCE_PU = 1.92, 3.0, 1e-4
CASE = """network = "year.dss"
record = {{ every = "15 min", channels = ["source.*.p_kw", "*.tap", "ev1*.v_pu"] }}
[run]
mode = "quasi_static"
start = "2030-01-01"
duration = "{days} d"
slow_step = "15 min"
tolerance_pu = {tolerance}
shared_solves = "{sharing}"
[[fleet]]
type = "ev_charger"
table = "points.csv"
sessions = "log.csv"
"""


def write_inputs(folder: Path) -> tuple[list[str], np.ndarray]:
    """Gives the charge points' terminals, and their [day, point] hours of arrival and of being full."""
    random, hours = np.random.default_rng(1), np.arange(96 * DAYS) / 4
    season = np.cos(2 * np.pi * hours / 8760)
    homes = (0.5 + 0.2 * np.cos(2 * np.pi * (hours - 19) / 24)) * (1 + 0.1 * season)
    sun = np.maximum(np.cos(2 * np.pi * (hours - 12) / 24), 0) * random.uniform(0.4, 1, DAYS).repeat(96)
    with (SHARED / "cases/ieee8500_chargers.csv").open() as file:
        buses = [row["bus"] for row in csv.DictReader(file)]
    np.savetxt(folder / "homes.csv", homes, "%.5f")
    np.savetxt(folder / "sun.csv", sun, "%.5f")
    (folder / "year.dss").write_text(
        f'redirect "{SHARED / "feeders/ieee8500_unbal/Master-unbal.dss"}"\n'
        + "".join(
            f"new loadshape.{n} npts={len(hours)} minterval=15 mult=(file={n}.csv)\n"
            for n in ("homes", "sun")
        )
        + "batchedit load..* yearly=homes status=variable\n"
        + "".join(
            f"new pvsystem.pv{k} phases=1 bus1={bus} kv=0.12 kva={PV_KW} pmpp={PV_KW} yearly=sun\n"
            for k, bus in enumerate(buses[::4])
        )
    )
    (folder / "points.csv").write_text(
        "name,bus\n" + "".join(f"ev{k},{bus}\n" for k, bus in enumerate(buses))
    )

    shape = (DAYS, len(buses))
    arrival = 1440 * np.arange(DAYS)[:, None] + random.integers(16 * 60, 22 * 60, shape)
    departure, energy_kwh = (
        arrival + random.integers(9 * 60, 14 * 60, shape),
        random.uniform(2, 12, shape).round(2),
    )
    dates = [
        (np.datetime64("2030-01-01T00:00") + minutes).astype(str).ravel() for minutes in (arrival, departure)
    ]
    rows = zip(np.tile(np.arange(len(buses)), DAYS), *dates, energy_kwh.ravel(), strict=True)
    with (folder / "log.csv").open("w") as file:
        file.write("name,arrival,departure,energy_kwh\n")
        file.writelines("ev{},{},{},{}\n".format(*row) for row in rows)
    return buses, np.array([arrival / 60, arrival / 60 + energy_kwh / CHARGER_KW])


def opendss_s(folder: Path, buses: list[str], charging_h: np.ndarray) -> float:
    """It records nothing, and its shapes are handed over in memory."""
    began, steps = time.process_time(), 96 * PEER_DAYS
    dss = OpenDss(folder / "year.dss")
    shapes = dss.engine.ActiveCircuit.LoadShapes
    for k, bus in enumerate(buses):
        edges_h = charging_h[:, :, k].T.ravel()
        dss(f"new loadshape.ev{k} npts={steps} minterval=15")
        shapes.Name, shapes.Pmult = f"ev{k}", np.searchsorted(edges_h, np.arange(1, steps + 1) / 4) % 2.0
        dss(f"new load.ev{k} phases=1 bus1={bus} kv=0.12 kw={CHARGER_KW} pf=1 vminpu=0.7 yearly=ev{k}")
    dss(f"solve tolerance={TOLERANCE_PU}")
    dss(f"set mode=yearly stepsize=15m number={steps} controlmode=static")
    started = time.process_time()
    dss("solve")
    if abs(dss.solution.dblHour - steps / 4) > 0.3:
        raise RuntimeError("OpenDSS did not get through the run")
    return started - began + (time.process_time() - started) * DAYS / PEER_DAYS


def dynsim_s(folder: Path, sharing: str, days: int) -> tuple[float, float]:
    """Processor time, and the peak of memory in MB."""
    (folder / "year.toml").write_text(CASE.format(days=days, tolerance=TOLERANCE_PU, sharing=sharing))
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    for words in (["run", "year.toml"], ["report", "year.h5"]):
        subprocess.run([sys.executable, "-m", "dynsim", *words], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, after.ru_maxrss / 1024


def year() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        buses, charging_h = write_inputs(folder)
        dynsim_s(folder, "auto", 1)  # compiles, the first time
        theirs = opendss_s(folder, buses, charging_h)
        for sharing in os.environ.get("SHARING", "auto exact").split():
            ours, peak_mb = dynsim_s(folder, sharing, DAYS)
            with dynsim.open_results(folder / "year.h5") as results:
                summary = results.summary
            detail = (
                f"{ours:.0f} s against {theirs:.0f} s, in {peak_mb:.0f} MB; {summary['sessions']['count']:,} "
                f"sessions, {sum(summary['control_operations'].values()):,} control operations, "
                f"{summary['steps']:,} steps, {summary['network_solves']:,} solves."
            )
            report(f"{DAYS} days on 8500 nodes, shared_solves = {sharing!r}", [theirs], [ours], detail)


if __name__ == "__main__":
    main({"year": year})
