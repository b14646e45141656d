"""Devices on the feeder as one system of ordinary differential equations, integrated between switchings."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import root

from .network import BASE_VOLTS, NODES, Shunt, thevenin


class Devices(Protocol):
    """Devices of one kind, each from a node to earth, whose currents follow from their states alone."""

    @property
    def names(self) -> Sequence[str]: ...
    @property
    def nodes(self) -> Sequence[str]: ...
    def equilibrium(self, volts: NDArray) -> NDArray: ...
    def amperes(self, states: NDArray) -> NDArray: ...
    def rates(self, t: float, states: NDArray, volts: NDArray) -> NDArray: ...
    def signals(self, t: NDArray, states: NDArray, volts: NDArray) -> dict[str, NDArray]: ...


def simulate(
    devices: Devices, shunts: Sequence[Shunt], duration_s: float, every_s: float = 0.005, rtol: float = 1e-9
) -> dict[str, NDArray]:
    """`time_s` and every channel, from the operating point. A sample at a switching holds the value after."""
    at = [NODES.index(node) for node in devices.nodes]
    time = sample_times(duration_s, every_s)
    spans = [(round(shunt.on_s, 12), round(shunt.off_s, 12), shunt) for shunt in shunts]
    switchings = sorted({0.0, *(t for on, off, _ in spans for t in (on, off) if 0 < t <= time[-1])})

    x = _operating_point(devices, at)
    states, volts = [], []
    for start, end in pairwise([*switchings, time[-1] + every_s / 2]):
        v_open, z = thevenin(shunt for on, off, shunt in spans if on <= start < off)
        rates = _rates(devices, v_open[at], z[np.ix_(at, at)])
        history, x = integrate(rates, x, start, end, time, rtol)
        states.append(history)
        volts.append(v_open - devices.amperes(states[-1]) @ z[:, at].T)

    node_volts = np.concatenate(volts)
    channels = {"time_s": time}
    for signal, values in devices.signals(time[:, None], np.hstack(states), node_volts[:, at]).items():
        channels |= {f"{name}.{signal}": values[:, n] for n, name in enumerate(devices.names)}
    return channels | {f"{node}.v_pu": abs(node_volts[:, n]) / BASE_VOLTS[n] for n, node in enumerate(NODES)}


def sample_times(duration_s: float, every_s: float) -> NDArray:
    return np.round(np.arange(int(duration_s / every_s + 1e-6) + 1) * every_s, 12)


def integrate(
    rates: Callable[[float, NDArray], NDArray],
    x: NDArray,
    start_s: float,
    end_s: float,
    time_s: NDArray,
    rtol: float,
) -> tuple[NDArray, NDArray]:
    """From `x[state, device]`: `[state, time, device]` at the times in [start, end), and `x` at the end."""
    samples = np.append(time_s[(start_s <= time_s) & (time_s < end_s)], end_s)
    # Long steps through a quiet spell would spoil the interpolation between them.
    path = solve_ivp(
        rates, (start_s, end_s), x.ravel(), "DOP853", samples, rtol=rtol, atol=rtol, max_step=0.02
    )
    if not path.success:
        raise RuntimeError(path.message)
    history = path.y.reshape(*x.shape, -1).swapaxes(1, 2)
    return history[:, :-1], history[:, -1]


def _rates(devices: Devices, v_open: NDArray, z: NDArray) -> Callable[[float, NDArray], NDArray]:
    def rates(t: float, flat: NDArray) -> NDArray:
        x = flat.reshape(-1, len(v_open))
        return devices.rates(t, x, v_open - z @ devices.amperes(x)).ravel()

    return rates


def _operating_point(devices: Devices, at: Sequence[int]) -> NDArray:
    v_open, z = thevenin([])
    v_open, z = v_open[at], z[np.ix_(at, at)]

    def mismatch(parts: NDArray) -> NDArray:
        volts = parts.view(complex)
        return (v_open - z @ devices.amperes(devices.equilibrium(volts)) - volts).view(float)

    found = root(mismatch, v_open.view(float), tol=1e-13)
    if not abs(found.fun).max() < 1e-8:
        raise RuntimeError(f"no operating point: {found.message}")
    return devices.equilibrium(found.x.view(complex))
