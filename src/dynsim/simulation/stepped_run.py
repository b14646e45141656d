"""A run that its caller advances, reads and changes. See docs/how-to/stepping.md."""

import copy
import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import DynsimError, DynsimWarning, InputError, SimulationError
from dynsim.base.memento import Memento
from dynsim.base.notebook.tables import as_html
from dynsim.base.times import seconds, spoken
from dynsim.results import Results, open_results
from dynsim.simulation.controllers.plain_state import CannotKeep
from dynsim.simulation.result_stream import Bookmark, ResultStream
from dynsim.simulation.simulation import Simulation
from dynsim.simulation.stepping.layout import LayoutError
from dynsim.simulation.summary import stop_message, summary_of

MOST_PREPARED = 4096  # readers, and setters
SLACK_S = 1e-9

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class SavedState:
    """The state of a stepped run at one time, as `SteppedRun.save` returns it.

    It is held in memory, and its own run can restore it any number of times.

    Attributes:
        time: The time of the state, in seconds from the start of the run.
    """

    time: float
    _simulation: Simulation = field(repr=False)
    _memento: Memento = field(repr=False)
    _bookmark: Bookmark = field(repr=False)
    _controllers: dict[str, Any] = field(repr=False)
    _clock_s: Decimal = field(repr=False)


