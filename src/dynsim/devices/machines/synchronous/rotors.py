"""The rotor's windings: round (GENROU), salient (GENSAL) or classical (GENCLS).

`psi` is the voltage behind the stator's impedance, ψq + j ψd, and `i` the current delivered, Id + j Iq.
"""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

from dynsim.modelling import Nothing, Parameters, key, magnitude, sqrt


class Keys(Parameters):
    rotor: Literal["round", "salient", "classical"] = key("Model of the rotor")
    x_d_pu: float = key("Synchronous reactance of the d axis", gt=0)
    x_q_pu: float = key("Synchronous reactance of the q axis", gt=0)
    x_d_transient_pu: float = key(
        "Transient reactance of the d axis, which is the only reactance of a classical rotor", gt=0
    )
    x_q_transient_pu: float = key("round: transient reactance of the q axis", gt=0)
    x_subtransient_pu: float = key("Subtransient reactance of both axes", gt=0)
    x_leakage_pu: float = key("Leakage reactance of the stator", ge=0)
    t_d_transient_s: float = key("Transient open-circuit time constant of the d axis", gt=0)
    t_d_subtransient_s: float = key("Subtransient open-circuit time constant of the d axis", gt=0)
    t_q_transient_s: float = key("round: transient open-circuit time constant of the q axis", gt=0)
    t_q_subtransient_s: float = key("Subtransient open-circuit time constant of the q axis", gt=0)
    saturation: tuple[float, float] = key("Saturation factors at 1.0 and 1.2 pu of flux", (0.0, 0.0))

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        low, high = self.saturation
        yield 0 <= 1.2 * low <= high, "saturation needs S(1.0) ≥ 0, and S(1.2) at least 1.2 times that"
        rising = {
            "round": ("x_d_transient_pu", "x_d_pu", "x_q_transient_pu", "x_q_pu"),
            "salient": ("x_d_transient_pu", "x_d_pu", "x_q_pu", "x_q_pu"),
        }.get(self.rotor, ())
        for middle, top in zip(rising[::2], rising[1::2], strict=True):
            yield self.x_leakage_pu < self.x_subtransient_pu, "x_leakage_pu must be below x_subtransient_pu"
            for less, more in (("x_subtransient_pu", middle), (middle, top)):
                yield getattr(self, less) <= getattr(self, more), f"{less} must not be above {more}"

    @property
    def x_source_pu(self) -> float:
        """The reactance that the rotor's voltage stands behind."""
        return self.x_d_transient_pu if self.rotor == "classical" else self.x_subtransient_pu

    @property
    def d_share(self) -> float:
        return (self.x_subtransient_pu - self.x_leakage_pu) / (self.x_d_transient_pu - self.x_leakage_pu)

    @property
    def q_share(self) -> float:
        return (self.x_subtransient_pu - self.x_leakage_pu) / (self.x_q_transient_pu - self.x_leakage_pu)

    @property
    def q_saturation_share(self) -> float:
        return (self.x_q_pu - self.x_leakage_pu) / (self.x_d_pu - self.x_leakage_pu)

    @property
    def saturation_knee_pu(self) -> float:
        low, high = self.saturation
        ratio = sqrt(low / (1.2 * high)) if high else 0.0
        return (1 - 1.2 * ratio) / (1 - ratio)

    @property
    def saturation_gain(self) -> float:
        return 1.2 * self.saturation[1] / (1.2 - self.saturation_knee_pu) ** 2


class Rotor(NamedTuple):
    state: Any
    flux: Callable[..., complex]  # psi, of (x, p, e_field)
    rates: Callable[..., Any]  # of (x, p, e_field, psi, i)
    steady: Callable[..., tuple[Any, float]]  # the state and the field voltage, of (p, psi, i)
    q_reactance: Callable[..., float]  # ψq / Iq in equilibrium, of (p, |psi|)


def saturation_at(p: Keys, flux: float) -> float:
    return p.saturation_gain * max(flux - p.saturation_knee_pu, 0.0) ** 2 / max(flux, 1e-9)


def d_flux(x: Any, p: Keys) -> float:
    return p.d_share * x.e_q + (1 - p.d_share) * x.psi_kd


def d_rates(x: Any, p: Keys, e_field: float, i_d: float) -> tuple[float, float]:
    """`e_field` is what saturation leaves of the field voltage."""
    x_damper = p.x_d_transient_pu - p.x_leakage_pu
    reaction = p.d_share * i_d + (1 - p.d_share) * (x.e_q - x.psi_kd) / x_damper
    return (
        (e_field - x.e_q - (p.x_d_pu - p.x_d_transient_pu) * reaction) / p.t_d_transient_s,
        (x.e_q - x.psi_kd - x_damper * i_d) / p.t_d_subtransient_s,
    )


