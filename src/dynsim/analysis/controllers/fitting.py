"""Fitting keys to a recording, on a play-in or on a whole case."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dynsim.analysis.comparing.sampling import is_blanked
from dynsim.analysis.controllers.adequacy import is_explained, varies
from dynsim.analysis.controllers.estimation import Estimate, estimate
from dynsim.analysis.controllers.playin import Experiment, Recorded, chosen, played_in, prepared
from dynsim.analysis.controllers.response import Response, with_blanks
from dynsim.analysis.controllers.rig import Device, is_case, rig_of, whole_key
from dynsim.analysis.controllers.unknowns import Guess, Unknown, unknown
from dynsim.analysis.controllers.waves import lags_s, sampling_interval
from dynsim.analysis.recordings import ChannelMap, Recording
from dynsim.base.arrays import Flags, Reals
from dynsim.base.errors import DynsimError, DynsimWarning, InputError, listing, suggestion, warn
from dynsim.base.notebook.tables import as_html, columns_of
from dynsim.case.case import Case, load_case
from dynsim.case.scenario import resolve
from dynsim.results.export.files import write_json

TOLERANCE_PU = 1e-9  # the usual one would show as noise in the sensitivities
RESOLUTION = 1e-6  # of a channel's size
VAGUE = 0.5  # a standard error, as a share of the value
PERSISTENT = 0.9


@dataclass(frozen=True)
class Fit:
    """The fitted parameters, with their standard errors and correlations.

    Attributes:
        values: The fitted value of each key, in the key's unit.
        standard_errors: The standard error of each value. It is infinite for a key that has no effect.
        starts: The initial value of each key.
        correlation: The correlation matrix of the fitted values, in the order of `values`.
        warnings: The reasons to doubt the fit, if there are any.
        converged: Whether the search ended at a minimum, and the model explains at least one channel.
        runs: The number of simulations that the fit took.
        response: The response with the fitted values, together with the recorded response.
    """

    values: dict[str, float]
    standard_errors: dict[str, float]
    starts: dict[str, float]
    correlation: Reals
    warnings: list[str]
    converged: bool
    runs: int
    response: Response = field(repr=False)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its remaining errors to a JSON file. An infinite value becomes `null`."""
        figures = vars(self) | {"errors": self.response.errors}
        del figures["response"]
        write_json(Path(path), figures)

    def _repr_html_(self) -> str:
        ending = f"{'Converged' if self.converged else 'Not converged'} after {self.runs:,} runs."
        rows = {
            key: {"start": self.starts[key], "fitted": value, "standard_error": self.standard_errors[key]}
            for key, value in self.values.items()
        }
        errors = columns_of("channel", self.response.errors)
        return as_html("Fit", [ending, *self.warnings], columns_of("key", rows), errors)


def fit(
    subject: Case | Device,
    recording: Recorded,
    vary: str | Sequence[str] | Mapping[str, Guess],
    *,
    mapping: ChannelMap | None = None,
    channels: str | Sequence[str] | None = None,
    instantaneous: bool = False,
    pairs: Mapping[str, str] | None = None,
    settings: Mapping[str, Any] | None = None,
    nominal_hz: float | None = None,
    allow_code: bool = False,
    blank_s: float = 0.0,
) -> Fit:
    """Estimate parameters by least squares, so that the simulation matches a recording.

    The search finds the nearest local minimum. The arguments that are not listed here are those of `playin`.

    Args:
        subject: A case, which is simulated as a whole, or a device as for `bench`, which is driven by the
            recorded voltage.
        recording: A recording, a result, or the path of either.
        vary: The keys to fit, such as `kp_q` of a device, `fleet.kp_q` of a case, or
            `controller.parameters.kp` of either. A dictionary gives each key its initial value, or a tuple
            `(start, low, high)` with its bounds.
        blank_s: The time in seconds that is left out on each side of an event, and of a sudden change of the
            played-in voltage.

    Raises:
        InputError: A key cannot be fitted, or the recording has no matching channel or too few samples.
    """
    if not blank_s >= 0:
        raise InputError("the blanking must be 0 or more.")
    read = prepared(recording, mapping or {}, instantaneous, pairs, nominal_hz)
    if is_case(subject):
        case = subject.copy() if isinstance(subject, Case) else load_case(str(subject))
        case.allow_code |= allow_code
        for key, value in (settings or {}).items():
            case.set(key, value)
        experiment = _whole(case, read, list(mapping or ()), channels, instantaneous)
    else:
        rig = rig_of(subject, settings, nominal_hz or read.frequency_hz, allow_code)  # type: ignore[arg-type]
        experiment = played_in(rig, read, mapping or {}, channels)
    experiment.case.run.setdefault("tolerance_pu", TOLERANCE_PU)
    guesses = vary if isinstance(vary, Mapping) else dict.fromkeys([vary] if isinstance(vary, str) else vary)
    if not guesses:
        raise InputError("say which keys to fit, as in --vary kp_q.")
    in_case = str if is_case(subject) else whole_key
    unknowns = {key: unknown(experiment.case, in_case(key), guess) for key, guess in guesses.items()}
    found = _fitted(experiment, unknowns, blank_s)
    for message in found.warnings:
        warn(message)
    return found


