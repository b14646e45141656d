"""Running a case into a result file."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from dynsim.base.errors import InputError, SimulationError, warn
from dynsim.base.files.text import with_home
from dynsim.case.case import Case, load_case
from dynsim.case.outputs.channels import units_of
from dynsim.case.resolved import resolved_json
from dynsim.case.scenario import Scenario, resolve
from dynsim.results import Results, ResultWriter, Series, open_results
from dynsim.simulation import checkpoint
from dynsim.simulation.checkpoint import Written
from dynsim.simulation.controllers.plain_state import CannotKeep
from dynsim.simulation.identity import Identity
from dynsim.simulation.simulation import Simulation
from dynsim.simulation.summary import stop_message, summary_of

FLUSH_EVERY_WALL_S = 2.0
CHECKPOINT_EVERY_WALL_S = 5.0
CHECKPOINT_SHARE = 0.03  # of the wall time, at most

Progress = Callable[[float, float], None]


def run(
    case: Case | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    progress: Progress | None = None,
    resume: bool = False,
) -> Results:
    """Simulate a case, a case file or a bundled example.

    Samples are streamed to `out`, by default `<case's name>.h5` in the working folder. `progress` is called
    now and then with the seconds simulated and the duration. `resume` takes up an interrupted run from its
    checkpoint. Raises `InputError` before anything is written, and `SimulationError` if the run cannot go
    on; what it wrote then stays readable.
    """
    began_s = time.perf_counter()
    case = case if isinstance(case, Case) else load_case(case)
    path = Path(out if out is not None else f"{case._name}.h5")
    simulation = Simulation(resolve(case))
    saved, identity = checkpoint.checkpoint_path(path), Identity(simulation.scenario)
    written = None
    if resume and saved.exists():
        written = checkpoint.load(simulation, identity, saved)
    elif resume and with_home(path).exists():
        results = open_results(path)
        if results.status in ("complete", "stopped"):
            if not identity.matches(
                {name: results.details.get(f"{name}_identity") for name in identity.hashes}
            ):
                results.close()
                raise InputError(f"{path}: this is the finished run of another case. Run without --resume.")
            warn(f"{path}: the run is {results.status} already.")
            return results
        results.close()
        warn(f"{path}: the run ended before its first checkpoint, so it starts again.")
    with _writer(simulation.scenario, identity, path, written) as writer:
        if written is None:
            saved.unlink(missing_ok=True)
        _Stream(simulation, identity, writer, saved, written).run(progress, began_s)
    saved.unlink(missing_ok=True)
    return open_results(path)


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
    )


class _Stream:
    def __init__(
        self,
        simulation: Simulation,
        identity: Identity,
        writer: ResultWriter,
        saved: Path,
        written: Written | None,
    ) -> None:
        self._simulation, self._identity, self._writer, self._saved = simulation, identity, writer, saved
        self._written = written or Written()
        self._scribe = ThreadPoolExecutor(1, "dynsim-writer")  # writes one chunk while the next is computed
        self._writing: Future[None] = self._scribe.submit(lambda: None)
        self._flush_s = time.perf_counter() + FLUSH_EVERY_WALL_S
        self._checkpoint_s = time.perf_counter() + CHECKPOINT_EVERY_WALL_S
        watched = sum(len(probe.names) for probe in simulation.scenario.watched)
        simulation.system.samples.resize(min(writer.rows_per_chunk, 2**20 // (watched + 1) + 1))

    def run(self, progress: Progress | None, began_s: float) -> None:
        simulation, system = self._simulation, self._simulation.system
        simulation.begin()
        status, message, started_s = "failed", "", time.perf_counter()
        try:
            self._follow(progress)
            status, message = (
                ("stopped", stop_message(simulation)) if simulation.stopped else ("complete", "")
            )
            if simulation.stopped:
                system.log(system.t, "run", f"stopped: {message}")
        except KeyboardInterrupt:
            status = "interrupted"
            raise
        except SimulationError as error:
            message = str(error)
            raise
        finally:
            with self._scribe:
                self._flush().result()
            wall_s = started_s - began_s, time.perf_counter() - started_s
            self._writer.close(status, message, summary_of(simulation, *wall_s, message or status))

    def _follow(self, progress: Progress | None) -> None:
        simulation = self._simulation
        with _interrupts_held() as interrupts:
            for goes_on in simulation.run_until():
                now_s = time.perf_counter()
                if simulation.system.samples.is_full or now_s > self._flush_s:
                    self._flush()
                try:
                    if progress:
                        progress(simulation.system.t, simulation.scenario.run.duration)
                except KeyboardInterrupt:
                    interrupts.append(signal.SIGINT)
                if (
                    goes_on
                    and not simulation.system.branches.opening
                    and (interrupts or now_s > self._checkpoint_s)
                ):
                    self._checkpoint()
                    if interrupts:
                        raise KeyboardInterrupt

    def _flush(self) -> Future[None]:
        self._writing.result()
        log, self._simulation.log = self._simulation.log, []
        times, blocks = self._simulation.take_samples()
        self._written = Written(self._written.samples + len(times), self._written.events + len(log))
        for entry in log:
            self._writer.log(*entry)
        self._writing = self._scribe.submit(self._writer.append, times, blocks)
        self._flush_s = time.perf_counter() + FLUSH_EVERY_WALL_S
        return self._writing

    def _checkpoint(self) -> None:
        self._flush().result()
        began_s = time.perf_counter()
        try:
            checkpoint.save(self._simulation, self._identity, self._saved, self._written)
        except CannotKeep as cause:
            if self._checkpoint_s < math.inf:
                warn(f"{cause} The run writes no more checkpoints.")
            self._checkpoint_s = math.inf
            return
        ended_s = time.perf_counter()
        self._checkpoint_s = ended_s + max(CHECKPOINT_EVERY_WALL_S, (ended_s - began_s) / CHECKPOINT_SHARE)


@contextmanager
def _interrupts_held() -> Iterator[list[int]]:
    """Ctrl-C, or a request to terminate, waits for the next pause; a second one does not."""
    held: list[int] = []

    def hold(number: int, frame: object) -> None:
        if held:
            raise KeyboardInterrupt
        held.append(number)

    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    in_main = threading.current_thread() is threading.main_thread()
    ours = [number for number, handler in usual.items() if in_main and signal.getsignal(number) == handler]
    for number in ours:
        signal.signal(number, hold)
    try:
        yield held
    finally:
        for number in ours:
            signal.signal(number, usual[number])  # type: ignore[arg-type]
