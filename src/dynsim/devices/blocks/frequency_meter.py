"""The frequency of a voltage: the rate of an angle that follows the voltage's with a short lag.

Unlike a PLL's frequency it does not overshoot, which would start trip timers.
"""

from dynsim.modelling import angle, magnitude, phasor

T_FREQUENCY_S = 0.01  # the lag of the network's own meters and controls
LIVE_PU = 0.1  # under this voltage it reads nominal


def frequency_shift(phi: float, v: complex, lag_s: float) -> float:
    """φ', in rad/s."""
    return angle(v * phasor(-phi)) / lag_s if magnitude(v) > LIVE_PU else 0.0


def steady_phi(v: complex, shift_rad_s: float, lag_s: float) -> float:
    return angle(v) - shift_rad_s * lag_s
