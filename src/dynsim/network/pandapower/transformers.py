"""Transformers of two and three windings: in each sequence, a star of impedances behind ideal ratios."""

import cmath
import math
import re
from dataclasses import replace

import numpy as np

from dynsim.base.arrays import Phasors
from dynsim.network.circuit import LOW_VOLTAGE_KV
from dynsim.network.pandapower.branches import Ends
from dynsim.network.pandapower.draft import Draft, in_phases
from dynsim.network.pandapower.tables import Row

ANTI_FLOAT_PU = -1e-6j  # to earth, as a reference for a winding that has no other
_WINDING = "(yn|zn|y|z|d)([0-9]*)"


def add_transformer(draft: Draft, row: Row, ends: Ends) -> None:
    row = _at_its_tap(draft, row)
    sides = ("hv", "lv") if row.table == "trafo" else ("hv", "mv", "lv")
    buses = ends.of(row, *(f"{side}_bus" for side in sides))
    mva = row.positive("sn_mva" if row.table == "trafo" else "sn_hv_mva")
    parallel = row.positive("parallel", 1)

    shifts = ["shift_degree"] if row.table == "trafo" else ["shift_mv_degree", "shift_lv_degree"]
    lags_deg = np.array([0.0, *(row.number(column, 0.0) for column in shifts)])
    rated_kv = np.array([row.positive(f"vn_{side}_kv") for side in sides])
    taps = np.array([_tap(draft, row, side, "tap") * _tap(draft, row, side, "tap2") for side in sides])
    kv = rated_kv * taps * np.exp(-1j * np.radians(lags_deg))
    referred = abs(taps) ** -2 if row.cells.get("tap_at_star_point") else 1.0

    iron_pu = row.number("pfe_kw", 0.0) / 1e3 / mva
    magnetising_pu = complex(
        iron_pu, -math.sqrt(max((row.number("i0_percent", 0.0) / 100) ** 2 - iron_pu**2, 0))
    )
    positive = _star(_arms(row, "") * referred, magnetising_pu) / np.outer(kv.conj(), kv)

    windings = _windings(draft, row, rated_kv, lags_deg)
    arms = _arms(row, "0") * referred
    earthed = next((k for k, winding in enumerate(windings) if winding.endswith("n")), 0)
    neutral_ohm = complex(row.number("rn_ohm", 0.0), row.number("xn_ohm", 0.0))
    core_pu = _zero_sequence_core(row, arms[:2].sum(), windings)
    for k, winding in enumerate(windings):
        if row.in_service and winding.endswith("n") and not (k == earthed and neutral_ohm):
            draft.earthed.append(buses[k])
    arms[earthed] += 3 * neutral_ohm * mva * parallel / abs(kv[earthed]) ** 2
    turns = abs(kv) * np.where(np.cos(np.radians(3 * lags_deg)) < -0.5, -1, 1)  # clock 2, 6 and 10 reverse it
    zero = _zero_sequence(arms, core_pu, windings) / np.outer(turns, turns)

    admittance = mva * parallel * in_phases(zero, positive)
    unit = draft.add("transformer", row.name, buses, admittance, row.in_service)
    unit.rating_a = 1e3 * mva * parallel * row.number("df", 1.0) / (3**0.5 * rated_kv[0])


def _star(arms_pu: Phasors, centre_pu: complex) -> Phasors:
    """The admittance among the ends of impedances that meet at a shunt admittance."""
    ones = np.ones((len(arms_pu), 1))
    return np.linalg.inv(np.block([[np.diag(arms_pu), ones], [ones.T, -centre_pu]]))[:-1, :-1]


def _zero_sequence(arms_pu: Phasors, core_pu: complex, windings: list[str]) -> Phasors:
    """An earthed star leads to its terminal, a delta to earth, and an earthed zigzag is a shunt by itself."""
    admittance = np.zeros((len(windings),) * 2, complex)
    if coupled := [k for k, winding in enumerate(windings) if winding in ("yn", "d")]:
        admittance[np.ix_(coupled, coupled)] = _star(arms_pu[coupled], 1 / core_pu)
    is_star = np.array(windings) == "yn"
    admittance *= np.outer(is_star, is_star)
    for k, winding in enumerate(windings):
        if winding == "zn":  # as pandapower has ZN and zn
            admittance[k, k] = 1 / arms_pu[k] if k == 0 else 2 / 3**0.5 / (arms_pu[k] + core_pu)
    return admittance + np.diag([ANTI_FLOAT_PU * (not winding.endswith("n")) for winding in windings])


def _zero_sequence_core(row: Row, short_circuit_pu: complex, windings: list[str]) -> complex:
    """Unless it is given: negligible beside a second path for the current, else a three-limbed core's."""
    usual_percent = 1e4 if sum(winding in ("yn", "d") for winding in windings) > 1 else 500.0
    direction = complex(row.number("mag0_rx", 0.0), 1)
    size_pu = abs(short_circuit_pu) * row.positive("mag0_percent", usual_percent) / 100
    return size_pu * direction / abs(direction)


