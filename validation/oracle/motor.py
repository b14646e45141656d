"""A 200 hp third-order induction motor that starts unloaded on a stiff, balanced bus, in SI units."""

import numpy as np
from numpy.typing import NDArray

from .simulation import integrate, sample_times

OMEGA_RAD_S, PHASE_VOLTS = 2 * np.pi * 60, 460 / np.sqrt(3)
R_STATOR_OHM, R_ROTOR_OHM = 0.01818, 0.009956
L_LEAKAGE_H, L_MUTUAL_H = 0.19e-3, 9.415e-3  # stator and rotor have the same leakage
INERTIA_KG_M2, POLE_PAIRS = 2.6, 2
CONNECT_S = 0.1

SYNCHRONOUS_RAD_S = OMEGA_RAD_S / POLE_PAIRS
X_OPEN_OHM = OMEGA_RAD_S * (L_LEAKAGE_H + L_MUTUAL_H)
X_TRANSIENT_OHM = X_OPEN_OHM - OMEGA_RAD_S * L_MUTUAL_H**2 / (L_LEAKAGE_H + L_MUTUAL_H)
T_OPEN_S = (L_LEAKAGE_H + L_MUTUAL_H) / R_ROTOR_OHM


def run_motor(duration_s: float = 1.6, every_s: float = 0.002, rtol: float = 1e-11) -> dict[str, NDArray]:
    """`time_s` and the channels of `motor_start`, from the instant of connection."""
    time = sample_times(duration_s, every_s)
    history, _ = integrate(_rates, np.zeros((3, 1)), CONNECT_S, time[-1] + every_s / 2, time, rtol)
    e_real, e_imag, speed_pu = history[:, :, 0]
    return {
        "time_s": time[time >= CONNECT_S],
        "motor.speed_pu": speed_pu,
        "motor.i_a": abs(_amperes(e_real + 1j * e_imag)),
    }


def _amperes(e_volts: NDArray) -> NDArray:
    return (PHASE_VOLTS - e_volts) / (R_STATOR_OHM + 1j * X_TRANSIENT_OHM)


def _rates(t: float, states: NDArray) -> NDArray:
    e_volts, slip = states[0] + 1j * states[1], 1 - states[2]
    amperes = _amperes(e_volts)
    decay = (e_volts - 1j * (X_OPEN_OHM - X_TRANSIENT_OHM) * amperes) / T_OPEN_S
    e_rate = -1j * OMEGA_RAD_S * slip * e_volts - decay
    torque_nm = 3 * (e_volts * amperes.conjugate()).real / SYNCHRONOUS_RAD_S
    return np.array([e_rate.real, e_rate.imag, torque_nm / (INERTIA_KG_M2 * SYNCHRONOUS_RAD_S)])
