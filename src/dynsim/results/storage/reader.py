"""Reading a result: finished, killed, or still being written."""

import json
import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from time import sleep
from typing import Any, Self

import h5py
import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.calendar import Calendar
from dynsim.base.errors import InputError
from dynsim.base.files.text import with_home
from dynsim.results.storage import disk
from dynsim.results.storage.channels import Catalogue, Channel
from dynsim.results.storage.format import Event
from dynsim.results.storage.opening import check_format, column_spans, damage_reported, open_file

_BLOCK_BYTES = 16 << 20
_EVENTS_AT_ONCE = 4096
_RETRIES = 3  # SWMR does not guard the texts that a run rewrites as it ends


class ResultFile:
    """A run's recorded channels, events and case."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._target = Path(os.path.realpath(with_home(self.path)))
        self._closed = False
        self._file: h5py.File | None = None
        was_live = disk.being_written(self._target)
        for _ in range(_RETRIES if was_live else 0):
            with suppress(InputError):
                self._load(was_live)
                return
            sleep(0.05)
        self._load(was_live)

    def _load(self, was_live: bool) -> None:
        file = open_file(self._target)
        try:
            with damage_reported(self.path):
                check_format(self.path, file)
                self.status: str = file.attrs["status"]
                self.message: str = file.attrs["message"]
                self.details: dict[str, Any] = json.loads(file["run/details"][()])
                self.summary: dict[str, Any] = json.loads(file["run/summary"][()])
                self.dynsim_version: str = file.attrs["dynsim_version"]
                self._created = file.attrs["created"]
                self._rows = len(file["time"])
                self._end_s = float(file["time"][self._rows - 1]) if self._rows else 0.0
                self._event_count = len(file["events/time_s"])
                self._catalogue = Catalogue(self.path, file)
            if self.status == "interrupted" and (was_live or disk.being_written(self._target)):
                self.status = "running"
            # An open file outlives its replacement. But a live one would show every later reader in this
            # process a stale view, and Windows cannot replace an open file: those are opened for each read.
            if self.status != "running" and os.name != "nt":
                self._file = file
        finally:
            if self._file is None:
                file.close()

    @cached_property
    def time(self) -> Reals:
        """The times of the samples, in seconds from the start of the run."""
        with self._reading() as file:
            return file["time"][: self._rows]

    @property
    def dates(self) -> Any:
        """The local date and time of each sample as `numpy.datetime64`, or `None` if the run has no date."""
        return self._calendar.dates(self.time)[0] if self._calendar.day else None

    @cached_property
    def _calendar(self) -> Calendar:
        return Calendar.of_details(self.details)

    @cached_property
    def case(self) -> dict[str, Any]:
        """The case that was run, with its presets and tables resolved."""
        with self._reading() as file:
            return json.loads(file["run/case"][()])

    @cached_property
    def network(self) -> dict[str, dict[str, list[Any]]]:
        """The tables `buses`, `branches`, `customers` and `cars`, each as a dictionary of columns."""
        with self._reading() as file:
            return json.loads(file["run/network"][()]) if "network" in file["run"] else {}

    @cached_property
    def events(self) -> list[Event]:
        """The event log. Each entry has `time_s`, `target` and `what`."""
        return list(self.iter_events())

    def iter_events(self) -> Iterator[Event]:
        """Iterate over the event log without loading all of it into memory."""
        with self._reading() as file:
            for start in range(0, self._event_count, _EVENTS_AT_ONCE):
                rows = slice(start, min(start + _EVENTS_AT_ONCE, self._event_count))
                time_s, target, what = (file["events"][key][rows].tolist() for key in Event._fields)
                yield from map(Event, time_s, map(bytes.decode, target), map(bytes.decode, what))

    @property
    def samples(self) -> int:
        """The number of samples."""
        return self._rows

    @property
    def end_s(self) -> float:
        """The time of the last sample, in seconds from the start of the run."""
        return self._end_s

    @property
    def channels(self) -> list[str]:
        """The names of the recorded channels."""
        return [channel.name for channel in self._catalogue.channels]

    def select(self, *globs: str) -> list[str]:
        """Return the names of the channels that match any of the globs. Without a glob, return all.

        Raises:
            InputError: A glob matches no channel.
        """
        return [channel.name for channel in self._chosen(globs)]

    def units(self, channel: str) -> str:
        """Return the unit of a channel, such as `kW` or `pu`."""
        return self._catalogue.find(channel).units

    def __contains__(self, channel: object) -> bool:
        return isinstance(channel, str) and len(self._catalogue.named(channel)) == 1

    def __iter__(self) -> Iterator[str]:
        return iter(self.channels)

    def __getitem__(self, channel: str) -> Reals:
        found = self._catalogue.find(channel)
        with self._reading() as file:
            return file[found.group][found.signal][: self._rows, found.column]

    def blocks(
        self, channels: str | Sequence[str] | None = None, rows: int | None = None
    ) -> Iterator[tuple[Reals, Reals]]:
        """Iterate over the samples in blocks, so that a large result need not fit into memory.

        Each block is a pair `(time, values)`. `values` has a row for each sample, and a column for each
        channel in the order of `select`.

        Args:
            channels: Names or globs of the channels. By default, all.
            rows: The number of samples in a block. By default, a block has at most 16 MB.
        """
        if rows is not None and rows < 1:
            raise ValueError("rows must be at least 1")
        return self._blocks(self._chosen(channels), range(self._rows), rows)

    def _rows_between(self, start_s: float, end_s: float) -> range:
        with self._reading() as file:
            time, rows = file["time"], self._rows
            return range(bisect_left(time, start_s, hi=rows), bisect_right(time, end_s, hi=rows))

    def _blocks(
        self, chosen: Sequence[Channel], within: range, rows: int | None = None
    ) -> Iterator[tuple[Reals, Reals]]:
        with self._reading() as file:
            spans = column_spans(file, chosen)
            widest = max([len(chosen), *(across.stop - across.start for _, across, _, _ in spans)])
            if rows is None:
                rows = max(_BLOCK_BYTES // (8 * (widest + 1)), 1)
                chunk = (file["time"].chunks or (1,))[0]
                rows = rows // chunk * chunk or rows
            for start in within[::rows]:
                down = slice(start, min(start + rows, within.stop))
                values = np.empty((down.stop - start, len(chosen)))
                for dataset, across, taken, places in spans:
                    values[:, places] = dataset[down, across][:, taken]
                yield file["time"][down], values

    def close(self) -> None:
        """Close the result file."""
        self._closed = True
        if self._file is not None:
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"<Results {str(self.path)!r}: {self.status}, {self._rows:,} samples of "
            f"{len(self._catalogue.channels):,} channels, {self._event_count:,} events>"
        )

    def _chosen(self, globs: str | Sequence[str] | None) -> list[Channel]:
        if not globs:
            return self._catalogue.channels
        return self._catalogue.select([globs] if isinstance(globs, str) else globs)

    @contextmanager
    def _reading(self) -> Iterator[h5py.File]:
        if self._closed:
            raise InputError(f"{self.path}: these results have been closed. Open them again.")
        with damage_reported(self.path):
            if self._file is not None:
                yield self._file
                return
            with open_file(self._target) as file:
                if file.attrs.get("created") != self._created:
                    raise InputError(f"{self.path}: a later run has replaced this file. Open it again.")
                yield file