def _arms(row: Row, sequence: str) -> Phasors:
    """Each winding's share of the short-circuit impedances, per unit of the first winding's rating."""

    def short_circuit(side: str = "") -> complex:
        z, r = (
            row.number(f"{column}{sequence}{side}_percent", 0.0) or row.number(f"{column}{side}_percent")
            for column in ("vk", "vkr")
        )
        if not z or abs(r) > abs(z):
            raise row.error(
                f"vk{sequence}{side}_percent must not be 0, nor less than vkr{sequence}{side}_percent."
            )
        return complex(r, math.copysign(math.sqrt(z**2 - r**2), z)) / 100

    if row.table == "trafo":
        z = short_circuit()
        r_share, x_share = (
            row.number("si0_hv_partial", 0.9) if sequence else row.number(f"leakage_{part}_ratio_hv", 0.5)
            for part in ("resistance", "reactance")
        )
        high = complex(z.real * r_share, z.imag * x_share)
        return np.array([high, z - high])
    mva = {side: row.positive(f"sn_{side}_mva") for side in ("hv", "mv", "lv")}
    hm, ml, lh = (
        short_circuit(f"_{side}") * mva["hv"] / min(mva[side], mva[following])
        for side, following in (("hv", "mv"), ("mv", "lv"), ("lv", "hv"))
    )
    return np.array([hm + lh - ml, hm + ml - lh, ml + lh - hm]) / 2


def _windings(draft: Draft, row: Row, rated_kv: Phasors, lags_deg: Phasors) -> list[str]:
    if not (group := row.text("vector_group")):
        is_odd = round(lags_deg[1] / 30) % 2
        group = (
            "YNynd" if len(rated_kv) == 3 else "Dyn" if is_odd or rated_kv[1] <= LOW_VOLTAGE_KV else "YNyn"
        )
        draft.warn(
            row,
            f"no vector_group is given, so it is taken as {group}. It decides unbalance and earth faults.",
        )
    if not (found := re.fullmatch(_WINDING * len(rated_kv), group.casefold())):
        raise row.error(
            f"vector_group = {group!r} is unknown. Write D, Y, YN, Z or ZN for each winding, as in 'Dyn'."
        )
    windings, clocks = found.groups()[::2], found.groups()[1::2]
    if any(clock and round(30 * int(clock) - lag) % 360 for clock, lag in zip(clocks, lags_deg, strict=True)):
        draft.warn(
            row,
            "the vector group's clock number is not its phase shift. As in pandapower, the shift is used.",
        )
    if any(winding.endswith("n") for winding in windings) and not any(
        "vk0" in column for column in row.cells
    ):
        draft.warn(
            row,
            "no zero-sequence impedance is given, so it is taken as the positive. Set vk0_percent.",
        )
    return list(windings)


def _tap(draft: Draft, row: Row, side: str, changer: str) -> complex:
    """The factor that a tap changer puts on a winding's voltage."""
    if row.text(f"{changer}_side") != side:
        return 1
    if changer == "tap" and "voltage_ratio" in row.cells:
        return cmath.rect(row.number("voltage_ratio"), math.radians(row.number("angle_deg", 0.0)))
    steps = row.number(f"{changer}_pos", math.nan) - row.number(f"{changer}_neutral", math.nan)
    if not steps or math.isnan(steps):
        return 1
    step_pu = row.number(f"{changer}_step_percent", 0.0) / 100
    step_rad = math.radians(row.number(f"{changer}_step_degree", 0.0))
    kind = row.text(f"{changer}_changer_type")
    if not kind and "tap_dependency_table" not in row.cells:  # saved by pandapower 2
        kind = "Ideal" if row.cells.get(f"{changer}_phase_shifter") else "Ratio"
    if kind == "Ideal":
        return cmath.rect(1, steps * step_rad or 2 * math.asin(steps * step_pu / 2))
    if kind in ("Ratio", "Symmetrical"):
        return 1 + steps * cmath.rect(step_pu, step_rad)
    draft.warn(row, f"{changer}_pos has no effect, as in pandapower. Set {changer}_changer_type to 'Ratio'.")
    return 1


def _at_its_tap(draft: Draft, row: Row) -> Row:
    """With the ratio and the impedances that a table gives for its position."""
    if not row.cells.get("tap_dependency_table"):
        return row
    wanted = row.number("id_characteristic_table"), row.number("tap_pos")
    for step in draft.net.rows("trafo_characteristic_table"):
        if (step.number("id_characteristic"), step.number("step")) == wanted:
            return replace(row, cells=row.cells | step.cells)
    raise row.error(
        f"net.trafo_characteristic_table has no step {wanted[1]:g} for it. Add one, or change tap_pos."
    )
