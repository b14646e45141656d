"""Taking a simulation's samples and log into its result file."""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from weakref import WeakSet

from dynsim.base.arrays import Reals
from dynsim.case.outputs.channels import units_of
from dynsim.case.resolved import resolved_json
from dynsim.case.scenario import Scenario
from dynsim.results import Event, ResultWriter, Series
from dynsim.results.storage.layout import WHAT_BYTES
from dynsim.simulation.checkpoint import Written
from dynsim.simulation.identity import Identity
from dynsim.simulation.simulation import Simulation

FLUSH_EVERY_WALL_S = 2.0
MANY_SESSIONS = 10_000
OWN_TEXT_BYTES = 128  # what the run itself logs is shorter


@dataclass(eq=False)
class Bookmark:
    """The file as it once was: the part that it still begins with, and the rest, which has been cut off."""

    shared: Written
    samples: list[tuple[Reals, list[Reals]]] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)


class ResultStream:
    def __init__(self, scenario: Scenario, identity: Identity, path: Path, written: Written | None) -> None:
        self._writer, self.written = _writer(scenario, identity, path, written), written or Written()
        self._scribe = ThreadPoolExecutor(1, "dynsim-writer")  # writes one chunk while the next is computed
        self._writing: Future[None] = self._scribe.submit(lambda: None)
        self._flush_s = time.perf_counter() + FLUSH_EVERY_WALL_S
        self._bookmarks: WeakSet[Bookmark] = WeakSet()

    def size_buffer(self, simulation: Simulation) -> None:
        watched = sum(len(probe.names) for probe in simulation.scenario.watched)
        simulation.system.samples.resize(min(self._writer.rows_per_chunk, 2**20 // (watched + 1) + 1))

    def keep_up(self, simulation: Simulation) -> None:
        if simulation.system.samples.is_full or time.perf_counter() > self._flush_s:
            self.flush(simulation)

    def flush(self, simulation: Simulation) -> Future[None]:
        self._writing.result()
        log, simulation.log = simulation.log, []
        return self._write(*simulation.take_samples(), log)

    def _write(self, times: Reals, blocks: list[Reals], log: list[Any]) -> Future[None]:
        self.written = Written(self.written.samples + len(times), self.written.events + len(log))
        for entry in log:
            self._writer.log(*entry)
        self._writing = self._scribe.submit(self._writer.append, times, blocks)
        self._flush_s = time.perf_counter() + FLUSH_EVERY_WALL_S
        return self._writing

    def bookmark(self, simulation: Simulation) -> Bookmark:
        self.flush(simulation).result()
        self._bookmarks.add(mark := Bookmark(self.written))
        return mark

    def knows(self, mark: Bookmark) -> bool:
        return mark in self._bookmarks

    def go_back_to(self, mark: Bookmark) -> None:
        """Later bookmarks take what they lose of the file into memory."""
        self._writing.result()
        writer, end = self._writer, mark.shared
        for other in self._bookmarks:
            samples, events = other.shared.samples, other.shared.events
            if samples > end.samples:
                other.samples.insert(0, writer.samples_in(slice(end.samples, samples)))
            if events > end.events:
                other.events[:0] = writer.events_in(slice(end.events, events))
            other.shared = Written(min(samples, end.samples), min(events, end.events))
        if end != self.written:
            writer.cut(end.samples, end.events)
        for samples_and_blocks in mark.samples:
            writer.append(*samples_and_blocks)
        writer.extend_log(mark.events)
        regained = sum(len(times) for times, _ in mark.samples)
        self.written = mark.shared = Written(end.samples + regained, end.events + len(mark.events))
        mark.samples, mark.events = [], []

    def close(self, simulation: Simulation, status: str, message: str, summary: Any) -> None:
        """`summary` is called once the last samples have been taken."""
        with self._writer, self._scribe:
            self.flush(simulation).result()
            self._writer.close(status, message, summary())


def _writer(scenario: Scenario, identity: Identity, path: Path, written: Written | None) -> ResultWriter:
    case, run = scenario.case, scenario.run
    dense_samples = len(scenario.actions) * 10 / scenario.dense_every_s if scenario.dense_every_s else 0
    return ResultWriter(
        path,
        [Series(p.type.split()[0], p.signal, units_of(p.signal), p.names) for p in scenario.recorded],
        case=resolved_json(scenario),
        details={
            "title": case.title or case._name,
            **run.calendar.details(),
            "frequency_hz": scenario.network.frequency_hz,
            **{f"{name}_identity": digest for name, digest in identity.hashes.items()},
        },
        expected_samples=math.ceil(run.duration / scenario.every_s + dense_samples - 1e-6) + 1,
        network=scenario.inventory,
        keep=(written.samples, written.events) if written else None,
        what_bytes=_what_bytes(scenario),
    )


def _what_bytes(scenario: Scenario) -> int:
    """The texts of a long log are only as wide as they need be, if they can be foreseen."""
    sessions = sum(len(log.sessions.arrival_s) for log in scenario.session_logs)
    if sessions < MANY_SESSIONS or scenario.adjustable or scenario.stops:
        return WHAT_BYTES
    batches = (*scenario.batches, *(batch for action in scenario.actions for batch in action.batches))
    texts = [action.what for action in scenario.actions]
    for equations in {batch.equations for batch in batches}:
        texts += [equations.status(value).text for value in equations.statuses]
    return max([OWN_TEXT_BYTES, *(len(text.encode(errors="replace")) for text in texts)])
