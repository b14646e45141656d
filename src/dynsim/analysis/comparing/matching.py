"""Which channels of a reference stand for which of a result, and how near they must be."""

import math
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from dynsim.analysis.comparing.ratings import Rating
from dynsim.analysis.recordings import ChannelMap, Recording, Source, channel_of, scaled_column
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing, suggestion
from dynsim.results import Results
from dynsim.results.storage.channels import is_wave

# What dynsim holds at a step of 1 ms against an exact integration of the same equations.
_BY_SIGNAL = {
    "v_pu": 1e-4,
    "p_kw": 2e-3,
    "q_kvar": 1e-2,
    "vdc_pu": 5e-5,
    "f_hz": 1e-4,
    "speed_pu": 1e-3,
    "soc": 1e-3,
    "angle_deg": 0.1,
}
_BY_TYPE = {"v2b_charger": {"p_kw": 1e-3, "q_kvar": 1e-3, "vdc_pu": 2e-4}, "induction_motor": {"i_a": 30.0}}
# Those of power and current were found on these devices, and scale with the rating.
_CHARGER, _MOTOR = Rating(kva=1.92, kv=0.12, phases=1), Rating(kva=170, kv=0.46, phases=3)
_WITH_SLOW_STEPS = {"v_pu": 5e-4}
_OTHER_SHARE, _WAVE_SHARE = 1e-3, 5e-3  # of the reference's largest magnitude


class Match(NamedTuple):
    channel: str  # the result's
    reference: str
    scale: float  # multiplies the reference


def matches(results: Results, reference: Recording, mapping: ChannelMap, globs: Sequence[str]) -> list[Match]:
    """By the mapping, and for the rest by name."""

    def match(channel: str, source: Source) -> Match:
        units = results.units(channel)  # refuses a wrong name, with the nearest
        return Match(results.select(channel)[0], *scaled_column(reference, source, units))

    mapped = [match(channel, source) for channel, source in mapping.items()]
    taken = {one.reference for one in mapped}
    meant = {name: name if name in results else channel_of(name) for name in reference.channels}
    named = [match(meant[name], name) for name in meant if meant[name] in results and name not in taken]
    wanted = set(results.select(*globs))
    found = {one.channel: one for one in (*named, *mapped) if one.channel in wanted}
    if not found:
        raise InputError(
            f"{results.path} and {reference.origin} share no channel. The first has "
            f"{listing(results.select(*globs))}; the second has {listing(reference.channels)}. "
            "Pair them with --map CHANNEL=NAME."
        )
    return list(found.values())


def _covers(key: str, channel: str) -> bool:
    key, channel = key.casefold(), channel.casefold()
    return f".{channel}".endswith(f".{key}") or fnmatchcase(channel, key)


def check_tolerances(given: Mapping[str, float | str], channels: Iterable[str], origin: str) -> None:
    channels = list(channels)
    for key, written in given.items():
        if not any(_covers(key, channel) for channel in channels):
            hint = suggestion(key, [*(channel.rpartition(".")[2] for channel in channels), *channels])
            raise InputError(f"{origin}: the tolerance for {key!r} fits no compared channel. {hint}")
        try:
            valid = 0 <= float(str(written).removesuffix("%")) < math.inf
        except ValueError:
            valid = False
        if not valid:
            raise InputError(
                f"{origin}: {written!r} is no tolerance for {key!r}. Write a number from 0 up, or as in 2%."
            )


def tolerance(
    results: Results,
    channel: str,
    expected: Reals,
    given: Mapping[str, float | str],
    ratings: Mapping[str, Rating],
) -> float:
    """The last of `given` that covers the channel, or else the default."""
    largest = float(abs(expected[np.isfinite(expected)]).max(initial=0))
    for key, written in reversed(list(given.items())):
        if _covers(key, channel):
            text = str(written)
            return float(text[:-1]) / 100 * largest if text.endswith("%") else float(text)
    is_dynamic = results.case.get("run", {}).get("mode", "dynamic") in ("dynamic", "emt")
    found = results._catalogue.find(channel)
    own = _BY_TYPE.get(found.group, {})
    defaults = _BY_SIGNAL | own | ({} if is_dynamic else _WITH_SLOW_STEPS)
    if rating := ratings.get(found.owner):
        by_power, by_current = rating.kva / _CHARGER.kva, rating.amperes / _MOTOR.amperes
        scales = {"p_kw": by_power, "q_kvar": by_power, "i_a": by_current}
        defaults = {signal: allowed * scales.get(signal, 1) for signal, allowed in defaults.items()}
    share = _WAVE_SHARE if is_wave(channel) else _OTHER_SHARE
    return defaults.get(channel.rpartition(".")[2], max(share * largest, 1e-9))
