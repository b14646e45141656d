"""OpenDSS in its dynamics mode, set up to do the same work as a dynsim case."""

import os
import time
from pathlib import Path

from dss import DSS

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("DYNSIM_SHARED", ROOT.parent / "shared"))

# One state a unit, against the charger's 17. Discharging, because charging crashes the engine at 1 ms.
STORAGE = "phases=1 kv={kv} kva=3 kwrated=3 kwhrated=50 kw=1.5 %R=50 SafeVoltage=0 state=discharging"


class OpenDss:
    def __init__(self, master: Path) -> None:
        self.engine = DSS.NewContext()
        self.engine.AllowChangeDir = self.engine.AllowForms = self.engine.AllowEditor = False
        self.solution = self.engine.ActiveCircuit.Solution
        self(f'redirect "{master}"')
        self("set maxiterations=300 maxcontroliter=100")

    def __call__(self, command: str) -> None:
        self.engine.Text.Command = command


def opendss_dynamics(
    master: Path,
    buses: list[str],
    fault: str,
    faults_s: list[tuple[float, float]],
    duration_s: float,
    kv: float = 0.12,
) -> tuple[float, float]:
    """Seconds to set up and to step, at 1 ms. It records nothing."""
    began = time.perf_counter()
    dss = OpenDss(master)
    for number, bus in enumerate(buses):
        dss(f"new storage.unit{number} bus1={bus} {STORAGE.format(kv=kv)}")
    dss(f"new fault.event {fault} enabled=no")
    dss("solve")
    dss("set mode=dynamics stepsize=0.001 controlmode=off")
    started, done = time.perf_counter(), 0
    changes = [(at_s, state) for span in faults_s for at_s, state in zip(span, ("yes", "no"), strict=True)]
    for at_s, enabled in (*changes, (duration_s, "no")):
        dss(f"solve number={round(1000 * at_s) - done}")
        dss(f"fault.event.enabled={enabled}")
        done = round(1000 * at_s)
    finished = time.perf_counter()
    volts = dss.engine.ActiveCircuit.AllBusVmagPu
    if abs(dss.solution.dblHour * 3600 - duration_s) > 2e-3 or not 0.5 < volts.mean() < 1.2:
        raise RuntimeError("OpenDSS did not get through the run")
    return started - began, finished - started
