"""Play-in: a recorded voltage drives a device's terminal."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dynsim.analysis.controllers.played_voltage import TERMINAL_CHANNELS, played_voltage, sudden_changes_s
from dynsim.analysis.controllers.response import Response, response_of
from dynsim.analysis.controllers.rig import Device, Rig, rig_of
from dynsim.analysis.controllers.unknowns import set_number
from dynsim.analysis.controllers.waves import in_phase, lags_s, sampling_interval
from dynsim.analysis.phasors import phasors
from dynsim.analysis.recordings import (
    ChannelMap,
    Recording,
    Source,
    channel_of,
    read_recording,
    recording_of,
    scaled_column,
)
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing, suggestion
from dynsim.case.case import Case
from dynsim.case.names import matching
from dynsim.case.outputs.channels import units_of
from dynsim.results import Results
from dynsim.results.storage.channels import is_wave
from dynsim.simulation.in_memory import run_in_memory

Recorded = str | os.PathLike[str] | Results | Recording
_POWERS = ("p_kw", "q_kvar", "i_a")


@dataclass(frozen=True)
class Experiment:
    """A case, and what it should give. The recording's time `zero_s` is the run's start."""

    case: Case
    recorded: Recording  # under the case's names
    zero_s: float
    played: list[str]
    changes_s: tuple[float, ...] = ()  # when the played voltage changes suddenly, on the recording's clock
    lags_s: dict[str, float] = field(default_factory=dict)  # by which simulated channels are late

    def run(self, settings: Mapping[str, float] | None = None) -> Response:
        case = self.case.copy()
        for key, value in (settings or {}).items():
            set_number(case, key, value)
        return response_of(run_in_memory(case), self.recorded, self.zero_s, self.played, self.lags_s)


def playin(
    device: Device,
    recording: Recorded,
    *,
    mapping: ChannelMap | None = None,
    channels: str | Sequence[str] | None = None,
    instantaneous: bool = False,
    pairs: Mapping[str, str] | None = None,
    settings: Mapping[str, Any] | None = None,
    nominal_hz: float | None = None,
    allow_code: bool = False,
) -> Response:
    """Drive a device's terminal with a recorded voltage, and compare its response with the recorded one.

    Args:
        device: The device, in any of the forms that `bench` accepts.
        recording: A recording, a result, or the path of either.
        mapping: For a channel, its column in the recording, or a pair of that column and a factor. An example
            is `{"terminal.v_volts": "U", "p_kw": ("P", -0.001)}`.
        channels: Names or globs of the signals to compare. By default, all that were recorded.
        instantaneous: Whether the recording holds waveforms, which are first converted by `phasors`.
        pairs: With `instantaneous`, the voltage of each current, as in `{"IA": "VA"}`.
        settings: Keys to change, of the device (`control`) or of the run (`run.step`).
        nominal_hz: The nominal frequency. By default it is that of the recording, or else that of the
            device's case, or else 60 Hz.
        allow_code: Whether the Python files and FMUs that the device names may be run.

    Raises:
        InputError: The recording has no terminal voltage, or no response of the device.
    """
    read = prepared(recording, mapping or {}, instantaneous, pairs, nominal_hz)
    rig = rig_of(device, settings, nominal_hz or read.frequency_hz, allow_code)
    return played_in(rig, read, mapping or {}, channels).run()


def prepared(
    source: Recorded,
    mapping: ChannelMap,
    instantaneous: bool,
    pairs: Mapping[str, str] | None,
    nominal_hz: float | None,
) -> Recording:
    """The recording as phasors in dynsim's units, with the mapped channels added under their new names."""
    if isinstance(source, Results):
        source = recording_of(source)
    recording = source if isinstance(source, Recording) else read_recording(source)
    if len(recording.time) < 2:
        raise InputError(f"{recording.origin}: it has under two samples. Record for longer.")
    if pairs and not instantaneous:
        raise InputError("--pair joins waves, so it needs --instantaneous. --map pairs channels.")
    raw, recording = recording, phasors(recording, nominal_hz, pairs) if instantaneous else recording
    taken = set(map(str.casefold, mapping))
    unmapped = [name for name in recording.channels if channel_of(name).casefold() not in taken]
    sources = {channel_of(name): name for name in unmapped} | dict(mapping)
    kept = np.searchsorted(raw.time, recording.time)
    channels = {
        name: _column(raw, name, one)[kept] if is_wave(name) else _column(recording, name, one)
        for name, one in sources.items()
    }
    return replace(recording, channels=channels)


