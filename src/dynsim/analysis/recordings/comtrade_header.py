"""The configuration of a COMTRADE record, in the revisions of 1991, 1999 and 2013."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dynsim.analysis.recordings.numeric_rows import is_float
from dynsim.base.errors import InputError

SAMPLE_TYPES = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_ANALOG_FIELDS = 13


class Analog(NamedTuple):
    name: str
    unit: str
    gain: float  # from counts to primary values
    offset: float
    skew_s: float
    highest_count: float


@dataclass(frozen=True)
class Header:
    revision: int
    analogs: list[Analog]
    statuses: list[str]
    frequency_hz: float | None
    rates: list[tuple[float, int]]  # in Hz, each with its last sample; at 0 Hz the time stamps count
    sample_type: str
    stamp_s: float


class _Lines:
    """Takes the lines in turn, and names the present one in a message."""

    def __init__(self, path: Path, text: str, first_line: int) -> None:
        self._path, self._first_line = path, first_line
        self._lines = text.replace("\x1a", "").replace("\0", "").rstrip().split("\n")
        self._taken = 0

    def ahead(self) -> str:
        return next((line for line in self._lines[self._taken :] if line.strip()), "")

    def take(self, what: str, fewest: int = 1) -> list[str]:
        """Empty lines are passed over."""
        while self._taken < len(self._lines):
            self._taken += 1
            if line := self._lines[self._taken - 1].strip():
                fields = [field.strip() for field in line.split(",")]
                if len(fields) < fewest:
                    raise self.error(f"{what} is expected, not {line[:40]!r}")
                return fields
        raise self.error(f"it ends before {what}")

    def number(self, text: str, what: str, default: float | None = None) -> float:
        if not text and default is not None:
            return default
        if not is_float(text) or not math.isfinite(float(text)):
            raise self.error(f"{what} is {text[:40]!r}, not a number")
        return float(text)

    def count(self, text: str, what: str) -> int:
        if (value := self.number(text, what)) < 0 or value % 1:
            raise self.error(f"{what} is {text!r}, not a whole number from 0 up")
        return int(value)

    def error(self, cause: str) -> InputError:
        return InputError(
            f"{self._path}, line {self._first_line + self._taken - 1}: not a valid COMTRADE record: {cause}. "
            "Correct the line, or export the record again."
        )


def read_header(path: Path, text: str, first_line: int = 1) -> Header:
    lines = _Lines(path, text, first_line)
    station = lines.take("the station's name")
    year = int(station[-1]) if len(station) > 2 and re.fullmatch("[0-9]{4}", station[-1]) else 1991
    counts = lines.take("the number of channels, as in 8,4A,4D", 2)
    by_kind = {field[-1:].upper(): field[:-1] for field in counts[1:]}
    analog_count, status_count = (lines.count(by_kind.get(kind, "0"), "a count of channels") for kind in "AD")
    if not analog_count + status_count:
        raise lines.error("the number of channels is expected, as in 8,4A,4D")
    analogs = [_analog(lines, k + 1) for k in range(analog_count)]
    statuses = [lines.take(f"status channel {k + 1}", 2)[1] or f"D{k + 1}" for k in range(status_count)]

    # The line of the frequency may be empty: then one lone number comes before the rates, and not two.
    first = lines.take("the line frequency")
    if any(first[1:]):
        raise lines.error("the line frequency is expected, so the number of channels may be wrong")
    frequency_hz = lines.number(first[0], "the line frequency")
    if any(field.strip() for field in lines.ahead().split(",")[1:]):
        frequency_hz, rate_count = 0.0, lines.count(first[0], "the number of sampling rates")
    else:
        rate_count = lines.count(lines.take("the number of sampling rates")[0], "the number of rates")
    rates = [_rate(lines) for _ in range(max(rate_count, 1)) if rate_count or ":" not in lines.ahead()]

    # The dates are not needed, so they may be written in any way. Their digits give the stamps' unit.
    start = ",".join(lines.take("the time of the first sample"))
    lines.take("the time of the trigger")
    sample_type = lines.take("the type of the data file")[0].upper()
    if sample_type not in SAMPLE_TYPES:
        raise lines.error(f"the type of the data file is {sample_type!r}, not {', '.join(SAMPLE_TYPES)}")
    written = lines.take("the time multiplier")[0] if is_float(lines.ahead().partition(",")[0]) else ""
    stamp_s = (lines.number(written, "the time multiplier", 1.0) or 1.0) * (
        1e-9 if re.search(r":\d+\.\d{7,}", start) else 1e-6
    )
    revision = 1991 if year < 1997 else 1999 if year < 2013 else 2013
    return Header(revision, analogs, statuses, frequency_hz or None, rates, sample_type, stamp_s)


def _analog(lines: _Lines, place: int) -> Analog:
    fields = lines.take(f"analog channel {place}", 7)
    while not fields[-1]:
        fields.pop()
    if (extra := len(fields) - _ANALOG_FIELDS) > 0 and fields[-1].upper() in ("P", "S"):  # a name with commas
        fields[1 : 2 + extra] = [",".join(fields[1 : 2 + extra])]
    fields += [""] * _ANALOG_FIELDS
    _, name, _, _, unit, gain, offset, skew_us, _, highest, primary, secondary, side = fields[:_ANALOG_FIELDS]
    ratio = 1.0
    if side.upper() == "S":
        sides = lines.number(primary, "the primary", 0.0), lines.number(secondary, "the secondary", 0.0)
        ratio = sides[0] / sides[1] if all(sides) else 1.0
    return Analog(
        name or f"A{place}",
        unit,
        ratio * lines.number(gain, "the multiplier"),
        ratio * lines.number(offset, "the offset", 0.0),
        1e-6 * lines.number(skew_us, "the skew", 0.0),
        float(highest) if is_float(highest) else math.inf,
    )


def _rate(lines: _Lines) -> tuple[float, int]:
    rate, last = lines.take("a sampling rate and its last sample", 2)[:2]
    if (rate_hz := lines.number(rate, "the sampling rate", 0.0)) < 0:
        raise lines.error("the sampling rate is negative")
    return rate_hz, lines.count(last, "the last sample")
