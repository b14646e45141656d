"""The test bench: one device through a fixed set of disturbances."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsim.analysis.comparing.sampling import without_ripple
from dynsim.analysis.controllers.disturbances import ONSET_S, WEAK_X_OVER_R, Disturbance, disturbances
from dynsim.analysis.controllers.rig import SOURCE, STIFF_PU, Device, Rig, rig_of
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, SimulationError, suggestion, warn
from dynsim.base.notebook.progress import with_progress_bar
from dynsim.base.notebook.tables import as_html, columns_of
from dynsim.case.names import matcher
from dynsim.case.scenario import resolve
from dynsim.results.export.files import write_json
from dynsim.simulation.in_memory import Trace, run_in_memory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WATCH_S = 3.0  # after the source is steady again
QUIET_S = 0.5  # the end of that, which a settled device spends inside the band
LEAD_S = 3.0  # in which sampled controllers come to rest before a test, or 30 periods if that is longer
BAND_PU, RESTING_PU = 0.02, 0.001
_SIGNALS = ("v_pu", "p_kw", "q_kvar", "i_a")
_FIGURES = ("peak_current_pu", "lowest_p_pu", "highest_p_pu", "final_p_pu", "final_q_pu", "settling_s")


@dataclass(frozen=True)
class Bench:
    """The results of the test bench. Powers and currents are in per unit of the device's rating.

    Attributes:
        device: The name of the tested device.
        rating_kva: Its rated power, which is the per-unit base.
        tests: The results of each test, by name. An entry has `group`, `outcome`, `peak_current_pu`,
            `lowest_p_pu`, `highest_p_pu`, `final_p_pu`, `final_q_pu`, `settling_s`, `events` and `message`.
        traces: The samples of each test, by name: `time_s`, `v_pu`, `p_pu`, `q_pu` and `i_pu`.
    """

    device: str
    rating_kva: float
    tests: dict[str, dict[str, Any]]
    traces: dict[str, dict[str, Reals]] = field(repr=False)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the results, without the traces, to a JSON file."""
        figures = {"device": self.device, "rating_kva": self.rating_kva, "tests": self.tests}
        write_json(Path(path), figures)

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the traces, with a column for each group of tests and a row for each quantity.

        The figure is returned. It is also saved if `out` names a PNG, SVG or PDF file.
        """
        from dynsim.analysis.controllers.bench_figure import draw_bench

        return draw_bench(
            f"{self.device}, {self.rating_kva:g} kVA", self.tests, self.traces, Path(out) if out else None
        )

    def _repr_html_(self) -> str:
        rating = f"Current and power drawn are per unit of {self.rating_kva:g} kVA."
        return as_html(self.device, [rating], columns_of("test", self.tests, "outcome", *_FIGURES))


@with_progress_bar("Testing")
def bench(
    device: Device,
    *,
    tests: str | Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    nominal_hz: float | None = None,
    allow_code: bool = False,
    progress: Callable[[float, float], None] | None = None,
) -> Bench:
    """Test one device with voltage steps, sags, phase jumps, frequency ramps and a weak grid.

    A test that diverges or cannot start raises no error. Its outcome says what happened.

    Args:
        device: A preset (`"level1"`), a type (`"load"`), a device of a case (`"fault_smart:ev5"` or `(case,
            name)`), your own model (`"file.py:Class"` or the class), or a dictionary of keys.
        tests: Names or globs of the tests to run, such as `"sag*"`. By default, all.
        settings: Keys to change, of the device (`control`) or of the run (`run.step`).
        nominal_hz: The nominal frequency. By default it is that of the device's case, or 60 Hz.
        allow_code: Whether the Python files and FMUs that the device names may be run.
        progress: A function that is called with the number of finished tests and the number of all tests.
    """
    rig = rig_of(device, None, nominal_hz, allow_code)
    rig.home.events.clear()
    rig.keys.pop("arrival", None)
    for controller in rig.home.controllers:
        controller.pop("outages", None)
    rig = rig.changed({"connected": True, **(settings or {})})
    rated = rig.checked()
    kva = float(rated.keys.base_kva)
    amperes = 1e3 * kva / (rated.phases * float(rated.base_volts[0]))
    chosen = _chosen(disturbances(rated.phases, rig.frequency_hz), tests)

    label = f"{rig.home._name}:{rig.name}" if rig.name != "device" else rig.home._origin
    found = Bench(label, kva, {}, {})
    for done, test in enumerate(chosen):
        if progress:
            progress(done, len(chosen))
        entry = found.tests[test.name] = {"group": test.group, "outcome": "", **dict.fromkeys(_FIGURES)}
        try:
            trace = _run(rig, test, kva)
        except SimulationError as error:
            entry |= {"outcome": "cannot start", "events": [], "message": str(error)}
            continue
        v, p, q, i = (trace.channels[f"{rig.name}.{signal}"] for signal in _SIGNALS)
        if rig.home.run.get("mode") == "emt":  # off the nominal frequency, its RMS channels ripple
            v, p, q, i = (without_ripple(trace.time, one, 1 / rig.frequency_hz) for one in (v, p, q, i))
        curves = {"time_s": trace.time, "v_pu": v, "p_pu": p / kva, "q_pu": q / kva, "i_pu": i / amperes}
        found.traces[test.name] = curves
        entry |= _judged(trace, curves, ONSET_S + test.length_s)
        entry["events"] = [{"time_s": e.time_s, "what": e.what} for e in trace.events if e.target == rig.name]
        entry["message"] = trace.message
    before = [
        np.ptp(c[s][c["time_s"] < ONSET_S])
        for c in found.traces.values()
        for s in ("p_pu", "q_pu")
        if rig.home.controllers
    ]
    if max(before, default=0) > RESTING_PU:
        warn(
            f"{label}: its controller is not at rest before a test begins, which adds to that test's figures."
        )
    if found.traces and not any(curves["i_pu"].any() for curves in found.traces.values()):
        warn(f"{label}: the device draws no current in any test. Check that its keys have it running.")
    return found


def _chosen(known: list[Disturbance], wanted: str | Sequence[str] | None) -> list[Disturbance]:
    globs = [wanted] if isinstance(wanted, str) else wanted or ["*"]
    names = [test.name for test in known]
    for glob in globs:
        if not any(map(matcher(glob).match, names)):
            raise InputError(f"no test matches {glob!r}. {suggestion(glob, names)}")
    return [test for test in known if any(matcher(glob).match(test.name) for glob in globs)]


def _run(rig: Rig, test: Disturbance, kva: float) -> Trace:
    lead_s = _lead_s(rig)

    def run(rig: Rig, duration_s: float, supply: dict[str, Any], z_pu: complex) -> Trace:
        case = rig.case(lead_s + duration_s, supply, z_pu)
        case.record = {
            "every": case.run.get("step", 0.001),
            "channels": [f"{rig.name}.{s}" for s in _SIGNALS],
        }
        return _after(run_in_memory(case, keep_failed=True), lead_s)

    supply, z_pu = {}, STIFF_PU
    if test.short_circuit_ratio:
        z_pu = np.exp(1j * np.arctan(WEAK_X_OVER_R)).item() / test.short_circuit_ratio
        # The source makes up the drop, so that only the grid's strength differs from the other tests.
        at_rest = run(rig, 0.0, {}, STIFF_PU).channels
        i_pu = complex(at_rest[f"{rig.name}.p_kw"][0], -at_rest[f"{rig.name}.q_kvar"][0]) / kva
        supply = {"v_pu": abs(1 + z_pu * i_pu)}
    events = [
        {"type": "set", "at": lead_s + at_s, "target": SOURCE, "values": values}
        for at_s, values in ((ONSET_S, test.change), (ONSET_S + test.length_s, test.undo))
        if values
    ]
    disturbed = replace(rig, home=replace(rig.home, events=events))
    return run(disturbed, ONSET_S + test.length_s + WATCH_S, supply, z_pu)


def _lead_s(rig: Rig) -> float:
    controllers = resolve(rig.case(0.0, {})).controllers if rig.home.controllers else []
    return max((math.ceil(max(LEAD_S, 30 * (c.keys.period + c.keys.delay))) for c in controllers), default=0)


def _after(trace: Trace, lead_s: float) -> Trace:
    """What follows the lead, with the clock starting there."""
    if not lead_s:
        return trace
    rows = trace.time >= lead_s - 1e-9
    if not rows.any():
        raise SimulationError(trace.message)
    return replace(
        trace,
        time=trace.time[rows] - trace.time[rows][0],
        channels={name: values[rows] for name, values in trace.channels.items()},
        events=[event._replace(time_s=round(event.time_s - lead_s, 9)) for event in trace.events],
    )


def _judged(trace: Trace, curves: dict[str, Reals], steady_from_s: float) -> dict[str, Any]:
    time, p, q = curves["time_s"], curves["p_pu"], curves["q_pu"]
    if trace.status == "failed" or not np.isfinite(p + q).all():
        return {"outcome": "diverged"}
    away = np.maximum(abs(p - p[-1]), abs(q - q[-1])) > BAND_PU
    inside_from_s = time[np.flatnonzero(away)[-1] + 1] if away.any() else 0.0
    settled = inside_from_s <= time[-1] - QUIET_S
    if trace.summary["trips"]:
        outcome = "tripped"
    elif not settled:
        outcome = "unsettled"
    else:
        outcome = "shifted" if away[0] else "recovered"
    settling_s = round(max(float(inside_from_s) - steady_from_s, 0.0), 9) if settled else None
    figures = map(float, (curves["i_pu"].max(), p.min(), p.max(), p[-1], q[-1]))
    return {"outcome": outcome, **dict(zip(_FIGURES, (*figures, settling_s), strict=True))}
