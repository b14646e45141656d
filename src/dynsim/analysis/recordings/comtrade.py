"""The samples of a COMTRADE record, in primary values and with each channel's skew taken out."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dynsim.analysis.recordings.comtrade_header import SAMPLE_TYPES, Header, read_header
from dynsim.analysis.recordings.numeric_rows import checked_time, numeric_rows, split_lines
from dynsim.analysis.recordings.recording import Column, Recording, assembled
from dynsim.base.arrays import Flags, Reals
from dynsim.base.errors import InputError, warn
from dynsim.base.files.cells import Line
from dynsim.base.files.text import decode, find_path, read_bytes, read_text

_COMBINED = re.compile(
    rb"(?is)--- *file type: *CFG *---\s*(?P<header>.*?)(?=--- *file type)"
    rb".*?--- *file type: *DAT *(?:ASCII[^-]*|\w+ *(?:: *(?P<size>\d+))? *)---\r?\n(?P<samples>.*)"
)
_NO_STAMP = 0xFFFFFFFF


class Samples(NamedTuple):
    numbers: Reals
    stamps: Reals
    counts: Reals  # a column for each analog channel; NaN where the record marks a value as missing
    statuses: Reals
    lines: list[Line] | None = None


def read_comtrade(path: Path, data: Path | None = None) -> Recording:
    """Time counts from the first sample."""
    if path.suffix.lower() == ".cff":
        whole = read_bytes(path)
        if not (parts := _COMBINED.search(whole)):
            raise InputError(f"{path}: not a valid COMTRADE record: it lacks a CFG or a DAT part.")
        header_line, first_line = (whole.count(b"\n", 0, parts.start(p)) + 1 for p in ("header", "samples"))
        header = read_header(path, decode(parts["header"]), header_line)
        data, raw = path, parts["samples"][: int(parts["size"]) if parts["size"] else None]
    else:
        header = read_header(path, read_text(path))
        data = data or find_path(f"{path.stem}.dat", path.parent)
        if not data.is_file():
            raise InputError(
                f"{path}: its samples belong in {data.name}, which is missing. Put it beside it."
            )
        raw, first_line = read_bytes(data), 1
    is_text = header.sample_type == "ASCII"
    samples = _text_samples(data, raw, header, first_line) if is_text else _binary_samples(data, raw, header)
    time = checked_time(data, _times_s(header, samples), samples.lines)
    columns = []
    for channel, counts in zip(header.analogs, samples.counts.T, strict=True):
        values = channel.gain * counts + channel.offset
        values = np.interp(time, time + channel.skew_s, values) if channel.skew_s else values
        columns.append(Column(channel.name, channel.unit, values))
    columns += (
        Column(name, "", bits) for name, bits in zip(header.statuses, samples.statuses.T, strict=True)
    )
    return assembled(path, time, columns, header.frequency_hz)


def _last_samples(header: Header, found: int) -> list[int]:
    """Of each rate. Some recorders give how many samples it has, in place of its last one."""
    lasts = [last for _, last in header.rates]
    return np.cumsum(lasts).tolist() if lasts and lasts[-1] != found == sum(lasts) else lasts


def _sample_count(path: Path, where: str, header: Header, found: int) -> int:
    stated = (_last_samples(header, found) or [0])[-1]
    if found < max(stated, 1):
        raise InputError(
            f"{path}, {where}: the data end after {found:,} of the header's {stated:,} samples. "
            "The file may be cut short: copy it again."
        )
    if 0 < stated < found:
        warn(f"{path}: it holds {found:,} samples. Only the first {stated:,} are read, as the header says.")
    return stated or found


def _text_samples(path: Path, raw: bytes, header: Header, first_line: int) -> Samples:
    text = decode(raw)
    lines = split_lines(path, text, ",", first_line)
    lines = lines[: _sample_count(path, f"line {lines[-1].number if lines else 1}", header, len(lines))]
    analog_count, texts = len(header.analogs), text.split("\n")
    width = 2 + analog_count + len(header.statuses)
    for cells, number in lines:  # the commas tell empty fields from a line that is cut short
        cells += [""] * (min(texts[number - first_line].count(",") + 1, width) - len(cells))
    rows = numeric_rows(path, lines, width)
    counts = rows[:, 2 : 2 + analog_count]
    mark = 999_999 if header.revision == 1991 else 99_999
    # The revision of 2013 leaves the field empty, but some recorders keep the old mark, beyond their range.
    has_mark = np.array([header.revision < 2013 or one.highest_count < mark for one in header.analogs], bool)
    counts[(counts == mark) & has_mark] = np.nan
    return Samples(rows[:, 0], rows[:, 1], counts, rows[:, 2 + analog_count :], lines)


def _binary_samples(path: Path, raw: bytes, header: Header) -> Samples:
    kind, status_count = np.dtype(SAMPLE_TYPES[header.sample_type]), len(header.statuses)
    layout = np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("counts", kind, (len(header.analogs),)),
            ("bits", "u1", (2 * -(-status_count // 16),)),
        ]
    )
    rows = np.frombuffer(raw, layout, len(raw) // layout.itemsize)
    rows = rows[rows["number"] != 0x1A1A1A1A]  # the padding at the end of a file
    if len(rows) > 1 and np.median(np.diff(rows["number"].astype(float))) not in (0, 1):
        raise InputError(
            f"{path}, byte {layout.itemsize}: the samples are not {layout.itemsize} bytes each, as the "
            f"header's channels and its type {header.sample_type} say. Copy both files from one record."
        )
    rows = rows[: _sample_count(path, f"byte {len(raw):,}", header, len(rows))]
    with np.errstate(invalid="ignore"):
        counts = rows["counts"].astype(float)
    if kind.kind == "f":
        counts[~(abs(counts) < np.finfo(kind).max)] = np.nan
    elif header.revision > 1991 or kind.itemsize > 2:
        counts[counts == np.iinfo(kind).min] = np.nan
    else:
        for column in counts.T:
            column[_marked_in_1991(column)] = np.nan
    stamps = np.where(rows["stamp"] == _NO_STAMP, np.nan, rows["stamp"])
    stamps[1:] += 2.0**32 * np.cumsum(np.diff(stamps) < -(2.0**31))
    bits = np.unpackbits(rows["bits"], axis=1, bitorder="little")[:, :status_count]
    return Samples(rows["number"].astype(float), stamps, counts, bits.astype(float))


def _marked_in_1991(counts: Reals) -> Flags:
    """The mark FFFF is also the count −1. It is a count where the samples on both sides lead near to it."""
    marked = counts == -1
    if marked.all():
        return marked
    places = np.arange(len(counts))
    bridged = np.interp(places, places[~marked], counts[~marked])
    return marked & (abs(bridged) > 8 + 0.05 * abs(counts).max())


def _times_s(header: Header, samples: Samples) -> Reals:
    stamped_s = (samples.stamps - samples.stamps[0]) * header.stamp_s
    rates_hz = np.array([rate_hz for rate_hz, _ in header.rates])
    if not rates_hz.size or not rates_hz.all():
        return stamped_s
    # Sample numbers show where some were dropped, unless they are not filled in or start again.
    numbers, count = samples.numbers, len(samples.numbers)
    places = numbers - numbers[0] if (np.diff(numbers) > 0).all() else np.arange(count, dtype=float)
    if len(rates_hz) == 1:
        return places / rates_hz[0]
    spans = np.searchsorted(_last_samples(header, count), np.arange(2, count + 1))
    rated_s = np.append(0.0, np.cumsum(np.diff(places) / rates_hz[np.minimum(spans, len(rates_hz) - 1)]))
    # Recorders differ in which rate holds across a change. Stamps that agree otherwise settle it.
    agree = (abs(stamped_s - rated_s) < (1 / rates_hz).sum()).all() and (np.diff(stamped_s) > 0).all()
    return stamped_s if agree else rated_s
