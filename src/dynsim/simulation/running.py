"""Running a case into a result file."""

import math
import os
import time
from collections.abc import Callable
from pathlib import Path

from dynsim.base.errors import SimulationError
from dynsim.case.case import Case, load_case
from dynsim.case.channels import units_of
from dynsim.case.resolved import resolved_json
from dynsim.case.scenario import Scenario, resolve
from dynsim.results import Results, ResultWriter, Series, open_results
from dynsim.simulation.simulation import Simulation
from dynsim.simulation.summary import Tally, stop_message, summary_of

FLUSH_EVERY_WALL_S = 2.0

Progress = Callable[[float, float], None]


def run(
    case: Case | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    progress: Progress | None = None,
) -> Results:
    """Simulate a case, a case file or a bundled example.

    Samples are streamed to `out`, by default `<case's name>.h5` in the working folder. `progress` is called
    now and then with the seconds simulated and the duration. Raises `InputError` before anything is written,
    and `SimulationError` if the run cannot go on; what it wrote then stays readable.
    """
    began_s = time.perf_counter()
    case = case if isinstance(case, Case) else load_case(case)
    path = Path(out if out is not None else f"{case._name}.h5")
    simulation = Simulation(resolve(case))
    with _writer(simulation.scenario, path) as writer:
        _stream(simulation, writer, progress, began_s)
    return open_results(path)


def _writer(scenario: Scenario, path: Path) -> ResultWriter:
    case, run = scenario.case, scenario.run
    return ResultWriter(
        path,
        [
            Series(probe.type.split()[0], probe.signal, units_of(probe.signal), probe.names)
            for probe in scenario.recorded
        ],
        case=resolved_json(scenario),
        details={
            "title": case.title or case._name,
            "start_s": run.start,
            "frequency_hz": scenario.network.frequency_hz,
        },
        expected_samples=math.ceil(run.duration / scenario.every_s - 1e-6) + 1,
    )


def _stream(simulation: Simulation, writer: ResultWriter, progress: Progress | None, began_s: float) -> None:
    plant, tally = simulation.plant, Tally()

    def log(time_s: float, target: str, what: str) -> None:
        tally.note(time_s, target, what)
        simulation.ups.note(time_s, target, what)
        writer.log(time_s, target, what)

    plant.log = log
    simulation.hold_samples(writer.rows_per_chunk)
    status, message = "failed", ""
    started_s = flushed_s = time.perf_counter()
    try:
        for _ in simulation.course():
            if simulation.samples_are_full or time.perf_counter() > flushed_s + FLUSH_EVERY_WALL_S:
                writer.append(*simulation.take_samples())
                flushed_s = time.perf_counter()
            if progress:
                progress(plant.t, simulation.scenario.run.duration)
        status, message = ("stopped", stop_message(simulation)) if simulation.stopped else ("complete", "")
        if simulation.stopped:
            log(plant.t, "run", f"stopped: {message}")
    except KeyboardInterrupt:
        status = "interrupted"
        raise
    except SimulationError as error:
        message = str(error)
        raise
    finally:
        if plant.w.sample_rows:
            writer.append(*simulation.take_samples())
        stepping_s = time.perf_counter() - started_s
        writer.close(
            status, message, summary_of(simulation, tally, started_s - began_s, stepping_s, message or status)
        )