def d_steady(p: Keys, psi_d: float, i_d: float) -> tuple[float, float, float]:
    """e_q, psi_kd, and the field voltage without saturation."""
    e_q = psi_d + (p.x_d_transient_pu - p.x_subtransient_pu) * i_d
    psi_kd = e_q - (p.x_d_transient_pu - p.x_leakage_pu) * i_d
    return e_q, psi_kd, e_q + (p.x_d_pu - p.x_d_transient_pu) * i_d


class Round(NamedTuple):
    e_q: float
    psi_kd: float
    e_d: float
    psi_kq: float


def round_flux(x: Round, p: Keys, e_field: float) -> complex:
    return complex(p.q_share * x.e_d + (1 - p.q_share) * x.psi_kq, d_flux(x, p))


def round_rates(x: Round, p: Keys, e_field: float, psi: complex, i: complex) -> Round:
    saturated, x_damper = saturation_at(p, magnitude(psi)), p.x_q_transient_pu - p.x_leakage_pu
    d_e_q, d_psi_kd = d_rates(x, p, e_field - saturated * psi.imag, i.real)
    reaction = (1 - p.q_share) * (x.e_d - x.psi_kq) / x_damper - p.q_share * i.imag
    q_current = x.e_d + (p.x_q_pu - p.x_q_transient_pu) * reaction
    return Round(
        e_q=d_e_q,
        psi_kd=d_psi_kd,
        e_d=-(q_current + saturated * p.q_saturation_share * psi.real) / p.t_q_transient_s,
        psi_kq=(x.e_d - x.psi_kq + x_damper * i.imag) / p.t_q_subtransient_s,
    )


def round_steady(p: Keys, psi: complex, i: complex) -> tuple[Round, float]:
    e_q, psi_kd, e_field = d_steady(p, psi.imag, i.real)
    e_d = psi.real - (p.x_q_transient_pu - p.x_subtransient_pu) * i.imag
    psi_kq = e_d + (p.x_q_transient_pu - p.x_leakage_pu) * i.imag
    return Round(e_q, psi_kd, e_d, psi_kq), e_field + saturation_at(p, magnitude(psi)) * psi.imag


def round_q_reactance(p: Keys, flux: float) -> float:
    return (p.x_q_pu - p.x_subtransient_pu) / (1 + saturation_at(p, flux) * p.q_saturation_share)


class Salient(NamedTuple):
    e_q: float
    psi_kd: float
    psi_q: float


def salient_flux(x: Salient, p: Keys, e_field: float) -> complex:
    return complex(x.psi_q, d_flux(x, p))


def salient_rates(x: Salient, p: Keys, e_field: float, psi: complex, i: complex) -> Salient:
    d_e_q, d_psi_kd = d_rates(x, p, e_field - saturation_at(p, x.e_q) * x.e_q, i.real)
    return Salient(d_e_q, d_psi_kd, (salient_q_reactance(p, 0.0) * i.imag - x.psi_q) / p.t_q_subtransient_s)


def salient_steady(p: Keys, psi: complex, i: complex) -> tuple[Salient, float]:
    e_q, psi_kd, e_field = d_steady(p, psi.imag, i.real)
    return Salient(e_q, psi_kd, psi.real), e_field + saturation_at(p, e_q) * e_q


def salient_q_reactance(p: Keys, flux: float) -> float:
    return p.x_q_pu - p.x_subtransient_pu


def classical_flux(x: Nothing, p: Keys, e_field: float) -> complex:
    return complex(0.0, e_field)


def classical_rates(x: Nothing, p: Keys, e_field: float, psi: complex, i: complex) -> Nothing:
    return x


def classical_steady(p: Keys, psi: complex, i: complex) -> tuple[Nothing, float]:
    return Nothing(), psi.imag


def classical_q_reactance(p: Keys, flux: float) -> float:
    return 0.0


ROTORS = {
    "round": Rotor(Round, round_flux, round_rates, round_steady, round_q_reactance),
    "salient": Rotor(Salient, salient_flux, salient_rates, salient_steady, salient_q_reactance),
    "classical": Rotor(Nothing, classical_flux, classical_rates, classical_steady, classical_q_reactance),
}
