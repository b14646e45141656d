"""Results as COMTRADE: the 2013 revision, with 32-bit binary samples."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from dynsim.base.arrays import Flags, Reals
from dynsim.base.errors import InputError
from dynsim.results.export.files import replacing
from dynsim.results.storage.channels import is_wave
from dynsim.results.storage.reader import ResultFile

_FULL_SCALE = 2**31 - 1
_MISSING = -(2**31)
_PHASES = {"1": "A", "2": "B", "3": "C", "4": "N"}
_DAY = date(2000, 1, 1)  # of a run that has no date


def export_comtrade(results: ResultFile, path: Path, globs: str | Sequence[str] | None) -> None:
    """`path` is the header; the samples go beside it, in a `.dat` file."""
    names, time = [channel.name for channel in results._chosen(globs)], results.time
    if not time.size or not names:
        raise InputError(f"{results.path}: it holds no samples to export. Run it again with a [record].")
    middle, step = _scales(results, globs, np.array([is_wave(name) for name in names]))
    # Stamps are 32 bits of microseconds, times a multiplier.
    multiplier = 10.0 ** max(math.ceil(math.log10(max(time[-1] - time[0], 1e-6) * 1e6 / _FULL_SCALE)), -3)
    header = [
        f"{_field(results.details.get('title') or results.path.stem)[:64]},dynsim,2013",
        f"{len(names)},{len(names)}A,0D",
        *(
            f"{k},{_field(name)},{_phase_and_circuit(name)},{_field(results.units(name)) or 'NONE'},"
            f"{a!r},{b + 0.0!r},0,{-_FULL_SCALE},{_FULL_SCALE},1,1,P"
            for k, (name, a, b) in enumerate(zip(names, step.tolist(), middle.tolist(), strict=True), 1)
        ),
        f"{results.details.get('frequency_hz') or 0:g}",
        *_rates(time),
        _stamp(results, time[0]),
        _stamp(results, next((event.time_s for event in results.events), time[0])),
        "BINARY32",
        f"{multiplier:g}",
        f"{_time_code(results)},{_time_code(results)}",
        "F,0",  # the clock is not a real one
    ]
    row = np.dtype([("number", "<u4"), ("stamp", "<u4"), ("values", "<i4", (len(names),))])
    data_path = path.with_suffix(".DAT" if path.suffix.isupper() else ".dat")
    with replacing(path) as header_draft, replacing(data_path) as data_draft, data_draft.open("wb") as data:
        header_draft.write_text("\n".join(header) + "\n", encoding="utf-8", newline="\r\n")
        written = 0
        for time_s, values in results.blocks(globs):
            rows = np.empty(len(time_s), row)
            rows["number"] = written + 1 + np.arange(len(rows))
            rows["stamp"] = np.rint((time_s - time[0]) * 1e6 / multiplier)
            counts = np.rint((values - middle) / step).clip(-_FULL_SCALE, _FULL_SCALE)
            rows["values"] = np.where(np.isfinite(values), counts, _MISSING)
            data.write(rows.tobytes())
            written += len(rows)


def _scales(results: ResultFile, globs: str | Sequence[str] | None, waves: Flags) -> tuple[Reals, Reals]:
    """The middle of each channel's range, which is 0 for a wave, and what one count is worth."""
    low, high = np.full(len(waves), np.inf), np.full(len(waves), -np.inf)
    for _, values in results.blocks(globs):
        known = np.isfinite(values)
        low = np.minimum(low, values.min(axis=0, where=known, initial=np.inf))
        high = np.maximum(high, values.max(axis=0, where=known, initial=-np.inf))
    low, high = np.nan_to_num(low, posinf=0), np.nan_to_num(high, neginf=0)
    low, high = np.where(waves, np.minimum(low, -high), low), np.where(waves, np.maximum(high, -low), high)
    return (low + high) / 2, np.where(high > low, (high - low) / (2 * _FULL_SCALE), 1.0)


def _phase_and_circuit(channel: str) -> str:
    """By these two fields, viewers put waves together in three-phase sets."""
    if not is_wave(channel):
        return ","
    parts = re.fullmatch(r"(.+)\.(?:(\d+)\.v|i(\d))_inst_\w+", channel)
    circuit, node = (parts[1], parts[2] or parts[3]) if parts else (channel.rpartition(".")[0], "")
    return f"{_PHASES.get(node, '')},{_field(circuit)[:64]}"


def _rates(time: Reals) -> list[str]:
    """One rate where sampling is even; otherwise none, and readers go by the stamps."""
    steps_s = np.diff(time)
    if steps_s.size and np.ptp(steps_s) < 1e-6 * steps_s[0]:
        return ["1", f"{steps_s.size / (time[-1] - time[0]):.15g},{time.size}"]
    return ["0", f"0,{time.size}"]


def _stamp(results: ResultFile, time_s: float) -> str:
    calendar = replace(results._calendar, day=results._calendar.day or _DAY)
    return f"{calendar.start + timedelta(seconds=float(time_s)):%d/%m/%Y,%H:%M:%S.%f}"


def _time_code(results: ResultFile) -> str:
    """The offset of the stamps from UTC, as in -3 or +5h30."""
    calendar = results._calendar
    offset = calendar.start.strftime("%z") if calendar.day and calendar.zone else "+0000"
    return "0" if offset == "+0000" else f"{offset[0]}{int(offset[1:3])}h{offset[3:5]}".removesuffix("h00")


def _field(text: str) -> str:
    """The format has no quoting."""
    return re.sub(r"[\x00-\x1f]", " ", text).replace(",", ";")
