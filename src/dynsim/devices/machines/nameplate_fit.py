"""Fitting a double cage to a nameplate, per unit of the rated input's apparent power."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dynsim.devices.machines.equivalent_circuit import Circuit

BREAKDOWN_SLIPS = np.geomspace(2e-3, 0.5, 300)
# Where not all figures can be met, the rated point comes first, and then the current that sags the feeder.
WEIGHTS = np.array([10, 30, 10, 2, 1, 1])
PULL_TO_TYPICAL = 0.01  # six figures leave two of the eight unknowns free
LEAST_LAG = 0.4  # radians: a faster mode of the flux would need steps under 1 ms


class Figures(NamedTuple):
    """Power is per unit; the current and the torques are over their rated values."""

    power: Any
    efficiency: Any
    power_factor: Any
    locked_rotor_current: Any
    starting_torque: Any
    breakdown_torque: Any


class Fit(NamedTuple):
    circuit: Circuit
    friction: Any  # torque at synchronous speed: it stands for all losses outside the windings
    reached: Figures


def figures_of(circuit: Circuit, friction: float, slip: float, rated_power: float) -> Figures:
    slips = np.r_[slip, 1.0, BREAKDOWN_SLIPS]
    current, torque = circuit.at(slips)
    shaft = torque - friction * (1 - slips)
    power, rated_torque = shaft[0] * (1 - slip), rated_power / (1 - slip)
    return Figures(
        power,
        power / current[0].real,
        current[0].real / abs(current[0]),
        abs(current[1]),
        shaft[1] / rated_torque,
        shaft[2:].max() / rated_torque,
    )


def fitted(slip: Any, wanted: Figures) -> Fit:
    """For one motor, or for arrays of them. Motors that are alike per unit are fitted once."""
    given = np.stack(np.broadcast_arrays(slip, *wanted), axis=-1).round(10)
    rows = [_fitted(row[0], Figures(*row[1:])) for row in given.reshape(-1, 7).tolist()]
    columns = np.array(rows).T.reshape(-1, *given.shape[:-1])
    return Fit(Circuit(*columns[:7]), columns[7], Figures(*columns[8:]))


@cache
def _fitted(slip: float, wanted: Figures) -> tuple[float, ...]:
    from scipy.optimize import least_squares

    typical = np.log(_typical(slip, wanted))

    def errors(logarithms: Any) -> Any:
        *values, friction = np.exp(logarithms)
        circuit = Circuit(*values)
        misses = np.array(figures_of(circuit, friction, slip, wanted.power)) / wanted - 1
        x_fast, lag = circuit.modes[1]
        too_fast = max(np.log(LEAST_LAG * (1 + x_fast / circuit.x_transient) / lag), 0)
        return np.r_[WEIGHTS * misses, too_fast, PULL_TO_TYPICAL * (logarithms - typical)]

    best = least_squares(errors, typical, bounds=(typical - 3, typical + 3), max_nfev=200).x
    *values, friction = np.exp(best)
    return (*values, friction, *figures_of(Circuit(*values), friction, slip, wanted.power))


def _typical(slip: float, wanted: Figures) -> list[float]:
    """The circuit and the friction by the usual approximations."""
    torque = wanted.power / (1 - slip)
    other_losses = max(wanted.power_factor - torque, 2e-3)
    x_running, x_locked = 0.45 / (wanted.breakdown_torque * torque), 0.9 / wanted.locked_rotor_current
    x_stator = 0.5 * min(x_running, x_locked)
    reactive = (1 - wanted.power_factor**2) ** 0.5
    r_running = 0.9 * slip / torque
    r_locked = wanted.starting_torque * torque / wanted.locked_rotor_current**2
    r_outer = max(3 * r_locked, 4 * r_running)
    return [
        other_losses / 2,
        x_stator,
        1 / max(reactive - 0.9 * x_running, 0.1),
        1 / (1 / r_running - 1 / r_outer),
        1.5 * (x_running - x_stator),
        r_outer,
        x_stator,
        other_losses / 2,
    ]