def _column(recording: Recording, channel: str, source: Source) -> Reals:
    name, scale = scaled_column(recording, source, units_of(channel.rpartition(".")[2].casefold()))
    return scale * recording.channels[name]


def played_in(
    rig: Rig, recording: Recording, mapped: Collection[str], channels: str | Sequence[str] | None
) -> Experiment:
    # The device's own events keep their times, and so do its controllers' outages.
    is_timed = rig.home.events or any(one.get("outages") for one in rig.home.controllers)
    zero_s = 0.0 if is_timed else float(recording.time[0])
    signals = [signal for signal in rig.signals() if signal != "v_pu"]
    known = [*TERMINAL_CHANNELS, *signals, *(f"{rig.name}.{signal}" for signal in signals)]
    for name in mapped:
        if name.casefold() not in map(str.casefold, known):
            raise InputError(f"{recording.origin}: {name!r} cannot be mapped. {suggestion(name, known)}")
    supply, played = played_voltage(rig, recording, zero_s)

    columns = {name.casefold(): values for name, values in recording.channels.items() if name not in played}
    asked, responses = set(map(str.casefold, mapped)), {}
    for signal in signals:
        names = [f"{rig.name}.{signal}".casefold(), signal.casefold()]
        names.sort(key=lambda name: name not in asked)
        if signal == "f_hz" and signal not in asked:
            names.remove(signal)  # alone it is the terminal's
        if is_wave(signal):  # only on request, since it needs the voltage's angle
            names = [name for name in names if name in asked]
        if signal in _POWERS:
            alike = [name for name in columns if name.endswith(f".{signal}")]
            names += [f"total.{signal}", *alike * (len(alike) == 1)]
        if found := next((name for name in names if name in columns), None):
            responses[f"{rig.name}.{signal}"] = columns[found]
    if not responses:
        raise InputError(
            f"{recording.origin}: none of {listing(recording.channels)} is a response of {rig.name}. "
            "Name one, as in --map p_kw=COLUMN."
        )
    recorded = chosen(replace(recording, channels=responses), channels, zero_s, recording.time[-1])
    if any(map(is_wave, recorded.channels)):
        supply = in_phase(supply, recording, played, zero_s, rig.frequency_hz)
    lags = lags_s(rig.home, recorded.channels, rig.frequency_hz)
    case = rig.case(float(recording.time[-1] - zero_s) + max(lags.values(), default=0), supply)
    case.record = {"every": sampling_interval(case, recorded.channels), "channels": list(recorded.channels)}
    changes_s = tuple(zero_s + at_s for at_s in sudden_changes_s(supply, rig.frequency_hz))
    return Experiment(case, recorded, zero_s, played, changes_s, lags)


def chosen(recording: Recording, globs: str | Sequence[str] | None, from_s: float, to_s: float) -> Recording:
    """The channels that match, by their whole name or their signal, and have samples in that time."""
    rows = (recording.time >= from_s - 1e-9) & (recording.time <= to_s + 1e-9)
    there = {name: v[rows] for name, v in recording.channels.items() if np.isfinite(v[rows]).any()}
    if not there:
        raise InputError(
            f"{recording.origin}: it has no response from {from_s:g} to {to_s:g} s, the time of the run."
        )
    channels: dict[str, Reals] = {}
    for glob in [globs] if isinstance(globs, str) else globs or ["*"]:
        names = matching(glob, there)
        if not names:
            raise InputError(f"{recording.origin}: no response matches {glob!r}. {suggestion(glob, there)}")
        channels |= {name: there[name] for name in names}
    return replace(recording, time=recording.time[rows], channels=channels)
