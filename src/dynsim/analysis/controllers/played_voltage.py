"""Finding the terminal's voltage in a recording, and the source's keys that play it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dynsim.analysis.controllers.rig import Rig
from dynsim.analysis.recordings import Recording
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing, warn
from dynsim.base.profile import Profile

_SIGNALS = ("v_pu", "v_volts", "angle_deg", "f_hz")
_PHASES = ["terminal.1", "terminal.2", "terminal.3"]
TERMINAL_CHANNELS = [f"{owner}.{signal}" for owner in ("terminal", *_PHASES) for signal in _SIGNALS]
PLAUSIBLE_PU = (0.5, 2.0)  # of the highest sample
SUDDEN_PU, SUDDEN_DEG = 0.02, 2.0  # within a cycle


def played_voltage(rig: Rig, recording: Recording, zero_s: float) -> tuple[dict[str, Any], list[str]]:
    """The source's keys, and the channels that they come from. The run starts at the recording's `zero_s`."""
    device, spelling = rig.checked(), {name.casefold(): name for name in recording.channels}
    rated_volts = float(device.base_volts[0])

    def first(places: list[list[str]], *signals: str) -> list[str]:
        for owners in (owners for owners in places if len(owners) in (1, device.phases)):
            for signal in signals:
                names = [f"{owner}.{signal}".lstrip(".").casefold() for owner in owners]
                if all(name in spelling for name in names):
                    return [spelling[name] for name in names]
        return []

    def known(name: str) -> tuple[Reals, Reals]:
        there = np.isfinite(recording.channels[name])
        if there.sum() < 2:
            raise InputError(f"{recording.origin}: {name!r} has under two samples, so it cannot be played.")
        return recording.time[there] - zero_s, recording.channels[name][there]

    owners = list(dict.fromkeys(n.rpartition(".")[0] for n in spelling if n.endswith((".v_pu", ".v_volts"))))
    places = [_PHASES, ["terminal"], list(rig.nodes), [rig.name], [""], owners]
    magnitudes = first(places, "v_volts", "v_pu")
    if not magnitudes:
        raise InputError(
            f"{recording.origin}: it is not clear which of {listing(recording.channels)} is the terminal's "
            "voltage. Name it, as in --map terminal.v_volts=NAME; for waves add --instantaneous."
        )
    places[-1] = [name.rpartition(".")[0] for name in magnitudes]
    frequencies = first([["terminal"]], "f_hz")
    angles = first(places[:2] if frequencies else places, "angle_deg")
    if not angles and not frequencies:  # the device's own f_hz is its estimate: a response
        meters = [some[:1] for some in places if rig.name.casefold() not in map(str.casefold, some)]
        frequencies = first(meters, "f_hz")
    if not angles and not frequencies:
        warn(f"{recording.origin}: it has no angle or frequency of the terminal, so the angle is held still.")

    node_volts = {node.casefold(): volts for node, volts in rig.nodes.items()}
    sizes = []
    for name in magnitudes:
        owner, _, signal = name.casefold().rpartition(".")
        times_s, values = known(name)
        v_pu = values * (1.0 if signal == "v_volts" else node_volts.get(owner, rated_volts)) / rated_volts
        if v_pu.min() < 0:
            raise InputError(
                f"{recording.origin}: {name!r} goes negative, so it is no magnitude. "
                "For waves add --instantaneous."
            )
        if not PLAUSIBLE_PU[0] < v_pu.max() < PLAUSIBLE_PU[1]:
            warn(
                f"{recording.origin}: {name!r} reaches {v_pu.max():.3g} pu of the device's "
                f"{rated_volts:.4g} V. Check its unit, and the device's kv."
            )
        sizes.append(Profile(times_s, v_pu))
    keys: dict[str, Any] = {"phase_profiles": sizes} if len(sizes) == 3 else {"profile": sizes[0]}

    if angles:
        turns = _turns([known(name) for name in angles])
        keys |= {"phase_angle_profiles": turns} if len(turns) == 3 else {"angle_profile": turns[0]}
        return keys, magnitudes + angles
    if frequencies:
        keys["f_profile"] = Profile(*known(frequencies[0]))
        if abs((usual_hz := np.median(keys["f_profile"].values)) - rig.frequency_hz) > rig.frequency_hz / 10:
            raise InputError(
                f"{recording.origin}: {frequencies[0]!r} is about {usual_hz:.3g} Hz, but the nominal "
                f"frequency is {rig.frequency_hz:g} Hz. Give --nominal-hz."
            )
    return keys, magnitudes + frequencies


def sudden_changes_s(supply: Mapping[str, Any], nominal_hz: float) -> Iterator[float]:
    """The middle of each step in a magnitude or an angle among the source's keys."""
    for key, profiles in supply.items():
        for profile in [] if key == "f_profile" else np.ravel(profiles):
            from_s = profile.times_s[:-1]
            to_s = np.maximum(profile.times_s[1:], from_s + 1 / nominal_hz)
            from_s, to_s = (times_s[to_s <= profile.times_s[-1]] for times_s in (from_s, to_s))
            change = profile.at(to_s) - profile.at(from_s)
            if "angle" in key and change.size:  # off nominal frequency it turns steadily
                change -= np.median(change / (to_s - from_s)) * (to_s - from_s)
            sudden = np.flatnonzero(abs(change) > (SUDDEN_DEG if "angle" in key else SUDDEN_PU))
            for rows in np.split(sudden, np.flatnonzero(np.diff(sudden) > 1) + 1) if sudden.size else ():
                yield float(from_s[rows[0]] + to_s[rows[-1]]) / 2


def _turns(angles: list[tuple[Reals, Reals]]) -> list[Profile]:
    """From where the source puts each phase, with the first phase starting at 0."""
    turns = []
    for phase, (times_s, angle_deg) in enumerate(angles):
        turn_deg = np.unwrap(angle_deg, period=360) + 120 * phase - angles[0][1][0]
        turns.append(Profile(times_s, turn_deg - 360 * np.round(turn_deg[0] / 360)))
    return turns
