"""The flickermeter of IEC 61000-4-15, for RMS voltages."""

from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from dynsim.base.arrays import Reals

RATE_HZ = 600  # a whole number of samples in a half cycle of 50 or 60 Hz
T_LEVEL_S, T_MEMORY_S = 27.3, 0.3
LEAST_LEVEL_PU = 0.1
MOST_VISIBLE_HZ = 8.8
# Pst² is a weighted sum of the levels that the sensation exceeds for these per cents of the time.
PERCENTILES = {
    0.0314: (0.1,),
    0.0525: (0.7, 1, 1.5),
    0.0657: (2.2, 3, 4),
    0.28: (6, 8, 10, 13, 17),
    0.08: (30, 50, 80),
}


class Lamp(NamedTuple):
    """The response of an incandescent lamp and the eye."""

    damping_hz: float
    resonance_hz: float
    zero_hz: float
    poles_hz: tuple[float, float]
    threshold_pu: float  # the sinusoidal change, peak to peak, that is just seen at MOST_VISIBLE_HZ


LAMPS = {
    120: Lamp(4.167375, 9.077169, 2.939902, (1.394468, 17.31512), 0.00321),
    230: Lamp(4.05981, 9.15494, 2.27979, (1.22535, 21.9), 0.0025),
}


class _Filter:
    """It starts at rest with a constant input, and keeps its state from block to block."""

    def __init__(self, zeros: Any, poles: Any, gain: float, at_rest: float = 0.0) -> None:
        self.sections = signal.zpk2sos(*signal.bilinear_zpk(zeros, poles, gain, RATE_HZ))
        self._state = at_rest * signal.sosfilt_zi(self.sections)

    def __call__(self, values: Reals) -> Reals:
        filtered, self._state = signal.sosfilt(self.sections, values, zi=self._state)
        return filtered

    def gain_at(self, hz: float) -> float:
        return abs(signal.sosfreqz(self.sections, [hz], fs=RATE_HZ)[1][0])


class Flickermeter:
    def __init__(self, lamp: Lamp, frequency_hz: float, first_pu: float) -> None:
        self._level = _Filter([], [-1 / T_LEVEL_S], 1 / T_LEVEL_S, at_rest=first_pu)
        self._memory = _Filter([], [-1 / T_MEMORY_S], 1 / T_MEMORY_S)
        low_pass = signal.butter(6, 0.7 * frequency_hz, analog=True, output="zpk")[1]
        resonance = np.roots([1, 2 * lamp.damping_hz, lamp.resonance_hz**2])
        poles_hz = np.r_[-0.05, low_pass, resonance, np.negative(lamp.poles_hz)]
        zeros_hz, at_rest = np.array([0, 0, -lamp.zero_hz]), (first_pu / max(first_pu, LEAST_LEVEL_PU)) ** 2
        self._eye = _Filter(2 * np.pi * zeros_hz, 2 * np.pi * poles_hz, 1.0, at_rest)
        # The change that is just seen gives a sensation whose peak is 1.
        amplitude = lamp.threshold_pu * self._eye.gain_at(MOST_VISIBLE_HZ)
        self._scale = 2 / (amplitude**2 * (1 + self._memory.gain_at(2 * MOST_VISIBLE_HZ)))

    def pst(self, v_pu: Reals) -> float:
        """Of the next ten minutes, sampled at RATE_HZ."""
        relative = v_pu / np.maximum(self._level(v_pu), LEAST_LEVEL_PU)
        sensation = np.sort(self._scale * self._memory(self._eye(relative**2) ** 2))[::-1]
        levels = (
            weight * sensation[(np.array(percents) / 100 * len(sensation)).astype(int)].mean()
            for weight, percents in PERCENTILES.items()
        )
        return float(sum(levels)) ** 0.5
