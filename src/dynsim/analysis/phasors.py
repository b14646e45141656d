"""Instantaneous voltages and currents as phasors, powers and frequency, by a sliding one-cycle DFT.

The window is one cycle of the frequency that the wave really has. Harmonics and the wave's own negative
frequency then cancel off nominal frequency too.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.ndimage import median_filter

from dynsim.analysis.recordings import Recording
from dynsim.analysis.recordings.units import conversion
from dynsim.base.arrays import Flags, Phasors, Reals
from dynsim.base.errors import InputError, listing, suggestion

TURN = 2 * np.pi
_INITIALS = {"v": "V", "u": "V", "i": "A"}
_UNEVEN = 2.5  # the ratio of neighbouring intervals beyond which a spline may overshoot
_FEWEST_SAMPLES_A_CYCLE = 6
_LIVE_SHARE = 0.05  # of a channel's largest magnitude; under it there is no frequency to measure
_TRACKING_PASSES = 4
_MEDIAN_CYCLES = 7  # a phase jump disturbs two of them, and so does not move the window


def phasors(
    recording: Recording, frequency_hz: float | None = None, pairs: Mapping[str, str] | None = None
) -> Recording:
    """Convert recorded waveforms to fundamental-frequency phasors, by a sliding one-cycle DFT.

    In the returned recording, a voltage `VA` gives `VA.v_volts` (RMS), `VA.angle_deg` and `VA.f_hz`. A
    current `IA` gives `IA.i_a` and `IA.angle_deg`, and with its voltage also `IA.p_kw` and `IA.q_kvar`.
    Several such powers add up to `total.p_kw` and `total.q_kvar`. DC channels, and channels that are neither
    a voltage nor a current, keep their names and values.

    Each value has the time of the middle of its window, so half a cycle is lost at each end. Angles are
    unwrapped, and refer to a cosine of nominal frequency that has its peak at time 0.

    Args:
        recording: The instantaneous voltages and currents.
        frequency_hz: The nominal frequency. By default it is that of the file, or else 50 or 60 Hz, whichever
            is nearer to the measured frequency.
        pairs: The voltage of each current, as in `{"IA": "VA"}`. By default it is the voltage whose name
            differs only in the first letter, or the only voltage.

    Raises:
        InputError: The recording has no AC voltage or current, is shorter than 1.25 cycles, or has fewer than
            6 samples per cycle.
    """
    nominal_hz = frequency_hz or recording.frequency_hz
    volts, amperes = _measured_in(recording, "V"), _measured_in(recording, "A")
    if not volts and not amperes:
        raise InputError(
            f"{recording.origin}: none of {listing(recording.channels)} is a voltage or a current. "
            'Give the units in the headings, as in "Va (kV)" and "Ia (A)".'
        )
    _check_sampling(recording, nominal_hz or 50)
    # A variable-step solver logs times that differ only in their last digits. The later sample stays.
    distinct = np.append(np.diff(recording.time) > 1e-14 * np.ptp(recording.time), True)
    time = recording.time[distinct]
    rough = TURN * (nominal_hz or 55) * (time - time[0])
    volts, amperes = (
        _alternating(rough, {name: values[distinct] for name, values in some.items()})
        for some in (volts, amperes)
    )
    waves = volts | amperes
    if not waves:
        raise InputError(
            f"{recording.origin}: no voltage or current in it alternates. "
            "If the values are RMS already, use them as they are."
        )
    strongest = max((volts or amperes).values(), key=lambda wave: np.nansum(wave**2))
    tracked_hz = _tracked_hz(time, strongest, nominal_hz or 55)
    nominal_hz = nominal_hz or (50 if np.median(tracked_hz) < 55 else 60)
    carrier = _carrier(time, tracked_hz)
    whole = _whole(carrier)
    if whole.sum() < 2:
        raise InputError(f"{recording.origin}: it is shorter than a cycle of its wave. Record for longer.")
    middle_s, turning = time[whole], carrier[whole]
    found = {name: _sliding(carrier, wave) for name, wave in waves.items()}

    columns: dict[str, tuple[Reals, str]] = {}
    for name, phasor in found.items():
        phase = turning + _unwrapped(phasor)
        angle = phase - TURN * nominal_hz * middle_s
        first = next(iter(angle[np.isfinite(angle)]), 0.0)
        signal, unit = ("v_volts", "V") if name in volts else ("i_a", "A")
        columns[f"{name}.{signal}"] = np.abs(phasor), unit
        columns[f"{name}.angle_deg"] = np.degrees(angle - TURN * np.round(first / TURN)), "deg"
        if name in volts:
            columns[f"{name}.f_hz"] = _frequency_hz(middle_s, turning, phasor), "Hz"
    paired = _paired(recording.origin, list(volts), list(amperes), pairs)
    powers_kva = {
        current: found[voltage] * found[current].conj() / 1e3 for current, voltage in paired.items()
    }
    if len(powers_kva) > 1:
        powers_kva["total"] = np.sum(list(powers_kva.values()), axis=0)
    for name, power_kva in powers_kva.items():
        columns[f"{name}.p_kw"], columns[f"{name}.q_kvar"] = (power_kva.real, "kW"), (power_kva.imag, "kvar")
    for name, values in recording.channels.items():
        if name not in waves:
            columns.setdefault(name, (values[distinct][whole], recording.units.get(name, "")))
    return replace(
        recording,
        time=middle_s,
        channels={name: values for name, (values, _) in columns.items()},
        units={name: unit for name, (_, unit) in columns.items()},
        frequency_hz=nominal_hz,
    )


def _measured_in(recording: Recording, unit: str) -> dict[str, Reals]:
    """The voltages (`V`) or currents (`A`) in that unit: known by their own unit, or else their initial."""
    found = {}
    for name, values in recording.channels.items():
        stated = recording.units.get(name, "")
        own = stated or _INITIALS.get(name[:1].casefold(), "")
        scale = conversion("mA" if own == "MA" else own, unit)  # some recorders write only capitals
        if scale and (stated or not np.isin(values, (0, 1)).all()):  # else it is a status
            found[name] = values * scale
    return found


def _alternating(carrier: Reals, channels: dict[str, Reals]) -> dict[str, Reals]:
    """All but the DC channels: those whose mean over a cycle outweighs their fundamental."""

    def rms(values: Phasors) -> float:
        return float(np.sqrt(np.mean(abs(values) ** 2)))

    means, fundamentals, ripples = {}, {}, {}
    if _whole(carrier).sum() < 2:
        return channels
    for name, values in channels.items():
        known = np.isfinite(values)
        filled = np.interp(carrier, carrier[known], values[known]) if known.any() else 0 * carrier
        mean = _cycle_mean(carrier, filled)
        varying = filled - filled.mean()
        means[name], ripples[name] = rms(mean), rms(filled[_whole(carrier)] - mean)
        fundamentals[name] = np.sqrt(2) * rms(_cycle_mean(carrier, varying * np.exp(-1j * carrier)))

    def is_dc(name: str) -> bool:
        mean, fundamental = means[name], fundamentals[name]
        if "dc" in name.casefold():
            return mean >= fundamental
        is_dead_phase = mean <= _LIVE_SHARE * max(fundamentals.values())
        # A ramp has a fundamental too, but no ripple to match it.
        is_offset_wave = (
            abs(fundamental - ripples[name]) < fundamental / 5 and fundamental > _LIVE_SHARE * mean
        )
        return mean > 2 * fundamental and not is_dead_phase and not is_offset_wave

    return {name: values for name, values in channels.items() if not is_dc(name)}


def _paired(
    origin: str, volts: list[str], amperes: list[str], pairs: Mapping[str, str] | None
) -> dict[str, str]:
    if pairs is None:
        by_phase = {name[1:].casefold(): name for name in volts}
        only = volts[0] if len(volts) == 1 else None
        named = {
            current: by_phase[current[1:].casefold()]
            for current in amperes
            if current[1:].casefold() in by_phase
        }
        return named or (dict.fromkeys(amperes, only) if only else {})
    for names, known, kind in ((pairs.keys(), amperes, "current"), (pairs.values(), volts, "voltage")):
        for name in names:
            if name not in known:
                raise InputError(f"{origin}: there is no {kind} {name!r}. {suggestion(name, known)}")
    return dict(pairs)


def _check_sampling(recording: Recording, nominal_hz: float) -> None:
    time = recording.time
    if not 0 < nominal_hz < np.inf:
        raise InputError(f"{recording.origin}: {nominal_hz:g} Hz is no nominal frequency. Give 50 or 60.")
    if time.size < 2 or (time[-1] - time[0]) * nominal_hz < 1.25:
        raise InputError(f"{recording.origin}: a DFT needs over a cycle and a quarter. Record for longer.")
    if (samples := 1 / (np.median(np.diff(time)) * nominal_hz)) < _FEWEST_SAMPLES_A_CYCLE:
        raise InputError(
            f"{recording.origin}: {samples:.3g} samples a cycle are too few for a DFT, which needs "
            f"{_FEWEST_SAMPLES_A_CYCLE}. If the values are RMS already, use them as they are."
        )


def _carrier(time: Reals, frequency_hz: Reals) -> Reals:
    return TURN * cumulative_trapezoid(frequency_hz, time, initial=0)


def _whole(carrier: Reals) -> Flags:
    """The samples that have half a cycle on each side."""
    return (carrier >= carrier[0] + np.pi) & (carrier <= carrier[-1] - np.pi)


def _sliding(carrier: Reals, wave: Reals) -> Phasors:
    """The RMS phasor against the carrier's angle; NaN where the window lacks a sample."""
    missing = ~np.isfinite(wave)
    middle = carrier[_whole(carrier)]
    phasor = np.sqrt(2) * _cycle_mean(carrier, np.where(missing, 0, wave) * np.exp(-1j * carrier))
    holes = np.convolve(missing, np.ones(9))[4:-4] > 0  # the spline rings for a few samples round a hole
    holes[1:] |= np.diff(carrier) > TURN / 4
    holes[:-1] |= np.diff(carrier) > TURN / 4
    before, after = np.searchsorted(carrier[holes], [middle - np.pi, middle + np.pi])
    return np.where(after > before, np.nan, phasor)


