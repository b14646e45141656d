"""An induction motor's equivalent circuit, per unit. Its numbers may be arrays, with one for each motor."""

from typing import Any, NamedTuple

import numpy as np

SLIPS = np.geomspace(1e-3, 1, 400)

# A mode of the rotor's flux: the reactance that it adds at no slip, and its open-circuit time constant in
# radians of the supply.
Mode = tuple[Any, Any]


class Circuit(NamedTuple):
    r_stator: Any
    x_stator: Any
    x_magnetising: Any
    r_rotor: Any
    x_rotor: Any
    r_rotor2: Any = None  # a second cage, in parallel with the first
    x_rotor2: Any = None

    @property
    def modes(self) -> list[Mode]:
        """One for each cage, the slower first. Each obeys the equation of a single cage."""
        x_m, r_1, x_1, r_2, x_2 = self[2:]
        if r_2 is None:
            return [(x_m**2 / (x_m + x_1), (x_m + x_1) / r_1)]
        own_1, own_2, mutual = (x_m + x_1) / r_1, (x_m + x_2) / r_2, x_m / np.sqrt(r_1 * r_2)
        turn = np.arctan2(2 * mutual, own_1 - own_2) / 2  # which makes that symmetric matrix diagonal
        modes = []
        for a, b in ((np.cos(turn), np.sin(turn)), (-np.sin(turn), np.cos(turn))):
            lag = a * a * own_1 + 2 * a * b * mutual + b * b * own_2
            modes.append(((x_m * (a / np.sqrt(r_1) + b / np.sqrt(r_2))) ** 2 / lag, lag))
        return modes

    @property
    def x_transient(self) -> Any:
        """What a sudden change of the stator's current meets."""
        return self.x_stator + self.x_magnetising - sum(reactance for reactance, _ in self.modes)

    def at(self, slip: Any) -> tuple[Any, Any]:
        """Current and torque at rated voltage."""
        rotor = sum(1j * reactance / (1 + 1j * slip * lag) for reactance, lag in self.modes)
        current = 1 / (self.r_stator + 1j * self.x_transient + rotor)
        return current, np.real(rotor) * abs(current) ** 2

    @property
    def pull_out_slip(self) -> Any:
        """Where the torque first stops rising with the slip."""
        if self.r_rotor2 is None:
            x_open = self.x_stator + self.x_magnetising
            ratio = (self.r_stator + 1j * x_open) / (self.r_stator + 1j * self.x_transient)
            return abs(ratio) / self.modes[0][1]
        torque = self.at(SLIPS.reshape(-1, *[1] * max(map(np.ndim, self))))[1]
        return SLIPS[np.argmax(np.diff(torque, axis=0, append=0) < 0, axis=0)]
