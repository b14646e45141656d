"""Running a case without a result file, for the many short runs of a fit or a study."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import SimulationError
from dynsim.case.case import Case
from dynsim.case.outputs.channels import units_of
from dynsim.case.scenario import resolve
from dynsim.results import Event
from dynsim.simulation.simulation import Simulation
from dynsim.simulation.summary import stop_message, summary_of

VALUES_AT_ONCE = 2**18


@dataclass(frozen=True)
class Trace:
    """What a result file would hold."""

    time: Reals
    channels: dict[str, Reals]
    units: dict[str, str]
    events: list[Event]
    summary: dict[str, Any]
    status: str  # complete, stopped or failed
    message: str
    delivered_kwh: dict[str, Reals]  # to each logged session, by charge point


def run_in_memory(case: Case, *, keep_failed: bool = False) -> Trace:
    """With `keep_failed`, a run that diverges gives what came before. One that cannot start always raises."""
    began_s = time.perf_counter()
    simulation = Simulation(resolve(case))
    recorded, watched = simulation.scenario.recorded, simulation.scenario.watched
    width = sum(len(probe.names) for probe in (*recorded, *watched))
    simulation.system.samples.resize(VALUES_AT_ONCE // (width + 1) + 1)
    chunks = []

    def take() -> None:
        times, blocks = simulation.take_samples()
        chunks.append(np.vstack([times, *(block.T for block in blocks)]))

    status, message, started_s = "complete", "", time.perf_counter()
    try:
        for _ in simulation.run_until():
            if simulation.system.samples.is_full:
                take()
    except SimulationError as error:
        if not keep_failed:
            raise
        status, message = "failed", str(error)
    if simulation.stopped:
        status, message = "stopped", stop_message(simulation)
        simulation.system.log(simulation.system.t, "run", f"stopped: {message}")
    take()

    times, *columns = np.hstack(chunks)
    units = {channel: units_of(probe.signal) for probe in recorded for channel in probe.channels}
    summary = summary_of(simulation, started_s - began_s, time.perf_counter() - started_s, message or status)
    events = [Event(*entry) for entry in simulation.log]
    channels = dict(zip(units, columns, strict=True))
    delivered_kwh: dict[str, Reals] = {}
    for points in simulation.charge_points:
        parts = np.split(points.energies_kwh()[1], points.log.first[1:-1])
        delivered_kwh |= dict(zip(points.log.names, parts, strict=True))
    return Trace(times, channels, units, events, summary, status, message, delivered_kwh)
