"""The groups and datasets of a new result file, and how samples and events get into them."""

import math
from collections.abc import Sequence
from operator import attrgetter

import h5py
import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.base.errors import InputError
from dynsim.results.storage.format import RESERVED, Event, Series

_BLOCK_BYTES = 8 << 20  # all channels of `rows_per_chunk` samples
_CHUNK_BYTES = 256 << 10  # large enough to write at disk speed, small enough to read one channel quickly
_MOST_ROWS = 8192
TARGET_BYTES, WHAT_BYTES = 256, 1024  # fixed widths: SWMR cannot append text of variable length
_TEXT_CHUNK_BYTES = 32 << 10
_GZIP_LEVEL = 1  # the texts are mostly padding, and a year has millions of them


def chunk_rows(channels: int, samples: int) -> int:
    """Equal chunks, so that the last is not mostly padding."""
    most = min(max(_BLOCK_BYTES // (8 * (channels + 1)), 1), _MOST_ROWS)
    samples = max(samples, 1)
    return math.ceil(samples / math.ceil(samples / most))


def check_series(series: Sequence[Series]) -> None:
    taken: dict[str, set[str]] = {}
    for one in series:
        if one.group in RESERVED or one.signal in ("name", "time") or "/" in one.group + one.signal:
            raise InputError(f"The signal {one.signal!r} of {one.group!r} cannot be recorded: rename one.")
        names = taken.setdefault(one.signal.casefold(), set())
        for name in one.names:
            if name.casefold() in names:
                raise InputError(f"Two channels would be called '{name}.{one.signal}'. Rename one of them.")
            names.add(name.casefold())


def create(file: h5py.File, series: Sequence[Series], rows: int, what_bytes: int) -> None:
    """Every dataset that grows, still empty, in chunks of `rows` samples."""
    time = _create_time(file, "time", rows)
    columns: dict[str, dict[str, int]] = {one.group: {} for one in series}
    for one in sorted(series, key=lambda one: -len(one.names)):  # the widest sets the order
        for name in one.names:
            columns[one.group].setdefault(name, len(columns[one.group]))
    for key, union in columns.items():
        group = file.create_group(key, track_order=True)
        group.create_dataset("name", data=list(union), dtype=h5py.string_dtype()).make_scale("name")
    for one in series:
        _create_signal(file[one.group], one, np.array([columns[one.group][name] for name in one.names]), time)

    events = file.create_group("events", track_order=True)
    event_time = _create_time(events, "time_s", 256)
    for key, size in (("target", TARGET_BYTES), ("what", what_bytes)):
        text, chunks = h5py.string_dtype(length=size), (_TEXT_CHUNK_BYTES // size,)
        dataset = events.create_dataset(
            key, (0,), text, maxshape=(None,), chunks=chunks, compression=_GZIP_LEVEL
        )
        dataset.dims[0].attach_scale(event_time)


def _create_time(group: h5py.Group, key: str, rows: int) -> h5py.Dataset:
    time = group.create_dataset(key, (0,), "f8", maxshape=(None,), chunks=(rows,))
    time.attrs["units"] = "s"
    time.make_scale(key)
    return time


def _create_signal(group: h5py.Group, series: Series, columns: Indices, time: h5py.Dataset) -> None:
    names, rows = len(group["name"]), time.chunks[0]
    chunks = (rows, _chunk_width(columns, rows))
    dataset = group.create_dataset(
        series.signal, (0, names), "f8", maxshape=(None, names), chunks=chunks, fillvalue=np.nan
    )
    dataset.attrs["units"] = series.units
    if not np.array_equal(columns, np.arange(names)):
        dataset.attrs["recorded"] = columns.astype(np.int32)
    dataset.dims[0].attach_scale(time)
    dataset.dims[1].attach_scale(group["name"])


class Signal:
    """A `[time, name]` dataset, written a chunk at a time. Chunks of unrecorded columns never exist."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        self._names = dataset.shape[1]
        self._rows, self._width = dataset.chunks
        columns = dataset.attrs.get("recorded", np.arange(self._names))
        # For each chunk across: its first column, which columns of a block it takes, and where they go.
        order = np.argsort(columns)
        chunks, starts = np.unique(columns[order] // self._width, return_index=True)
        self._tiles = [
            (int(chunk) * self._width, _as_slice(taken), _as_slice(columns[taken] % self._width))
            for chunk, taken in zip(chunks, np.split(order, starts[1:]), strict=True)
        ]
        self.row_bytes = 8 * self._width * len(self._tiles)

    def resize(self, rows: int) -> None:
        self._dataset.id.set_extent((rows, self._names))

    def read(self, rows: slice) -> Reals:
        return self._dataset[rows][:, self._dataset.attrs.get("recorded", slice(None))]

    def write(self, row: int, block: Reals) -> None:
        """Store `block` from `row` on. It must not cross from one chunk's rows into the next's."""
        count = len(block)
        fresh = row % self._rows == 0
        tile = np.empty((self._rows if fresh else count, self._width))
        tile[count:] = np.nan
        for first, taken, places in self._tiles:
            values = block[:, taken]
            if values.shape[1] < self._width:
                tile[:count] = np.nan
            tile[:count, places] = values
            if fresh:
                self._dataset.id.write_direct_chunk((row, first), tile)
            else:
                self._dataset[row : row + count, first : first + self._width] = tile[:, : self._names - first]


class EventLog:
    """The `events` group."""

    def __init__(self, group: h5py.Group) -> None:
        self._time = group["time_s"]
        self._texts = {key: group[key] for key in ("target", "what")}
        self.row_bytes = 8 + sum(dataset.dtype.itemsize for dataset in self._texts.values())

    def read(self, rows: slice) -> list[Event]:
        texts = (map(bytes.decode, dataset[rows].tolist()) for dataset in self._texts.values())
        return list(map(Event, self._time[rows].tolist(), *texts))

    def cut(self, count: int) -> None:
        for dataset in (self._time, *self._texts.values()):
            dataset.resize((count,))

    def extend(self, events: Sequence[Event]) -> None:
        start = len(self._time)
        for key, dataset in self._texts.items():
            dataset.resize((start + len(events),))
            texts, size = list(map(attrgetter(key), events)), dataset.dtype.itemsize
            fitted = {text: _fitted(text, size) for text in set(texts)}
            dataset[start:] = np.array(list(map(fitted.__getitem__, texts)), dataset.dtype)
            dataset.flush()
        # Last, so that an entry that has a time is whole.
        self._time.resize((start + len(events),))
        self._time[start:] = [event.time_s for event in events]


def _chunk_width(columns: Indices, rows: int) -> int:
    """The widest chunk that the recorded columns fill almost wholly."""
    width = math.ceil(len(columns) / math.ceil(8 * rows * len(columns) / _CHUNK_BYTES))
    while width * len(np.unique(columns // width)) > 1.05 * len(columns):
        width = width * 3 // 4
    return width


def _as_slice(indices: Indices) -> slice | Indices:
    """Consecutive indices as a slice, which copies several times faster."""
    return slice(int(indices[0]), int(indices[-1]) + 1) if np.all(np.diff(indices) == 1) else indices


def _fitted(text: str, size: int) -> bytes:
    raw = text.encode(errors="replace")
    return raw if len(raw) <= size else raw[: size - 3].decode(errors="ignore").encode() + b"..."
