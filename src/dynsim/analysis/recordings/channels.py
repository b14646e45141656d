"""Finding a recording's channel by what the user calls it."""

from collections.abc import Mapping

import numpy as np

from dynsim.analysis.recordings.recording import Recording
from dynsim.analysis.recordings.units import conversion
from dynsim.base.errors import InputError, listing, suggestion

Source = str | tuple[str, float]  # a channel of a recording, or that and a factor for it
ChannelMap = Mapping[str, Source]


def channel_of(heading: str) -> str:
    """The channel that a heading stands for: `ev5.P kW` for `ev5.p_kw`."""
    owner, dot, signal = heading.rpartition(".")
    return owner + dot + "_".join(signal.split())


def scaled_column(recording: Recording, source: Source, units: str) -> tuple[str, float]:
    """The recording's own spelling of a channel, and the factor given, or else the one to those units."""
    written, scale = (source, None) if isinstance(source, str) else source
    name = _named(recording, written)
    if scale is None:
        scale = conversion(recording.units.get(name, ""), units) or 1.0
    if not np.isfinite(scale) or scale == 0:
        raise InputError(f"{recording.origin}: {name!r} cannot be scaled by {scale:g}. Give another factor.")
    return name, scale


def _named(recording: Recording, written: str) -> str:
    names = {heading: name for heading, name in recording.headings.items() if name in recording.channels}
    names |= {name: name for name in recording.channels}
    if written in names:
        return names[written]
    wanted = channel_of(written).casefold()
    alike = list(dict.fromkeys(name for key, name in names.items() if channel_of(key).casefold() == wanted))
    if len(alike) > 1:
        raise InputError(f"{recording.origin}: {written!r} fits {listing(alike)}. Write one of them exactly.")
    if not alike:
        hint = suggestion(written, recording.channels)
        raise InputError(f"{recording.origin}: there is no channel {written!r}. {hint}")
    return alike[0]