def _cycle_mean(carrier: Reals, values: Reals | Phasors) -> Phasors:
    """Differences of one running integral give windows that need not hold a whole number of samples."""
    steps, middle = np.diff(carrier), carrier[_whole(carrier)]
    # A jump between two close samples, as at a switching, would throw a spline far out on both sides.
    is_even = (abs(np.diff(np.log(steps))) < np.log(_UNEVEN)).all()
    curve: Callable = CubicSpline if is_even else PchipInterpolator
    integral = curve(carrier, np.column_stack([values.real, values.imag])).antiderivative()
    return (integral(middle + np.pi) - integral(middle - np.pi)) @ [1, 1j] / TURN


def _unwrapped(phasor: Phasors) -> Reals:
    angle, known = np.angle(phasor), np.isfinite(phasor)
    angle[known] = np.unwrap(angle[known])
    return angle


def _frequency_hz(middle_s: Reals, carrier: Reals, phasor: Phasors) -> Reals:
    """The phase's advance over a cycle, or over what there is of one at the ends."""
    size = np.nan_to_num(abs(phasor))
    phase = np.where(size > _LIVE_SHARE * size.max(), carrier + _unwrapped(phasor), np.nan)
    early, late = carrier - np.pi, carrier + np.pi
    advance = np.interp(late, carrier, phase) - np.interp(early, carrier, phase)
    return advance / TURN / (np.interp(late, carrier, middle_s) - np.interp(early, carrier, middle_s))


def _tracked_hz(time: Reals, wave: Reals, guess_hz: float) -> Reals:
    """The frequency that sets the window at each sample. It is bridged where the wave is dead."""
    tracked_hz = np.full(len(time), float(guess_hz))
    for _ in range(_TRACKING_PASSES):
        carrier = _carrier(time, tracked_hz)
        whole = _whole(carrier)
        if whole.sum() < 2:
            break
        measured_hz = _frequency_hz(time[whole], carrier[whole], _sliding(carrier, wave))
        live = abs(measured_hz - guess_hz) < guess_hz / 4
        if not live.any():
            break
        live_s = time[whole][live]
        grid_s = np.arange(live_s[0], live_s[-1] + 1e-9, 0.25 / guess_hz)
        on_grid_hz = np.interp(grid_s, live_s, measured_hz[live])
        tracked_hz = np.interp(
            time, grid_s, median_filter(on_grid_hz, 4 * _MEDIAN_CYCLES + 1, mode="reflect")
        )
    return tracked_hz
