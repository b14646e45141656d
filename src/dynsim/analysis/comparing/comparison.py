"""A result against a reference, channel by channel."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsim.analysis.comparing.angles import angle_notes
from dynsim.analysis.comparing.channel_errors import ChannelErrors, Step
from dynsim.analysis.comparing.matching import Match, check_tolerances, matches, tolerance
from dynsim.analysis.comparing.ratings import device_ratings
from dynsim.analysis.comparing.sampling import Resampling, interval_s, is_blanked, wrapped
from dynsim.analysis.comparing.steps import step_response
from dynsim.analysis.comparing.waves import wave_notes
from dynsim.analysis.recordings import ChannelMap, Recording, read_recording, recording_of
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing
from dynsim.base.notebook.tables import as_html, columns_of
from dynsim.base.times import SAME_TIME_S, spoken
from dynsim.results import Results, open_results
from dynsim.results.export.files import write_json
from dynsim.results.storage.channels import is_wave

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STEPS = 20
_LEAST_STEP_IN_TOLERANCES = 5


@dataclass(frozen=True)
class Comparison:
    """The errors of a result against a reference. The object is true if the comparison passed.

    Attributes:
        result: The path of the result.
        reference: The path or name of the reference.
        time: The times that were compared, in seconds from the start of the run.
        channels: The errors of each channel. An entry has `passed`, `largest_error`, its time `at_s`,
            `rms_error`, `tolerance`, `units`, and the compared samples `simulated` and `expected`.
        events_s: The times of the run's events, in seconds.
        shortfall: A message if the run ended early, before the reference does, and otherwise empty. Such a
            run fails the comparison whatever its errors are.
        notes: Remarks on the comparison, such as the channels that were not matched.
        blanked_s: The times that were left out because they are near an event, in seconds.
    """

    result: str
    reference: str
    time: Reals = field(repr=False)
    channels: dict[str, ChannelErrors] = field(repr=False)
    events_s: Reals = field(repr=False)
    shortfall: str
    notes: list[str]
    blanked_s: Reals = field(default_factory=lambda: np.empty(0), repr=False)

    @property
    def passed(self) -> bool:
        """Whether every channel is within its tolerance, and the run did not end too early."""
        return not self.shortfall and all(errors.passed for errors in self.channels.values())

    def __bool__(self) -> bool:
        return self.passed

    def worst_first(self) -> list[str]:
        """Return the names of the channels, by falling ratio of the largest error to the tolerance."""
        return sorted(self.channels, key=lambda name: -self.channels[name].severity)

    def worst_by_signal(self) -> dict[str, str]:
        """Return the name of the worst channel for each signal, such as `p_kw`, with the worst first."""
        worst: dict[str, str] = {}
        for name in self.worst_first():
            worst.setdefault(name.rpartition(".")[2], name)
        return worst

    def to_dict(self) -> dict[str, Any]:
        """Return the verdict and the errors as a dictionary, without the samples. NaN becomes `None`."""
        channels = {
            name: {"passed": errors.passed}
            | {key: _plain(value) for key, value in vars(errors).items() if not isinstance(value, np.ndarray)}
            for name, errors in self.channels.items()
        }
        span = {"samples": len(self.time), "from_s": float(self.time[0]), "to_s": float(self.time[-1])}
        texts = {key: getattr(self, key) for key in ("passed", "result", "reference", "shortfall", "notes")}
        return texts | span | {"channels": channels}

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the dictionary of `to_dict` to a JSON file."""
        write_json(Path(path), self.to_dict())

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw up to six of the worst channels, each with its reference, tolerance band and error.

        The figure is returned. It is also saved if `out` names a PNG, SVG or PDF file.
        """
        from dynsim.analysis.comparing.figure import MOST_ROWS, draw_comparison

        names = self.worst_first()
        names = names if len(names) <= MOST_ROWS else list(self.worst_by_signal().values())[:MOST_ROWS]
        shown = {name: self.channels[name] for name in names}
        title = f"{Path(self.result).name} against {Path(self.reference).name}"
        return draw_comparison(
            title, self.time, shown, self.events_s, self.blanked_s, Path(out) if out else None
        )

    def _repr_html_(self) -> str:
        within = sum(one.passed for one in self.channels.values())
        verdict = "Passed" if self else "FAILED"
        verdict += f": {within:,} of {len(self.channels):,} channels within tolerance"
        keys = ("largest_error", "at_s", "rms_error", "tolerance", "units", "missing", "passed")
        rows = {name: {key: getattr(self.channels[name], key) for key in keys} for name in self.worst_first()}
        lines = filter(None, [verdict, self.shortfall, *self.notes])
        return as_html(f"{self.result} against {self.reference}", lines, columns_of("channel", rows))


def compare(
    results: Results | str | os.PathLike[str],
    reference: Recording | Results | str | os.PathLike[str],
    *,
    channels: str | Sequence[str] | None = None,
    mapping: ChannelMap | None = None,
    tolerances: Mapping[str, float | str] | None = None,
    offset_s: float = 0.0,
    blank_s: float = 0.0,
    from_s: float = -math.inf,
    to_s: float = math.inf,
    skip_missing: bool = False,
    angle_offset_deg: float = 0.0,
) -> Comparison:
    """Compare a result with a recording or with another result, channel by channel.

    Args:
        results: The result, or the path of its file.
        reference: A recording, another result, or the path of a file that `read_recording` reads.
        channels: Names or globs of the result's channels to compare. By default, all that both have.
        mapping: For a channel of the result, its name in the reference, or a pair of that name and a factor
            for the reference's values. Other channels are matched by name.
        tolerances: The tolerance for a signal, a channel or a glob. It is a number in the channel's unit, or
            a text such as `"2%"` for a percentage of the reference's largest magnitude.
        offset_s: The time that is added to the reference's times, in seconds.
        blank_s: The time that is left out on each side of every event, in seconds.
        from_s: The start of the compared interval, in seconds from the start of the run.
        to_s: The end of that interval.
        skip_missing: Whether to leave out the samples that the reference lacks. Otherwise a missing sample
            fails its channel.
        angle_offset_deg: The angle that is added to the reference's angles, in degrees.

    Raises:
        InputError: A file cannot be read, or the two have no channel or no time in common.
    """
    globs = [channels] if isinstance(channels, str) else list(channels or ())
    if not isinstance(reference, Recording):
        reference = recording_of(reference) if isinstance(reference, Results) else read_recording(reference)
    if not (math.isfinite(offset_s + angle_offset_deg) and blank_s >= 0):
        raise InputError(f"{reference.origin}: the offset must be finite, and the blanking 0 or more.")
    reference = replace(reference, time=reference.time + offset_s)
    with nullcontext(results) if isinstance(results, Results) else open_results(Path(results)) as run:
        pairs = matches(run, reference, mapping or {}, globs)
        check_tolerances(tolerances or {}, (pair.channel for pair in pairs), reference.origin)
        events_s = np.unique([event.time_s for event in run.events])
        time, notes = _shared_times(run, reference, from_s, to_s)
        blanked = is_blanked(time, events_s, blank_s)
        time, blanked_s = time[~blanked], time[blanked]
        if not time.size:
            raise InputError(f"{reference.origin}: blanking {blank_s:g} s leaves no sample. Shorten it.")
        # A wave moves too fast to be held beside an event.
        resamplings = {
            wave: [
                Resampling(side.time, time, events_s[:0] if wave else events_s) for side in (run, reference)
            ]
            for wave in {is_wave(pair.channel) for pair in pairs}
        }
        errors, ratings = {}, device_ratings(run)
        for pair in pairs:
            units, (ours, theirs) = run.units(pair.channel), resamplings[is_wave(pair.channel)]
            period = 360.0 if pair.channel.endswith("_deg") else None
            simulated = ours(run[pair.channel], period)
            expected = theirs(pair.scale * reference.channels[pair.reference], period)
            if period:
                expected = expected + angle_offset_deg
                simulated = expected + wrapped(simulated - expected, period)
            allowed = tolerance(run, pair.channel, expected, tolerances or {}, ratings)
            errors[pair.channel] = _errors(
                pair, units, allowed, time, simulated, expected, events_s, skip_missing
            )
        used = {pair.reference for pair in pairs}
        if not globs and (unused := [name for name in reference.channels if name not in used]):
            notes.append(f"The result has nothing for the reference's {listing(unused)}.")
        notes += angle_notes(errors, angle_offset_deg)
        notes += wave_notes(
            errors, time, (run.time, reference.time), run.details.get("frequency_hz"), offset_s
        )
        shortfall = _shortfall(run, reference, to_s)
        return Comparison(
            str(run.path), reference.origin, time, errors, events_s, shortfall, notes, blanked_s
        )


def _shared_times(run: Results, reference: Recording, from_s: float, to_s: float) -> tuple[Reals, list[str]]:
    """Those of the side that is sampled less often, since interpolating it would invent errors."""
    for origin, time in ((run.path, run.time), (reference.origin, reference.time)):
        if not time.size:
            raise InputError(f"{origin}: it holds no samples. Run or record it again.")
    first_s = max(run.time[0], reference.time[0], from_s) - SAME_TIME_S
    last_s = min(run.time[-1], reference.time[-1], to_s) + SAME_TIME_S
    ours, theirs = (time[(time >= first_s) & (time <= last_s)] for time in (run.time, reference.time))
    notes = []
    time = theirs
    if ours.size and (not theirs.size or interval_s(ours) > 1.01 * interval_s(theirs) > 0):
        time = ours
        notes.append(
            f"The result's times are used: it has {ours.size:,} samples to the reference's {theirs.size:,}."
        )
    if not time.size:
        raise InputError(
            f"{run.path} ({run.time[0]:g} to {run.time[-1]:g} s) and {reference.origin} "
            f"({reference.time[0]:g} to {reference.time[-1]:g} s) share no time. "
            "Shift the reference with --offset, or widen --from and --to."
        )
    outside = ((reference.time >= from_s) & (reference.time <= to_s)).sum() - theirs.size
    if outside > 0:
        notes.append(f"{outside:,} of the reference's samples lie outside the run.")
    return time, notes


def _shortfall(run: Results, reference: Recording, to_s: float) -> str:
    """A run that was meant to be short is judged on what it has. One that ended early is not."""
    wanted_s = reference.time[reference.time <= to_s].max(initial=-np.inf)
    slack_s = min(interval_s(run.time), interval_s(reference.time)) / 2 + SAME_TIME_S
    if run.status == "complete" or wanted_s <= run.time[-1] + slack_s:
        return ""
    return (
        f"The run is {run.status!r} and ends at {spoken(run.time[-1])}, "
        f"but the reference goes on to {spoken(wanted_s)}."
    )


def _errors(
    pair: Match,
    units: str,
    allowed: float,
    time: Reals,
    simulated: Reals,
    expected: Reals,
    events_s: Reals,
    skip_missing: bool,
) -> ChannelErrors:
    known = np.isfinite(simulated) & np.isfinite(expected)
    error = np.full(len(time), np.nan)
    error[known] = abs(simulated[known] - expected[known])
    judged = np.isfinite(expected) if skip_missing and known.any() else np.full(len(time), True)
    worst = np.argmax(error[judged])  # the first NaN, if there is one
    steps = _steps(time, simulated, expected, events_s, _LEAST_STEP_IN_TOLERANCES * allowed)
    return ChannelErrors(
        reference=pair.reference,
        scale=pair.scale,
        units=units,
        tolerance=allowed,
        largest_error=float(error[judged][worst]),
        at_s=float(time[judged][worst]),
        rms_error=float(np.sqrt(np.mean(error[judged] ** 2))),
        missing=int((~known).sum()),
        steps=[] if is_wave(pair.channel) else list(steps),
        simulated=simulated,
        expected=expected,
    )


def _steps(time: Reals, simulated: Reals, expected: Reals, events_s: Reals, least: float) -> Iterator[Step]:
    """From each event to the next."""
    starts = np.searchsorted(time, events_s[: _MOST_STEPS + 1] - SAME_TIME_S)
    for at_s, start, end in zip(events_s[:_MOST_STEPS], starts, [*starts[1:], len(time)], strict=False):
        if start > 0:
            ours, theirs = (
                step_response(time[start:end] - at_s, values[start:end], values[start - 1], least)
                for values in (simulated, expected)
            )
            if ours or theirs:
                yield Step(float(at_s), ours, theirs)


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [asdict(step) for step in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
