"""Three grid-forming chargers that carry an islanded building, in per unit of one charger's rating."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import root

from .simulation import integrate, sample_times

F_HZ, RATING_KVA, KV, BATTERY_KWH = 60.0, 1.92, 0.127, 32.0
BASE_OHM = 1e3 * KV**2 / RATING_KVA
BETA_RAD_S, GAMMA_PU, V_SET_PU, V_BAT_PU, I_MAX_PU = 1.0, 0.007 * RATING_KVA / KV, 1.04, 1.0, 1.5
KP_V, KI_V, KP_DC, KI_DC, KP_BAT, KI_BAT = 0.981, 20.64, 0.0, 200.0, 0.1, 0.16
C_DC_S, L_DC_S, T_METER_S = 0.5, 0.00165, 0.02

NAMES = ("ev1", "ev2", "ev3")
SOC = np.array([0.4, 0.8, 0.6])
X_PU = 2 * np.pi * F_HZ * np.array([1.0e-3, 2.0e-3, 1.5e-3]) / BASE_OHM
CORD_OHM, FEEDER_OHM = 47.4410e-3 + 5.2408e-3j, np.array([6, 4, 2]) * (21.5174e-3 + 5.0750e-3j)
BRANCH_PU = 1j * X_PU + (CORD_OHM + FEEDER_OHM) / BASE_OHM  # from each internal voltage to the building
LOAD_KVA_FROM_S = {0.0: 0j, 1.0: 1.5 + 0.75j, 3.0: 4.5 + 2.2j, 5.0: 0.5 + 0.25j}


class State(NamedTuple):
    delta: NDArray
    p_m: NDArray
    q_m: NDArray
    e_m: NDArray
    vdc_m: NDArray
    x_m: NDArray
    x_u: NDArray
    x_duty: NDArray
    i_b: NDArray
    vdc: NDArray
    soc: NDArray


def run_lot(duration_s: float = 7.0, every_s: float = 0.01, rtol: float = 1e-11) -> dict[str, NDArray]:
    """`time_s` and every channel of `lot_3_steps`. A sample at a load step holds the value after."""
    time = sample_times(duration_s, every_s)
    steps = {start: kva / RATING_KVA for start, kva in LOAD_KVA_FROM_S.items() if start <= time[-1]}
    ends = [*list(steps)[1:], time[-1] + every_s / 2]

    states, rows = _operating_point(steps[0.0]), []
    for (start, load_pu), end in zip(steps.items(), ends, strict=True):
        history, states = integrate(partial(_rates, load_pu=load_pu), states, start, end, time, rtol)
        rows += [_channels(State(*sample), load_pu) for sample in history.swapaxes(0, 1)]
    return {"time_s": time} | {channel: np.array([row[channel] for row in rows]) for channel in rows[0]}


def _network(emf: NDArray, load_pu: complex) -> tuple[complex, NDArray, NDArray]:
    """The building's voltage, and each charger's terminal voltage and delivered power."""
    z = 1 / np.sum(1 / BRANCH_PU)
    v_open = z * np.sum(emf / BRANCH_PU)
    # A constant power behind one impedance makes |V|² the upper root of a quadratic.
    drop = z * load_pu.conjugate()
    half = abs(v_open) ** 2 / 2 - drop.real
    v_squared = half + np.sqrt(half**2 - abs(drop) ** 2)
    v_main = np.conj((v_squared + drop) / v_open)
    current = (emf - v_main) / BRANCH_PU
    v = emf - 1j * X_PU * current
    return v_main, v, v * current.conj()


def _droops(p: NDArray, q: NDArray, soc: NDArray) -> tuple[NDArray, NDArray]:
    """The frequency above nominal in rad/s, and E*."""
    slope = (2 - np.sqrt(np.maximum(1 - p**2, 0))) * GAMMA_PU - X_PU
    return BETA_RAD_S * soc * (1 - p), V_SET_PU - slope * q


def _modulated(x: State, e_ref: NDArray) -> NDArray:
    return (x.x_m + KP_V * (e_ref - x.e_m)) * x.vdc


def _rates(t: float, flat: NDArray, load_pu: complex) -> NDArray:
    x = State(*flat.reshape(-1, len(NAMES)))
    delta_rate, e_ref = _droops(x.p_m, x.q_m, x.soc)
    e = _modulated(x, e_ref)
    _, _, s = _network(e * np.exp(1j * x.delta), load_pu)
    i_b_error = x.x_u + KP_DC * (1 - x.vdc_m) - x.i_b
    duty = x.x_duty - KP_BAT * i_b_error
    rates = State(
        delta=delta_rate,
        p_m=(s.real - x.p_m) / T_METER_S,
        q_m=(s.imag - x.q_m) / T_METER_S,
        e_m=(e - x.e_m) / T_METER_S,
        vdc_m=(x.vdc - x.vdc_m) / T_METER_S,
        x_m=KI_V * (e_ref - x.e_m),
        x_u=KI_DC * (1 - x.vdc_m),
        x_duty=-KI_BAT * i_b_error,
        i_b=(V_BAT_PU - duty * x.vdc) / L_DC_S,
        vdc=(duty * x.i_b - s.real / x.vdc) / C_DC_S,
        soc=-V_BAT_PU * x.i_b * RATING_KVA / (3600 * BATTERY_KWH),
    )
    return np.ravel(rates)


def _operating_point(load_pu: complex) -> NDArray:
    """The states, a row each, at which all turn at one frequency and only the charge moves otherwise."""

    def mismatch(parts: NDArray) -> NDArray:
        emf = parts.view(complex)
        _, _, s = _network(emf, load_pu)
        delta_rate, e_ref = _droops(s.real, s.imag, SOC)
        # An island has no reference angle, so the first charger's is taken as zero.
        return np.hstack([emf[0].imag, np.diff(delta_rate), e_ref - abs(emf)])

    found = root(mismatch, np.full(len(NAMES), V_SET_PU, complex).view(float), tol=1e-13)
    if not abs(found.fun).max() < 1e-10:
        raise RuntimeError(f"no operating point: {found.message}")
    emf = found.x.view(complex)
    _, _, s = _network(emf, load_pu)
    one, i_b = np.ones(len(NAMES)), s.real / V_BAT_PU
    state = State(
        delta=np.angle(emf),
        p_m=s.real,
        q_m=s.imag,
        e_m=abs(emf),
        vdc_m=one,
        x_m=abs(emf),
        x_u=i_b,
        x_duty=V_BAT_PU * one,
        i_b=i_b,
        vdc=one,
        soc=SOC,
    )
    return np.array(state)


def _channels(x: State, load_pu: complex) -> dict[str, float]:
    delta_rate, e_ref = _droops(x.p_m, x.q_m, x.soc)
    v_main, v, s = _network(_modulated(x, e_ref) * np.exp(1j * x.delta), load_pu)
    if np.any(abs(s / v) > I_MAX_PU):
        raise ValueError("a charger passed its current limit, which is not modelled")
    signals = {
        "p_kw": -s.real * RATING_KVA,  # channels count power drawn as positive
        "q_kvar": -s.imag * RATING_KVA,
        "v_pu": abs(v),
        "f_hz": F_HZ + delta_rate / (2 * np.pi),
        "vdc_pu": x.vdc,
        "soc": x.soc,
    }
    channels = {f"{name}.{signal}": signals[signal][n] for signal in signals for n, name in enumerate(NAMES)}
    return channels | {"main.1.v_pu": abs(v_main)}
