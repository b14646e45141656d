"""Writing a result while the run goes, so that whatever has been handed over survives a crash."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, SimulationError, warn
from dynsim.base.files.text import with_home
from dynsim.base.version import __version__
from dynsim.results.storage import disk, layout
from dynsim.results.storage.format import FORMAT_VERSION, STATUSES, Event, Series
from dynsim.results.storage.reader import ResultFile

_METADATA_CACHE_BYTES = 256 << 10


class ResultWriter:
    """A new result file at `path`. It replaces an older one only once it is set up.

    With `keep`, it begins with so many of the older one's samples and events. `case` is the resolved case
    as JSON. The events' texts are cut at `what_bytes`. Left without `close`, a `with` block ends the file
    as `complete`, as `failed` on an error, or as `interrupted` on Ctrl-C.
    """

    def __init__(
        self,
        path: str | Path,
        series: Sequence[Series],
        *,
        case: str,
        details: Mapping[str, Any],
        expected_samples: int,
        keep: tuple[int, int] | None = None,
        network: Mapping[str, Any] | None = None,
        what_bytes: int = layout.WHAT_BYTES,
    ) -> None:
        self.path = Path(path)
        self._target = Path(os.path.realpath(with_home(self.path)))  # through links: one file, one lock
        self._widths = [len(one.names) for one in series]
        #: How many samples to hand to `append` at a time.
        self.rows_per_chunk = layout.chunk_rows(sum(self._widths), expected_samples)
        self._rows, self._keep, self._what_bytes = 0, keep, min(what_bytes, layout.WHAT_BYTES)
        self._pending: list[Event] = []
        layout.check_series(series)
        texts = {"case": case, "details": _json(details), "network": _json(network or {})}
        try:
            with ExitStack() as undo:
                self._claim(undo)
                disk.check_room(self._target, 8 * (sum(self._widths) + 1) * expected_samples + len(case))
                self._create(undo, [one for one in series if len(one.names)], texts)
                undo.pop_all()
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {disk.cause(error)}.") from None

    def _claim(self, undo: ExitStack) -> None:
        disk.check_destination(self._target)
        self._lock = disk.WriteLock(self._target)
        if not self._lock.acquire(wait_s=0.2):  # a reader holds it for an instant, to see if a run is live
            raise InputError(f"{self.path}: another run is writing it. Wait for it, or choose another name.")
        undo.callback(self._lock.release)
        disk.check_replaceable(self._target)
        disk.check_suffix(self.path, "a result")
        if not self._lock.is_possible:
            warn(f"{self._target.parent}: this drive has no file locks. Never let two runs write one file.")

    def _create(self, undo: ExitStack, series: Sequence[Series], texts: Mapping[str, str]) -> None:
        draft = disk.beside(self._target, "new")
        undo.callback(draft.unlink, missing_ok=True)
        draft.unlink(missing_ok=True)
        with draft.open("xb") as probe:
            # With room for the first samples, or a good result would give way to an empty one.
            first_bytes = (64 + 8 * self.rows_per_chunk) * (sum(self._widths) + 1)
            disk.reserve(draft, probe.fileno(), 0, sum(map(len, texts.values())) + first_bytes)
        self._file = file = undo.enter_context(_open(draft, "w"))
        file.attrs.update(
            format_version=FORMAT_VERSION,
            dynsim_version=__version__,
            created=datetime.now(UTC).isoformat(),
            status="interrupted",  # true if the process dies
            message="",
        )
        layout.create(file, series, self.rows_per_chunk, self._what_bytes)
        run = file.create_group("run")
        for key, text in {**texts, "summary": "{}"}.items():
            # With `run[key] = text`, a text larger than the metadata cache is replaced by the next one.
            run.create_dataset(key, data=text)
        if self._keep:
            self._attach(series)
            self._copy_older(series, *self._keep)
            self._signals: list[layout.Signal] = []
            del self._time, self._events
        file.swmr_mode = True
        try:
            draft.replace(self._target)
        except PermissionError:  # Windows renames no open file
            file.close()
            draft.replace(self._target)
            self._file = file = undo.enter_context(_open(self._target, "r+"))
            file.swmr_mode = True
        self._attach(series)

    def _copy_older(self, series: Sequence[Series], samples: int, events: int) -> None:
        widths, self._widths = self._widths, [len(one.names) for one in series]
        with ResultFile(self._target) as older, older._reading() as file:
            if len(older.time) < samples or len(older.events) < events:
                raise InputError(
                    f"{self.path}: it holds less than its checkpoint needs. Run without --resume."
                )
            self._pending = older.events[:events]
            datasets = [file[one.group][one.signal] for one in series]
            for start in range(0, samples, self.rows_per_chunk):
                rows = slice(start, min(start + self.rows_per_chunk, samples))
                self.append(
                    older.time[rows], [d[rows][:, d.attrs.get("recorded", slice(None))] for d in datasets]
                )
        self._widths = widths

    def _attach(self, series: Sequence[Series]) -> None:
        file = self._file
        self._time = file["time"]
        self._signals = [layout.Signal(file[one.group][one.signal]) for one in series]
        self._events = layout.EventLog(file["events"])

    def append(self, time: Reals, blocks: Sequence[Reals]) -> None:
        """Add samples and flush them. `blocks` holds a `(len(time), len(names))` array for each series."""
        if [block.shape for block in blocks] != [(len(time), width) for width in self._widths]:
            raise ValueError("each block must have a row a sample and a column a name of its series")
        blocks = [block for block in blocks if block.shape[1]]
        start, end, step = self._rows, self._rows + len(time), self.rows_per_chunk
        fresh = range(start + -start % step, end, step)  # the first rows of the chunks that this begins
        edges = sorted({start, *fresh, end})
        with self._writing(len(fresh) * step * (8 + sum(signal.row_bytes for signal in self._signals))):
            for signal, block in zip(self._signals, blocks, strict=True):
                signal.resize(end)
                for first, last in pairwise(edges):
                    signal.write(first, block[first - start : last - start])
            # The time goes last: a row that has one is whole.
            self._file.flush()
            self._time.id.set_extent((end,))
            self._time[start:end] = time
            self._rows = end
        self._write_events()

    def log(self, time_s: float, target: str, what: str) -> None:
        """Note an event. It is written with the next samples."""
        self._pending.append(Event(time_s, target, what))

    def extend_log(self, events: Sequence[Event]) -> None:
        """Write events at once."""
        self._pending += events
        self._write_events()

    def samples_in(self, rows: slice) -> tuple[Reals, list[Reals]]:
        """What has been appended there, as `append` took it."""
        signals, time = iter(self._signals), self._time[rows]
        return time, [
            next(signals).read(rows) if width else np.zeros((len(time), 0)) for width in self._widths
        ]

    def events_in(self, rows: slice) -> list[Event]:
        return self._events.read(rows)

    def cut(self, samples: int, events: int) -> None:
        """Go back to so many of each."""
        with self._writing(0):
            self._time.id.set_extent((samples,))  # first, so that a row that has a time stays whole
            self._events.cut(events)
            self._file.flush()
            for signal in self._signals:
                signal.resize(samples)
            self._rows = samples

    def close(self, status: str, message: str = "", summary: Mapping[str, Any] | None = None) -> None:
        """End the file with one of `complete`, `stopped`, `interrupted`, `failed`. The first call counts."""
        if status not in STATUSES:
            raise ValueError(f"the status must be one of {STATUSES}, not {status!r}")
        if not self._file:
            return
        text = _json(summary or {})
        try:
            # On a full disk the log and the summary may be lost, but then the run must not pass as whole.
            try:
                self._write_events()
                with self._writing(len(text)):
                    self._file["run/summary"][()] = text
            except SimulationError as error:
                if status in ("complete", "stopped"):
                    status, message = "failed", str(error)
                    raise
            finally:
                self._finish(status, message)
        finally:
            self._lock.release()

    def _finish(self, status: str, message: str) -> None:
        with suppress(OSError, RuntimeError), self._file:  # at worst the status stays "interrupted"
            for signal in self._signals:  # an append may have been cut short
                signal.resize(self._rows)
            self._time.id.set_extent((self._rows,))
            self._file.attrs.modify("message", message.replace("\0", "").encode(errors="replace").decode())
            self._file.attrs.modify("status", status)
            self._file.flush()
            disk.unreserve(self._file.id.get_vfd_handle(), self._file.id.get_filesize())

    def _write_events(self) -> None:
        if self._pending:
            with self._writing(len(self._pending) * self._events.row_bytes):
                events, self._pending = self._pending, []
                self._events.extend(events)

    @contextmanager
    def _writing(self, size_bytes: int) -> Iterator[None]:
        try:
            if size_bytes:
                handle = self._file.id
                disk.reserve(self._target, handle.get_vfd_handle(), handle.get_filesize(), size_bytes)
            yield
            self._file.flush()
        except (OSError, RuntimeError) as error:
            raise SimulationError(
                f"{self.path}: cannot write any more: {disk.cause(error)}. "
                f"The {self._rows:,} samples written so far can be read."
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            self.close("complete")
        else:
            self.close("failed" if isinstance(error, Exception) else "interrupted", str(error))


def _open(path: Path, mode: str) -> h5py.File:
    # The 1.10 format is the oldest with SWMR, so the most programs read it.
    file = disk.open_hdf5(path, mode, libver=("v110", "v110"), rdcc_nbytes=0, track_order=True)
    # Left alone, the cache of chunk indexes grows with the run.
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = _METADATA_CACHE_BYTES
    file.id.set_mdc_config(cache)
    return file


def _json(content: Mapping[str, Any]) -> str:
    # NumPy's numbers and arrays have `tolist`.
    return json.dumps(dict(content), separators=(",", ":"), default=lambda value: value.tolist())
