"""Running a case into a result file, at once or step by step."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dynsim.base.errors import InputError, warn
from dynsim.base.files.text import with_home
from dynsim.base.notebook.progress import with_progress_bar
from dynsim.case.case import Case, load_case
from dynsim.case.scenario import resolve
from dynsim.results import Results, open_results
from dynsim.simulation import checkpoint
from dynsim.simulation.checkpoint import Written
from dynsim.simulation.controllers.plain_state import CannotKeep
from dynsim.simulation.identity import Identity
from dynsim.simulation.result_stream import ResultStream
from dynsim.simulation.simulation import Simulation
from dynsim.simulation.stepped_run import SteppedRun

CHECKPOINT_EVERY_WALL_S = 5.0
CHECKPOINT_SHARE = 0.03  # of the wall time, at most

Progress = Callable[[float, float], None]


@with_progress_bar("Simulating")
def run(
    case: Case | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    progress: Progress | None = None,
    resume: bool = False,
) -> Results:
    """Simulate a case, write its samples to an HDF5 file, and return the opened result.

    Args:
        case: A `Case`, the path of a case file, or the name of a bundled example.
        out: The result file. By default it is `<name of the case>.h5` in the working folder.
        progress: A function that is called at intervals with the simulated time and the duration, in seconds.
        resume: Whether to continue an interrupted run from its checkpoint.

    Raises:
        InputError: The input is invalid. Nothing has been written.
        SimulationError: The run cannot continue. The samples that it has written stay readable.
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
            if results.summary.get("stepped") or not identity.matches(
                {name: results.details.get(f"{name}_identity") for name in identity.hashes}
            ):
                results.close()
                raise InputError(f"{path}: this is the finished run of another case. Run without --resume.")
            warn(f"{path}: the run is {results.status} already.")
            return results
        results.close()
        warn(f"{path}: the run ended before its first checkpoint, so it starts again.")
    with _interrupts_held() as interrupts, _started(simulation, identity, path, written, began_s) as stepped:
        stepped._pause = _Pauses(stepped, identity, saved, progress, interrupts)
        stepped.advance(0 if stepped.finished else None)
    saved.unlink(missing_ok=True)
    return open_results(path)


def start(case: Case | str | os.PathLike[str], out: str | os.PathLike[str] | None = None) -> SteppedRun:
    """Find a case's operating point, and return a run that your own loop advances, reads and changes.

    Use the run in a `with` block, which completes the result file at its end. The arguments and the errors
    are those of `run`.
    """
    began_s = time.perf_counter()
    case = case if isinstance(case, Case) else load_case(case)
    path = Path(out if out is not None else f"{case._name}.h5")
    simulation = Simulation(resolve(case).with_access())
    stepped = _started(simulation, Identity(simulation.scenario), path, None, began_s)
    with ExitStack() as on_error:
        on_error.enter_context(stepped).advance(0)
        on_error.pop_all()
    return stepped


def _started(
    simulation: Simulation, identity: Identity, path: Path, written: Written | None, began_s: float
) -> SteppedRun:
    stream = ResultStream(simulation.scenario, identity, path, written)
    if written is None:
        checkpoint.checkpoint_path(path).unlink(missing_ok=True)
    return SteppedRun(simulation, stream, path, began_s)


class _Pauses:
    """What `run` does between steps: it shows progress, writes checkpoints and answers Ctrl-C."""

    def __init__(
        self,
        stepped: SteppedRun,
        identity: Identity,
        saved: Path,
        progress: Progress | None,
        interrupts: list[int],
    ) -> None:
        self._stream, self._identity, self._saved = stepped._stream, identity, saved
        self._progress, self._interrupts = progress, interrupts
        self._checkpoint_s = time.perf_counter() + CHECKPOINT_EVERY_WALL_S

    def __call__(self, simulation: Simulation, goes_on: bool) -> None:
        try:
            if self._progress:
                self._progress(simulation.system.t, simulation.scenario.run.duration)
        except KeyboardInterrupt:
            self._interrupts.append(signal.SIGINT)
        is_due = self._interrupts or time.perf_counter() > self._checkpoint_s
        if goes_on and is_due and not simulation.system.branches.opening:
            self._checkpoint(simulation)
            if self._interrupts:
                raise KeyboardInterrupt

    def _checkpoint(self, simulation: Simulation) -> None:
        self._stream.flush(simulation).result()
        began_s = time.perf_counter()
        try:
            checkpoint.save(simulation, self._identity, self._saved, self._stream.written)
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
