"""Telling why waves fail: a shift in time, or samples too far apart to interpolate."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dynsim.analysis.comparing.channel_errors import ChannelErrors
from dynsim.analysis.comparing.sampling import distance_s, interval_s
from dynsim.base.arrays import Reals
from dynsim.base.times import SAME_TIME_S
from dynsim.results.storage.channels import is_wave

LEAST_SHIFT_RAD = 0.005
LEAST_SAMPLES_A_CYCLE = 50  # straight lines between them miss a sine wave by 0.2 %


def wave_notes(
    channels: Mapping[str, ChannelErrors],
    time: Reals,
    sampled_s: Sequence[Reals],
    frequency_hz: float | None,
    offset_s: float,
) -> Iterator[str]:
    """`sampled_s` are the times of each side's own samples."""
    waves = [errors for name, errors in channels.items() if is_wave(name)]
    if all(errors.passed for errors in waves) or not frequency_hz:
        return
    for own_s in sampled_s:
        is_coarse = interval_s(own_s) * frequency_hz * LEAST_SAMPLES_A_CYCLE > 1
        if is_coarse and distance_s(time, own_s).max() > SAME_TIME_S:
            yield (
                f"The waves are interpolated between samples {interval_s(own_s):.3g} s apart, which adds an "
                "error of its own. Shorten record.every."
            )
    omega = 2 * np.pi * frequency_hz
    turning = np.hanning(len(time)) * np.exp(-1j * omega * time)
    products = np.array(
        [np.nansum(one.expected * turning) * np.nansum(one.simulated * turning).conj() for one in waves]
    )
    turns = products[products != 0] / abs(products[products != 0])
    lead = float(np.angle(turns.sum()))
    if abs(lead) > LEAST_SHIFT_RAD and abs(np.angle(turns * np.exp(-1j * lead))).max() < abs(lead) / 10:
        yield (
            f"The reference's waves lead by about {np.degrees(lead):.3g}° throughout. If its clock has "
            f"another zero, give --offset {offset_s + lead / omega:.4g}. If its source is a sine, "
            "turn the case's source by that angle."
        )
