"""The ideal voltage behind a source's impedance, an instance for each phase."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dynsim.base.profile import peak_of
from dynsim.modelling import NEVER, Equations, Nothing, Parameters, ProfileKey, between, key, phasor, pi


class Source(Parameters):
    """A grid supply."""

    per_branch = True

    v_pu: float = key("Voltage magnitude", 1.0, ge=0, le=3)
    angle_deg: float = key("Phase shift from the angle that the network file gives", 0.0)
    f_hz: float | None = key("Frequency; by default the network's", None, gt=10, lt=100)
    f_ramp_hz_per_s: float = key("Ramp rate to a new `f_hz`; 0 gives a step", 0.0, ge=0)
    phase_v_pu: tuple[float, float, float] = key("Multiplier of the magnitude of each phase", (1.0, 1.0, 1.0))
    phase_angle_deg: tuple[float, float, float] = key("Additional phase shift of each phase", (0.0, 0.0, 0.0))
    profile: ProfileKey = key("Profile that multiplies the magnitude", None)
    angle_profile: ProfileKey = key("Profile that is added to the angle, in degrees", None)
    f_profile: ProfileKey = key("Profile of the frequency, in hertz", None)
    phase_profiles: tuple[ProfileKey, ...] | None = key(
        "A profile for each phase, in place of `profile`", None
    )
    phase_angle_profiles: tuple[ProfileKey, ...] | None = key(
        "A profile for each phase, in place of `angle_profile`", None
    )

    def equations(self) -> Equations:
        return STEADY if self.f_hz is None and self.f_profile is None else TURNING

    def rules(self) -> Iterator[tuple[Any, str]]:
        for name in ("phase_profiles", "phase_angle_profiles"):
            yield len(getattr(self, name) or "abc") == 3, f"{name} must list three profiles"

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield self.v_pu * peak_of(self.profile) <= 3, "its profile passes 3. It is per unit, not in volts"

    @property
    def base_kva(self) -> float:
        return 1.0

    @property
    def admittance_pu(self) -> complex:
        return 1 + 0j  # alone on a node of its own, where the voltage is then minus the current

    @property
    def own_v_pu(self) -> Any:
        return self.v_pu * np.take(self.phase_v_pu, self.branch)

    @property
    def own_angle_deg(self) -> Any:
        return self.angle_deg + np.take(self.phase_angle_deg, self.branch)

    @property
    def own_profile(self) -> ProfileKey:
        return self.of_phase(self.phase_profiles) if self.phase_profiles else self.profile

    @property
    def own_angle_profile(self) -> ProfileKey:
        return self.of_phase(self.phase_angle_profiles) if self.phase_angle_profiles else self.angle_profile

    def of_phase(self, profiles: tuple[ProfileKey, ...]) -> Any:
        return np.array(profiles, object)[self.branch]

    @property
    def has_angle_profile(self) -> bool:
        return self.own_angle_profile is not None

    @property
    def has_f_profile(self) -> bool:
        return self.f_profile is not None

    @property
    def set_hz(self) -> float:
        return self.omega_rad_s / (2 * pi) if self.f_hz is None else self.f_hz


def steady_current(t: float, x: Any, p: Any, v: complex) -> complex:
    angle_deg = p.own_angle_deg + p.has_angle_profile * p.own_angle_profile
    return -p.own_v_pu * p.own_profile * phasor(angle_deg * pi / 180)


class State(NamedTuple):
    theta: float  # the angle gained on the nominal frequency
    shift: float  # rad/s
    heading: float  # of a ramp: 1, −1, or 0


def wanted_shift(p: Any) -> float:
    return 2 * pi * (p.f_profile if p.has_f_profile else p.set_hz) - p.omega_rad_s


def ramps(p: Any) -> bool:
    return p.f_ramp_hz_per_s > 0 and not (p.has_f_profile or p.settling)


def shift_now(x: State, p: Any) -> float:
    return x.shift if ramps(p) else wanted_shift(p)


def rates(t: float, x: State, p: Any, v: complex) -> tuple[State, Nothing]:
    return State(shift_now(x, p), x.heading * 2 * pi * p.f_ramp_hz_per_s, 0.0), Nothing()


def steady(t: float, x: State, p: Any, v: complex) -> State:
    return x._replace(shift=shift_now(x, p))


def limit(x: State, before: State, p: Any, v: complex) -> State:
    wanted = wanted_shift(p)
    return x._replace(shift=between(shift_now(x, p), min(before.shift, wanted), max(before.shift, wanted)))


def switch(t: float, x: State, p: Any, v: complex) -> State:
    to_go = wanted_shift(p) - shift_now(x, p)
    return x._replace(heading=1.0 if to_go > 1e-9 else -1.0 if to_go < -1e-9 else 0.0)


def due(t: float, x: State, p: Any, v: complex) -> float:
    return t + abs(wanted_shift(p) - x.shift) / (2 * pi * p.f_ramp_hz_per_s) if x.heading else NEVER


def turning_current(t: float, x: State, p: Any, v: complex) -> complex:
    return steady_current(t, x, p, 0j) * phasor(x.theta)


STEADY = Equations(current=steady_current, forms=True, sets_frequency="shift", algebraic=False)
TURNING = Equations(
    State,
    Nothing,
    rates,
    turning_current,
    steady,
    switch,
    due,
    limit,
    slow=("shift",),
    discrete=("heading",),
    angles=("theta",),
    forms=True,
    sets_frequency="shift",
    algebraic=False,
)
