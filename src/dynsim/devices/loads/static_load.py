"""A static load, an instance for each branch. See docs/models/load.md.

Its power is `nominal * ratio(u) * u²`, where the ratio is its admittance over the nominal one.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, Literal

import numpy as np

from dynsim.devices.loads.frequency_dependence import following_frequency
from dynsim.modelling import NEVER, Equations, Nothing, Parameters, ProfileKey, key, magnitude, power, tanh

Shares = tuple[float, float, float]  # of constant impedance, current and power
_SHARES: dict[str, Shares] = {"impedance": (1, 0, 0), "current": (0, 1, 0), "power": (0, 0, 1)}
_OPENDSS_MODELS = {
    1: ("power", "power"),
    2: ("impedance", "impedance"),
    3: ("power", "impedance"),
    4: ("exponential", "exponential"),
    5: ("current", "current"),
    6: ("power", "power"),
    7: ("power", "impedance"),
    8: ("zip", "zip"),
}

JUMPS = "at v_low_pu, v_min_pu or v_max_pu (OpenDSS's vlowpu, vminpu and vmaxpu)"


class Load(Parameters):
    """A static load; with negative power, a steady injection."""

    short_name = "load"
    per_branch = True
    counts_as_customer = True

    kw: float = key("Active power at rated voltage, all phases together")
    kvar: float = key("Reactive power at rated voltage, all phases together", 0.0)
    model: Literal["impedance", "current", "power", "zip", "exponential"] = key(
        "Voltage dependence of the power", "power"
    )
    zip_p: Shares = key("zip: shares of constant impedance, current and power in P", (0.0, 0.0, 1.0))
    zip_q: Shares | None = key(
        "zip: shares of constant impedance, current and power in Q; by default zip_p", None
    )
    p_exponent: float = key("exponential: voltage exponent of P", 1.0)
    q_exponent: float = key("exponential: voltage exponent of Q", 2.0)
    v_min_pu: float = key("Voltage below which the load is a constant impedance", 0.7, ge=0, lt=2)
    profile: ProfileKey = key("Profile that multiplies the power", None)
    q_profile: ProfileKey = key("Profile that multiplies Q; by default the same as profile", None)
    p_frequency_factor: float = key("Per cent by which P rises for each per cent of frequency", 0.0)
    q_frequency_factor: float = key("Per cent by which Q rises for each per cent of frequency", 0.0)
    opendss_model: Literal[1, 2, 3, 4, 5, 6, 7, 8] | None = key(
        "OpenDSS load model, instead of model, with OpenDSS's rules outside v_min_pu to v_max_pu", None
    )
    v_max_pu: float = key("opendss_model: voltage above which the load is a constant impedance", 1.05, gt=0)
    v_low_pu: float = key("opendss_model: voltage below which the load is its nominal impedance", 0.5, ge=0)
    v_cutoff_pu: float = key("opendss_model 8: voltage below which the load drops out", 0.0, ge=0)

    def equations(self) -> Equations:
        follows_frequency = bool(
            np.count_nonzero(self.p_frequency_factor) or np.count_nonzero(self.q_frequency_factor)
        )
        steady = self.profile is None and self.q_profile is None and not follows_frequency
        if self.laws == ("impedance", "impedance") and steady and not np.count_nonzero(self.kw < 0):
            return IMPEDANCE
        inside = exponential if "exponential" in self.laws else polynomial
        share_on = dropping_out if self.opendss_model == 8 else staying_on
        equations = load_equations(inside, share_on, ramped_jumps if self.has_jumps else no_jumps)
        return following_frequency(equations) if follows_frequency else equations

    def rules(self) -> Iterator[tuple[Any, str]]:
        for name, shares in (("zip_p", self.zip_p), ("zip_q", self.zip_q or self.zip_p)):
            yield self.opendss_model is not None or abs(sum(shares) - 1) < 1e-6, f"{name} must add up to 1"

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield (
            self.opendss_model in (None, 2) or self.v_min_pu > self.v_low_pu,
            "v_min_pu (OpenDSS's vminpu) is not above v_low_pu (vlowpu), so its power jumps at v_low_pu. "
            "To keep its power down to vminpu, lower vlowpu as well",
        )

    @property
    def has_jumps(self) -> bool:
        if self.opendss_model in (None, 2):
            return False
        return self.opendss_model in (3, 4, 6, 7) or bool(np.count_nonzero(self.v_min_pu <= self.v_low_pu))

    @property
    def base_kva(self) -> float:
        kva = np.hypot(self.kw, self.kvar)
        return kva + (kva == 0)

    @property
    def admittance_pu(self) -> complex:
        # A generator's is that of a load of its size: a negative conductance could make the matrix singular.
        return np.conj(self.nominal_pu) * np.where(self.kw < 0, -1, 1)

    @property
    def nominal_pu(self) -> complex:
        return (self.kw + 1j * self.kvar) / self.base_kva

    @property
    def q_follows_p(self) -> bool:
        return self.q_profile is None and self.opendss_model not in (6, 7)

    @property
    def laws(self) -> tuple[str, str]:
        return _OPENDSS_MODELS[self.opendss_model] if self.opendss_model else (self.model, self.model)

    @property
    def band_pu(self) -> tuple[Any, Any, Any]:
        """The voltages that part the four regions: low, falling, inside and high."""
        v_min = np.maximum(self.v_min_pu, 1e-3)
        return (self.v_low_pu, v_min, self.v_max_pu) if self.opendss_model else (v_min, v_min, NEVER)

    @property
    def p_inside(self) -> tuple[Any, ...]:
        return (self.p_exponent,) if self.laws[0] == "exponential" else _SHARES.get(self.laws[0], self.zip_p)

    @property
    def q_inside(self) -> tuple[Any, ...]:
        shares = _SHARES.get(self.laws[1], self.zip_q or self.zip_p)
        return (self.q_exponent,) if self.laws[1] == "exponential" else shares

    @property
    def p_outside(self) -> tuple[Any, ...]:
        return self.outside(self.p_inside, reactive=False)

    @property
    def q_outside(self) -> tuple[Any, ...]:
        return self.outside(self.q_inside, reactive=True)

    def outside(self, law: tuple[Any, ...], reactive: bool) -> tuple[Any, ...]:
        """The ratio when low; a and b of the falling current a + b u; the ratio when high."""
        v_low, v_min, v_max = self.band_pu
        if not self.opendss_model:
            low = v_min ** (law[0] - 2) if len(law) == 1 else polynomial(v_min, law)
            # Without a least voltage of its own, the load would be a short circuit, which always solves.
            return np.where(self.v_min_pu < v_min, 1.0, low)[()], 0.0, 0.0, 0.0
        if self.opendss_model in (6, 7):
            return (1.0, 0.0, 1.0, 1.0) if reactive else (1.0, 0.0, v_min**-2, v_max**-2)
        shares = _SHARES["power"] if self.opendss_model in (3, 4) else law
        slope = (v_min * polynomial(v_min, shares) - v_low) / np.maximum(v_min - v_low, 1e-9)
        return 1.0, v_low * (1 - slope), slope, polynomial(v_max, shares)


def polynomial(u: float, shares: tuple[float, ...]) -> float:
    inverse = 1 / u
    return shares[0] + (shares[1] + shares[2] * inverse) * inverse


def exponential(u: float, exponent: tuple[float, ...]) -> float:
    return power(u, exponent[0] - 2)


def staying_on(u: float, p: Load) -> float:
    return 1.0


def dropping_out(u: float, p: Load) -> float:
    fades = p.v_cutoff_pu > 0 and u > p.v_low_pu
    return (1 + tanh(500 * (u - p.v_cutoff_pu))) / 2 if fades else 1.0


def no_jumps(u: float, p: Load) -> tuple[float, float]:
    return u, 0.0


def ramped_jumps(u: float, p: Load) -> tuple[float, float]:
    """The edge of a region that lies within `jump_width_pu` under u, and how much its ratio still counts."""
    v_low, v_min, v_max = p.band_pu
    edge = v_max if u > v_max else max(v_min, v_low) if u > v_min else v_low
    return edge, 1 - (u - edge) / p.jump_width_pu if 0 < u - edge < p.jump_width_pu else 0.0


@cache
def load_equations(
    inside: Callable[..., float], share_on: Callable[..., float], jumps: Callable[..., tuple[float, float]]
) -> Equations:
    has_jumps = jumps is not no_jumps

    def ramped(u: float, p: Load, law: tuple[float, ...], outside: tuple[float, ...]) -> float:
        edge, weight = jumps(u, p)
        own = ratio(u, p, law, outside)
        return own + weight * (ratio(edge, p, law, outside) - own) if has_jumps and weight > 0 else own

    def ratio(u: float, p: Load, law: tuple[float, ...], outside: tuple[float, ...]) -> float:
        v_low, v_min, v_max = p.band_pu
        low, a, b, high = outside
        within, falling = inside(u, law), a * (1 / u) + b
        return share_on(u, p) * (
            low if u <= v_low else falling if u <= v_min else high if u > v_max else within
        )

    def current(t: float, x: Nothing, p: Any, v: complex) -> complex:
        u = magnitude(v)
        g = p.nominal_pu.real * p.profile * ramped(u, p, p.p_inside, p.p_outside)
        b = (
            p.nominal_pu.imag
            * (p.profile if p.q_follows_p else p.q_profile)
            * ramped(u, p, p.q_inside, p.q_outside)
        )
        return (complex(g, -b) - p.admittance_pu) * v

    return Equations(current=current, algebraic=True, jumps=JUMPS if has_jumps else "")


IMPEDANCE = Equations()
