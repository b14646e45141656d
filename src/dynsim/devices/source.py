"""The ideal voltage behind a source's impedance, a unit for each phase."""

from typing import Any

from dynsim.modelling import Equations, Nothing, Parameters, ProfileKey, key, phasor, pi


class Source(Parameters):
    """A grid supply."""

    per_branch = True

    v_pu: float = key("Magnitude", 1.0, ge=0, le=3)
    angle_deg: float = key("Angle, from where the network file puts it", 0.0)
    profile: ProfileKey = key("Multiplier of the magnitude in time", None)

    def equations(self) -> Equations:
        return STEADY

    @property
    def base_kva(self) -> float:
        return 1.0

    @property
    def admittance_pu(self) -> complex:
        return 1 + 0j  # alone on a node of its own, where the voltage is then minus the current


def current(t: float, x: Nothing, p: Any, v: complex) -> complex:
    return -p.v_pu * p.profile * phasor(p.angle_deg * pi / 180)


STEADY = Equations(current=current, forms=True)
