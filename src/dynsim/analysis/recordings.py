"""Channels against time, from a CSV, COMTRADE or result file."""

import os
import re
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.tables import Sheet, read_table
from dynsim.base.files.text import decode, find_path, read_bytes, read_text, with_home
from dynsim.results import Results, open_results

Source = str | tuple[str, float]  # a channel of a recording, or that and a factor for it
ChannelMap = Mapping[str, Source]

_COMBINED = re.compile(
    rb"(?is)--- *file type: *CFG *---\s*(?P<header>.*?)(?=--- *file type)"
    rb".*?--- *file type: *DAT *(?:ASCII[^-]*|\w+ *(?:: *(?P<size>\d+))? *)---\r?\n(?P<samples>.*)"
)
_MISSING = ("", "nan", "na", "n/a", "#n/a")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "m": 1e-3}
_PREFIXED = re.compile(r"([kKMm]?)((?i:v|a|w|var|va|wh))")


@dataclass(frozen=True)
class Recording:
    """Samples in memory. A missing one is NaN."""

    time: Reals  # seconds, rising
    channels: dict[str, Reals]
    units: dict[str, str] = field(default_factory=dict)  # by channel; empty text where the file gives none
    origin: str = "the recording"  # for messages
    frequency_hz: float | None = None  # nominal, where the file gives it


def read_recording(path: str | os.PathLike[str], data: str | os.PathLike[str] | None = None) -> Recording:
    """A result (`.h5`), a COMTRADE record (`.cfg` or `.cff`), or a table with a column of time.

    `data` holds the samples of a `.cfg` file, where they are not in the `.dat` file of the same name.
    """
    path = with_home(Path(path))
    suffix = path.suffix.lower()
    if suffix in (".h5", ".hdf5"):
        with open_results(path) as results:
            return recording_of(results)
    if suffix == ".dat" and (header := find_path(f"{path.stem}.cfg", path.parent)).exists():
        return _from_comtrade(header)
    if suffix in (".cfg", ".cff"):
        return _from_comtrade(path, Path(data) if data else None)
    return _from_table(read_table(path))


def recording_of(results: Results) -> Recording:
    names = results.channels
    values = np.vstack([np.empty((0, len(names))), *(block for _, block in results.blocks())])
    return Recording(
        results.time,
        dict(zip(names, values.T, strict=True)),
        {name: results.units(name) for name in names},
        str(results.path),
        results.details.get("frequency_hz"),
    )


def channel_of(heading: str) -> str:
    """The channel that a heading stands for: `ev5.P kW` for `ev5.p_kw`."""
    owner, dot, signal = heading.rpartition(".")
    return owner + dot + "_".join(signal.split())


def scaled_column(recording: Recording, source: Source, units: str) -> tuple[str, float]:
    """The recording's own spelling of a channel, and the factor given, or else the one to those units."""
    written, scale = (source, None) if isinstance(source, str) else source
    alike = (n for n in recording.channels if channel_of(n).casefold() == channel_of(written).casefold())
    name = written if written in recording.channels else next(alike, None)
    if name is None:
        hint = suggestion(written, recording.channels)
        raise InputError(f"{recording.origin}: there is no channel {written!r}. {hint}")
    if scale is None:
        scale = _conversion(recording.units.get(name, ""), units)
    if not np.isfinite(scale) or scale == 0:
        raise InputError(f"{recording.origin}: {name!r} cannot be scaled by {scale:g}. Give another factor.")
    return name, scale


def _conversion(theirs: str, ours: str) -> float:
    """Between units that differ only by a prefix; otherwise 1."""
    first, second = _PREFIXED.fullmatch(theirs), _PREFIXED.fullmatch(ours)
    if first and second and first[2].casefold() == second[2].casefold():
        return _PREFIXES[first[1]] / _PREFIXES[second[1]]
    return 1.0