class SteppedRun:
    """A run that you advance, read and change from Python. `dynsim.start` creates it.

    `sim["ev5.p_kw"]` returns the present value of any channel, recorded or not. A glob or a list returns an
    array. To complete the result file, leave the `with` block or call `close`.
    """

    def __init__(self, simulation: Simulation, stream: ResultStream, path: Path, began_s: float) -> None:
        self._simulation, self._stream, self._path = simulation, stream, path
        self._pause: Callable[[Simulation, bool], None] = lambda simulation, goes_on: None
        self._clock_s = Decimal(repr(simulation.system.t))  # in which ten times 0.1 s is 1 s
        self._failure, self._closed, self._changed = "", False, False
        stream.size_buffer(simulation)
        self._began_s, self._started_s = began_s, time.perf_counter()

    @property
    def time(self) -> float:
        """The present time, in seconds from the start of the run."""
        return self._simulation.system.t

    @property
    def finished(self) -> bool:
        """Whether the run has reached `run.duration`, or a stop condition has ended it."""
        return self._simulation.stopped or self.time >= self._simulation.scenario.run.duration

    def advance(self, duration: float | str | None = None) -> None:
        """Simulate for a further time, but not past the end of the run.

        Args:
            duration: A number of seconds, or a text such as `"10 min"`. By default, the rest of the run.

        Raises:
            InputError: The duration is invalid, or the run has already finished.
            SimulationError: The run cannot continue. You can restore a saved state, or close the run.
        """
        self._check_open("advance")
        end_s = self._simulation.scenario.run.duration
        try:
            step_s = end_s if duration is None else _seconds(duration)
        except ValueError as error:
            raise InputError(f"{self._where('advance')}: {duration!r}: {error}.") from None
        if step_s and self.finished:
            raise InputError(
                f"{self._where('advance')}: the run has ended. Loop `while not sim.finished`, "
                "or lengthen run.duration."
            )
        clock_s = self._clock_s + Decimal(repr(step_s))
        try:
            self._run_until(end_s if float(clock_s) > end_s - SLACK_S else float(clock_s))
        finally:
            self._clock_s = clock_s if self.time == float(clock_s) else Decimal(repr(self.time))

    def __getitem__(self, channels: str | Sequence[str]) -> Any:
        """A number for one channel; an array for a glob or a list, in the order of `channels`."""
        self._check_open("read")
        if self._simulation.has_changes:
            self._run_until(self.time)
        reader = self._reader(channels)
        values: Reals = reader()
        return float(values[0]) if reader.is_single and isinstance(channels, str) else values

    def channels(self, channels: str | Sequence[str]) -> list[str]:
        """Return the names of the channels that a glob or a list reads, in the order of their values."""
        probes = self._simulation.scenario.channels.in_order(self._texts(channels), self._where("channels"))
        return [channel for probe in probes for channel in probe.channels]

    def targets(self, target: str | Sequence[str]) -> list[str]:
        """Return the names of the devices that `set` changes, in the order in which they take values."""
        return self._simulation.scenario.events.targets(self._texts(target), self._where("targets"))

    def set(self, target: str | Sequence[str], /, **values: Any) -> None:
        """Change keys of devices now, as a `set` event does.

        Args:
            target: Names or globs of devices or fleets.
            **values: The new value of each key. A numeric key takes one number, or an array with a value for
                each of the `targets`.

        Raises:
            InputError: A name or a value is invalid. Nothing has changed.
        """
        self._check_open("set")
        targets, self._changed = self._texts(target), True
        if not values:
            raise InputError(f"{self._where('set')}: give a key, as in sim.set('ev*', p_set_kw=1).")
        if self._simulation.is_due:
            self._with_room(lambda: self._simulation.act())
        if any(map(self._is_for_an_event, values, values.values())):
            self.event(type="set", target=list(targets), values=values)
        else:
            self._with_room(lambda: self._setter(targets, tuple(values))(values))

    def event(self, **keys: Any) -> None:
        """Add an event with the keys of an `[[event]]` table. It happens now, unless it has `at`."""
        self._check_open("event")
        self._simulation.agenda.add(keys, self._where("event"))
        self._changed = True

    def save(self) -> SavedState:
        """Return the whole present state of the run, for `restore`.

        Raises:
            InputError: The state of a sampled controller cannot be saved.
        """
        self._check_open("save")
        simulation = self._simulation
        try:
            controllers = simulation.controllers.state()
        except CannotKeep as cause:
            raise InputError(str(cause)) from None
        bookmark = self._stream.bookmark(simulation)
        return SavedState(self.time, simulation, simulation.memento(), bookmark, controllers, self._clock_s)

    def restore(self, state: SavedState) -> None:
        """Return to a state that this run has saved, and rewind the result file to that time.

        This also works after a `SimulationError`.
        """
        self._check_open("restore", even_if_failed=True)
        if not isinstance(state, SavedState) or not self._stream.knows(state._bookmark):
            raise InputError(f"{self._where('restore')}: it takes what `save` of this same run gave.")
        self._stream.go_back_to(state._bookmark)
        state._memento.restore()
        self._simulation, self._clock_s, self._failure = state._simulation, state._clock_s, ""
        self._simulation.controllers.attach(self._simulation)
        self._simulation.controllers.restore(copy.deepcopy(state._controllers))

    def close(self) -> Results:
        """End the run at its present time, complete the result file, and return the opened result."""
        self.__exit__(None, None, None)
        return open_results(self._path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            if error is None and not self._failure:
                self._finish()
        except BaseException as late:
            error = late
            raise
        finally:
            self._end_file(*self._ending(error))

    def _ipython_key_completions_(self) -> list[str]:
        return [channel for probe in self._simulation.scenario.recorded for channel in probe.channels]

    def _finish(self) -> None:
        if self._simulation.has_changes:
            self._run_until(self.time)
        for goes_on in self._simulation.finish():
            self._stream.keep_up(self._simulation)
            self._pause(self._simulation, goes_on)

    def _ending(self, error: BaseException | None) -> tuple[str, str]:
        if error is not None and not isinstance(error, Exception):
            return "interrupted", ""
        if error is not None or self._failure:
            kind = "" if isinstance(error, DynsimError) else f"{type(error).__name__}: "
            return "failed", self._failure if error is None else f"{kind}{error}"
        if self._simulation.stopped:
            return "stopped", stop_message(self._simulation)
        return ("complete", "") if self.finished else ("stopped", "the loop that stepped it ended")

    def _end_file(self, status: str, message: str) -> None:
        simulation = self._simulation
        if status == "stopped":
            simulation.system.log(self.time, "run", f"stopped: {message}")

        def summary() -> dict[str, Any]:
            wall_s = self._started_s - self._began_s, time.perf_counter() - self._started_s
            stepped = self._changed or not (self.finished or status != "stopped")
            return summary_of(simulation, *wall_s, message or status) | ({"stepped": True} if stepped else {})

        self._stream.close(simulation, status, message, summary)

    def _run_until(self, end_s: float) -> None:
        def steps() -> None:
            if not self._simulation.has_begun:
                self._simulation.begin()
                self._started_s = time.perf_counter()
            for goes_on in self._simulation.steps_until(end_s):
                self._stream.keep_up(self._simulation)
                self._pause(self._simulation, goes_on)
            self._stream.keep_up(self._simulation)

        try:
            self._with_room(steps, for_events_only=True)
        except SimulationError as error:
            self._failure = str(error)
            raise

    def _with_room(self, work: Callable[[], T], for_events_only: bool = False) -> T:
        """Do it; if the system was not laid out for it, go on in one that is."""
        while True:
            try:
                return work()
            except LayoutError as need:
                if for_events_only and not need.of_event:
                    raise
                old = self._simulation
                with warnings.catch_warnings():  # those of the operating point have been given
                    warnings.simplefilter("ignore", DynsimWarning)
                    new = Simulation(old.agenda.scenario_with(need), old.controllers)
                self._stream.flush(old).result()
                self._stream.size_buffer(new)
                new.take_over(old)
                self._simulation = new

    def _reader(self, channels: str | Sequence[str]) -> Any:
        patterns = self._texts(channels)
        return self._simulation.prepared.get(patterns) or self._prepare(
            patterns, self._with_room(lambda: self._simulation.reader(patterns, self._where("read")))
        )

    def _setter(self, targets: tuple[str, ...], keys: tuple[str, ...]) -> Any:
        simulation = self._simulation
        return simulation.prepared.get((targets, keys)) or self._prepare(
            (targets, keys), simulation.setter(targets, keys, f"{simulation.scenario.case._origin}, set")
        )

    def _prepare(self, key: Any, prepared: T) -> T:
        if len(self._simulation.prepared) >= MOST_PREPARED:
            self._simulation.prepared.clear()
        self._simulation.prepared[key] = prepared
        return prepared

    def _is_for_an_event(self, key: str, value: Any) -> bool:
        """Text, a flag, a table, or the list that a key such as a curve holds."""
        if isinstance(value, (list, tuple, np.ndarray)):
            return key in self._simulation.scenario.events.list_keys
        return value is None or isinstance(value, (str, bool, dict, Path))

    def _texts(self, written: str | Sequence[str]) -> tuple[str, ...]:
        if isinstance(written, str):
            return (written,)
        if (
            not np.iterable(written)
            or not (texts := tuple(written))
            or not all(isinstance(t, str) for t in texts)
        ):
            raise InputError(f"{self._where('name')}: {written!r:.60} is no name, glob or list of them.")
        return texts

    def _check_open(self, action: str, even_if_failed: bool = False) -> None:
        if self._closed:
            raise InputError(f"{self._where(action)}: the run is closed. Open its result with open_results.")
        if self._failure and not even_if_failed:
            raise SimulationError(f"{self._failure} Restore a saved state, or close the run.")

    def _where(self, action: str) -> str:
        return f"{self._simulation.scenario.case._origin}, {action} at t = {spoken(self.time)}"

    def _repr_html_(self) -> str:
        state = "closed" if self._closed else "finished" if self.finished else "open"
        where = f"{self.time:g} of {self._simulation.scenario.run.duration:g} s"
        return as_html(f"Stepped run into {self._path}", [f"{where}, {self._failure or state}"])


def _seconds(written: Any) -> float:
    return (
        float(written) if isinstance(written, float | int) and 0 <= written < math.inf else seconds(written)
    )
