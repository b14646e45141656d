"""The frequency of a voltage: the rate of an angle that follows the voltage's with a short lag.

Unlike a PLL's frequency it does not overshoot, which would start trip timers.
"""

from dynsim.modelling import angle, magnitude, phasor

T_FREQUENCY_S = 0.01  # the lag of the network's own meters and controls
LIVE_PU = 0.1  # under this voltage it reads nominal


def frequency_shift(phi: float, v: complex, lag_s: float) -> float:
    """Return a frequency meter's reading, as the deviation from the nominal frequency in rad/s.

    The meter's state `phi` is an angle in radians that follows the angle of the voltage `v` with the time
    constant `lag_s`. The reading is also the time derivative of `phi`. It is 0 at 0.1 pu or less.
    """
    return angle(v * phasor(-phi)) / lag_s if magnitude(v) > LIVE_PU else 0.0


def steady_phi(v: complex, shift_rad_s: float, lag_s: float) -> float:
    """Return the frequency meter's angle `phi` in a steady state with the deviation `shift_rad_s`."""
    return angle(v) - shift_rad_s * lag_s