def _from_table(sheet: Sheet) -> Recording:
    names, units = sheet.header or [f"column{k + 1}" for k in range(len(sheet.rows[0]))], sheet.units
    if len(names) < 2:
        raise InputError(f"{sheet.path}: a recording needs a column of time and a column for each channel.")
    clock = sheet.clock
    time, on_clock = sheet.times(clock)
    time -= time[0] * on_clock  # clock times and timestamps count from the first row
    columns = [(names[k], units[k], _samples(sheet, k)) for k in range(len(names)) if k != clock and names[k]]
    return _assembled(sheet.path, time, columns)


def _samples(sheet: Sheet, column: int) -> Reals:
    if sheet.units[column] == "%":  # per cent stays per cent
        rows = [[cell.rstrip(" %") for cell in row] for row in sheet.rows]
        sheet = replace(sheet, units=[""] * len(sheet.units), rows=rows)
    cells = sheet.values(column)
    values = [
        np.nan if cell is None or (isinstance(cell, str) and cell.casefold() in _MISSING) else cell
        for cell in cells
    ]
    for row, value in enumerate(values):
        if not isinstance(value, float):
            raise InputError(
                f"{sheet.where(row)}: column {column + 1} holds {value!r}, not a number. "
                "Leave the cell of a missing sample empty."
            )
    return np.array(values, float)


def _from_comtrade(path: Path, data: Path | None = None) -> Recording:
    """In primary values, with each channel's skew taken out. Time counts from the first sample."""
    import comtrade

    record = comtrade.Comtrade(use_numpy_arrays=True, use_double_precision=True, ignore_warnings=True)
    header, samples = _comtrade_parts(path, data)  # the package would take only plain UTF-8
    try:
        record.read(header, decode(samples) if re.search(r"(?im)^\s*ascii\s*$", header) else samples)
    except (comtrade.ComtradeError, ValueError, TypeError, IndexError, struct.error) as error:
        raise InputError(f"{path}: not a valid COMTRADE record: {error}. Export it again.") from None
    time = np.asarray(record.time, float)
    if not time.size or (np.diff(time) < 0).any() or (time.size > 1 and time[-1] == time[0]):
        raise InputError(
            f"{path}: the data do not hold {time.size:,} samples in order of time, as the header says. "
            "The file may be cut short: copy it again."
        )
    columns = []
    for channel, values in zip(record.cfg.analog_channels, record.analog, strict=True):
        if channel.pors.upper() == "S" and channel.primary and channel.secondary:
            values = values * channel.primary / channel.secondary
        if channel.skew:
            values = np.interp(time, time + channel.skew * 1e-6, values)
        columns.append((channel.name, channel.uu, values))
    columns += [
        (name, "", values) for name, values in zip(record.status_channel_ids, record.status, strict=True)
    ]
    return _assembled(path, time, columns, record.frequency or None)


def _comtrade_parts(path: Path, data: Path | None) -> tuple[str, bytes]:
    """The header and the samples, from one file or two."""
    if path.suffix.lower() == ".cff":
        parts = _COMBINED.search(read_bytes(path))
        if not parts:
            raise InputError(f"{path}: not a valid COMTRADE record: it lacks a CFG or a DAT part.")
        return decode(parts["header"]), parts["samples"][: int(parts["size"]) if parts["size"] else None]
    header, data = read_text(path), data or find_path(f"{path.stem}.dat", path.parent)
    if not data.is_file():
        raise InputError(f"{path}: its samples belong in {data.name}, which is missing. Put it beside it.")
    return header, data.read_bytes()


def _assembled(
    path: Path, time: Reals, columns: Iterable[tuple[str, str, Reals]], frequency_hz: float | None = None
) -> Recording:
    """Of two samples at one time the later stays: the value after an event. A repeated name gets `#2`."""
    kept = np.append(np.diff(time) > 0, True)
    channels: dict[str, Reals] = {}
    units = {}
    for written, unit, values in columns:
        name, count = written, 1
        while name in channels:
            count += 1
            name = f"{written}#{count}"
        channels[name], units[name] = np.asarray(values, float)[kept], unit
    return Recording(time[kept], channels, units, str(path), frequency_hz)