def _whole(case: Case, recording: Recording, mapped: list[str], globs: Any, centred: bool) -> Experiment:
    case.stops, case.compliance = [], None
    signals = sorted({name.rpartition(".")[2].casefold() for name in recording.channels})
    scenario = resolve(replace(case, record=case.record | {"channels": []}), also=signals)
    names = [channel for probe in scenario.recorded for channel in probe.channels]
    spelling = {name.casefold(): name for name in names}
    for name in (name for name in mapped if name.casefold() not in spelling):
        raise InputError(f"{case._origin}: there is no channel {name!r} to map. {suggestion(name, names)}")
    shared = {spelling[n.casefold()]: v for n, v in recording.channels.items() if n.casefold() in spelling}
    if not shared:
        raise InputError(
            f"{recording.origin}: none of {listing(recording.channels)} is a channel of {case._origin}. "
            "Name one, as in --map ev5.p_kw=COLUMN."
        )
    recorded = chosen(replace(recording, channels=shared), globs, 0.0, scenario.run.duration)
    case.record["channels"] = list(recorded.channels)
    if not scenario.run.is_slow:
        case.record["every"] = sampling_interval(case, recorded.channels)
    lags = lags_s(case, recorded.channels if centred else (), scenario.network.frequency_hz)
    case.run["duration"] = scenario.run.duration + max(lags.values(), default=0)
    return Experiment(case, recorded, 0.0, [], lags_s=lags)


def _fitted(experiment: Experiment, unknowns: dict[str, Unknown], blank_s: float) -> Fit:
    keys, *columns = zip(*unknowns.values(), strict=True)
    start, low, high = (np.array(column, float) for column in columns)
    recorded, runs = experiment.recorded.channels, 0

    def run(values: Reals) -> Response:
        nonlocal runs
        runs += 1
        return experiment.run(dict(zip(keys, values.tolist(), strict=True)))

    first = run(start)  # what is wrong here is the user's to mend, so it is not caught
    blanked = _blanked(experiment, first, blank_s)
    known = {name: np.isfinite(v + first.simulated.channels[name]) & ~blanked for name, v in recorded.items()}
    known = {name: rows for name, rows in known.items() if rows.any()}
    if (samples := sum(rows.sum() for rows in known.values())) <= len(keys):
        raise InputError(
            f"{experiment.recorded.origin}: {samples} samples are too few to fit {len(keys)} keys. "
            + ("Shorten the blanking." if blanked.any() else "Record for longer.")
        )

    def misfit(values: Reals) -> list[Reals] | None:
        try:
            simulated = run(values).simulated.channels
        except DynsimError:
            return None
        return [(simulated[name] - recorded[name])[rows] for name, rows in known.items()]

    sizes = np.array([max(abs(recorded[name][rows]).max(), 1.0) for name, rows in known.items()])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DynsimWarning)  # the first run has given them
        found = estimate(misfit, start, low, high, RESOLUTION * sizes)
        last = run(found.values)
    response = replace(
        last, simulated=with_blanks(last.simulated, blanked), recorded=with_blanks(last.recorded, blanked)
    )
    explained = _explained(found, response, dict(zip(known, 100 * RESOLUTION * sizes, strict=True)))

    def named(values: Reals) -> dict[str, float]:
        return dict(zip(unknowns, values.tolist(), strict=True))

    return Fit(
        values=named(found.values),
        standard_errors=named(found.standard_errors),
        starts=named(start),
        correlation=found.correlation,
        warnings=list(dict.fromkeys(_doubts(found, unknowns, explained))),
        converged=bool(found.converged) and any(explained.values()),
        runs=runs,
        response=response,
    )


def _blanked(experiment: Experiment, first: Response, blank_s: float) -> Flags:
    """By the first run's events, so that every trial is judged on the same samples."""
    events_s = np.unique([*experiment.changes_s, *(event.time_s for event in first.events)])
    blanked = is_blanked(experiment.recorded.time, events_s, blank_s)
    if blank_s and not blanked.any():
        warn("no sample is that near an event or a sudden change of the voltage, so none is blanked.")
    return blanked


def _explained(found: Estimate, response: Response, resolutions: dict[str, float]) -> dict[str, bool]:
    """Of the channels that the keys act on. A steady one counts only where none of them varies."""
    sides = {}
    for (name, resolution), moved in zip(resolutions.items(), found.moved, strict=True):
        recorded = response.recorded.channels[name]
        error = response.simulated.channels[name] - recorded
        if moved:
            sides[name] = recorded[np.isfinite(error)], error[np.isfinite(error)], resolution
    varying = {name: side for name, side in sides.items() if varies(side[0], side[2])}
    is_telling = bool(varying) or bool((found.standard_errors < VAGUE * abs(found.values)).any())
    return {name: is_telling and is_explained(*side) for name, side in (varying or sides).items()}


def _doubts(found: Estimate, unknowns: dict[str, Unknown], explained: dict[str, bool]) -> Iterator[str]:
    names = list(unknowns)
    if unexplained := [name for name in explained if not explained[name]]:
        yield (
            f"the fit explains nothing of {listing(unexplained)}. Check signs, units and times (power drawn "
            "is positive), or fit other keys."
        )
    if not found.converged:
        yield "the fit did not converge. Start nearer, or fit fewer keys."
    for group in found.confounded:
        yield (
            f"the recording cannot tell {' and '.join(names[k] for k in group)} apart: a change of one is "
            "made up for by the rest. Fix one, or record another disturbance or channel."
        )
    for k, (name, (_, start, low, high)) in enumerate(unknowns.items()):
        value, error = found.values[k], found.standard_errors[k]
        if error == math.inf:
            yield f"{name} has no effect on these channels, so it is not fitted."
        elif min(value - low, high - value) < 1e-4 * (abs(start) or 1):
            yield f"{name} ended at a bound, {value:.4g}, so its standard error does not hold."
        elif error > VAGUE * abs(value) and not any(k in group for group in found.confounded):
            yield f"the recording hardly determines {name}: {value:.3g} with a standard error of {error:.2g}."
    if found.persistence > PERSISTENT:
        yield (
            "what is left over is not noise: the model, or a key that was not fitted, differs from what was "
            "recorded. The values may be off by more than their standard errors."
        )
