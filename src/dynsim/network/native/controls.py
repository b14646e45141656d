"""The controls of tap changers and of capacitor banks."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from dynsim.base.errors import InputError
from dynsim.network.circuit import EARTH, CapacitorControl, Regulator
from dynsim.network.native.draft import Draft
from dynsim.network.native.keys import Named, look_up, refuse
from dynsim.network.native.shunts import Capacitor
from dynsim.network.native.transformers import Transformer
from dynsim.network.terminals import coils, parse_terminal

Pairs = list[tuple[int, int]]


class RegulatorTable(Named):
    transformer: str
    winding: PositiveInt = 2
    pt_ratio: PositiveFloat
    v_set_volts: PositiveFloat = 120.0
    band_volts: PositiveFloat = 2.0
    ct_primary_a: PositiveFloat | None = None
    compensator_r_volts: float = 0.0
    compensator_x_volts: float = 0.0
    phase: Literal[1, 2, 3, "lowest", "highest", "mean"] = 1
    remote_bus: str | None = None
    v_limit_volts: NonNegativeFloat = 0.0
    tap: int = 0
    tap_step_pu: PositiveFloat = Regulator.tap_step_pu
    tap_min: int = int(Regulator.tap_min)
    tap_max: int = int(Regulator.tap_max)
    most_taps_at_once: PositiveInt = Regulator.most_taps_at_once
    delay_s: NonNegativeFloat = Regulator.delay_s
    tap_delay_s: NonNegativeFloat = Regulator.tap_delay_s
    reverse: Literal["ignore", "regulate", "neutral", "cogeneration"] = "ignore"
    reverse_v_set_volts: PositiveFloat | None = None
    reverse_band_volts: PositiveFloat | None = None
    reverse_compensator_r_volts: float = 0.0
    reverse_compensator_x_volts: float = 0.0
    reverse_kw: NonNegativeFloat = Regulator.reverse_kw
    reverse_delay_s: NonNegativeFloat = Regulator.reverse_delay_s


class CapacitorControlTable(Named):
    capacitor: str
    on_volts: PositiveFloat | None = None
    off_volts: PositiveFloat | None = None
    on_a: NonNegativeFloat | None = None
    off_a: NonNegativeFloat | None = None
    on_kvar: float | None = None
    off_kvar: float | None = None
    on_hour: float | None = Field(None, ge=0, le=24)
    off_hour: float | None = Field(None, ge=0, le=24)
    element: str | None = None
    terminal: PositiveInt = 1
    phase: Literal[1, 2, 3, "lowest", "highest", "mean"] = 1
    pt_ratio: PositiveFloat | None = None
    v_min_volts: PositiveFloat | None = None
    v_max_volts: PositiveFloat | None = None
    on_delay_s: NonNegativeFloat = CapacitorControl.on_delay_s
    off_delay_s: NonNegativeFloat = CapacitorControl.off_delay_s
    dead_time_s: NonNegativeFloat = CapacitorControl.dead_time_s


REVERSE_KEYS = {key for key in RegulatorTable.model_fields if key.startswith("reverse_")}
WATCHED = {"volts": "voltage", "a": "current", "kvar": "kvar", "hour": "time"}  # by the unit of the settings


def regulator(draft: Draft, table: RegulatorTable, transformers: Mapping[str, Transformer]) -> Regulator:
    transformer: Transformer = look_up(table.transformer, transformers, "transformer")
    element, winding = transformer.element, table.winding - 1
    if winding >= element.terminals:
        raise InputError(f"winding = {table.winding}, but {element.name} has {element.terminals}.")
    if transformer.windings[winding].tap_pu != 1:
        raise InputError(
            f"its winding of {element.name} has a fixed tap_pu. Give the regulator's tap instead."
        )
    if not table.tap_min <= table.tap <= table.tap_max:
        raise InputError(f"tap = {table.tap} is outside tap_min…tap_max, {table.tap_min}…{table.tap_max}.")
    if 1 + table.tap_min * table.tap_step_pu <= 0:
        raise InputError(f"tap_step_pu = {table.tap_step_pu} leaves no turns at tap_min. 0.625 % is 0.00625.")
    if table.reverse == "ignore":
        refuse(table, REVERSE_KEYS, "while reverse is 'ignore'")
    compensator = complex(table.compensator_r_volts, table.compensator_x_volts)
    reverse_compensator = complex(table.reverse_compensator_r_volts, table.reverse_compensator_x_volts)
    if (compensator or reverse_compensator) and table.ct_primary_a is None:
        raise InputError("a compensator needs ct_primary_a.")

    measured, pick = _watched_phases(transformer.coils[winding], table.phase)
    width = element.phases + 1
    return Regulator(
        name=f"regulator.{table.name}",
        element=element,
        tapped=width * winding + np.arange(width),
        unscaled=transformer.anti_float,
        measured=measured,
        v_set_volts=table.v_set_volts,
        band_volts=table.band_volts,
        pt_ratio=table.pt_ratio,
        ct_primary_a=table.ct_primary_a or Regulator.ct_primary_a,
        compensator_volts=compensator,
        pick=pick,
        remote=_remote(draft, table, transformer),
        v_limit_volts=table.v_limit_volts,
        tap=table.tap,
        tap_step_pu=table.tap_step_pu,
        tap_min=table.tap_min,
        tap_max=table.tap_max,
        most_taps_at_once=table.most_taps_at_once,
        delay_s=table.delay_s,
        tap_delay_s=table.tap_delay_s,
        reverse=table.reverse,
        reverse_v_set_volts=table.reverse_v_set_volts or table.v_set_volts,
        reverse_band_volts=table.reverse_band_volts or table.band_volts,
        reverse_compensator_volts=reverse_compensator,
        reverse_kw=table.reverse_kw,
        reverse_delay_s=table.reverse_delay_s,
    )


def capacitor_control(
    draft: Draft, table: CapacitorControlTable, banks: Mapping[str, Capacitor]
) -> CapacitorControl:
    bank: Capacitor = look_up(table.capacitor, banks, "capacitor")
    watches, on, off = _settings(table)
    override = None
    if table.v_min_volts or table.v_max_volts:
        override = (table.v_min_volts or 0.0, table.v_max_volts or np.inf)
        if override[0] >= override[1]:
            raise InputError("v_min_volts should be under v_max_volts.")
    if (watches == "voltage" or override) and table.pt_ratio is None:
        raise InputError("settings in volts need pt_ratio.")

    if table.element is None:
        if watches in ("current", "kvar"):
            raise InputError(
                f"a {watches} control needs the element to watch, such as element = 'line.feeder'."
            )
        refuse(table, {"terminal"}, "without an element")
        monitored, pairs = bank.element, bank.units
    else:
        monitored = look_up(table.element, draft.elements, "element")
        if table.terminal > monitored.terminals:
            raise InputError(f"terminal = {table.terminal}, but {monitored.name} has {monitored.terminals}.")
        first = (table.terminal - 1) * len(monitored.nodes) // monitored.terminals
        pairs = [(first + phase, EARTH) for phase in range(monitored.phases)]
    measured, pick = _watched_phases(pairs, table.phase)

    bank.element.admittance = np.zeros_like(bank.element.admittance)  # every step is now the control's
    return CapacitorControl(
        name=f"capcontrol.{table.name}",
        element=bank.element,
        steps=bank.steps,
        steps_on=bank.steps_on,
        watches=watches,
        on=on,
        off=off,
        monitored=monitored,
        measured=measured,
        monitored_terminal=table.terminal - 1,
        pick=pick,
        pt_ratio=table.pt_ratio or 1.0,
        ct_ratio=1.0,
        override_volts=override,
        on_delay_s=table.on_delay_s,
        off_delay_s=table.off_delay_s,
        dead_time_s=table.dead_time_s,
    )


def _settings(table: CapacitorControlTable) -> tuple[Any, float, float]:
    """What the control watches, and where it closes and opens."""
    settings = {unit: (getattr(table, f"on_{unit}"), getattr(table, f"off_{unit}")) for unit in WATCHED}
    given = [unit for unit, pair in settings.items() if pair != (None, None)]
    if len(given) != 1 or None in settings[given[0]]:
        pairs = "; ".join(f"on_{unit} and off_{unit}" for unit in WATCHED)
        raise InputError(f"give exactly one pair of settings: {pairs}.")
    unit = given[0]
    on, off = settings[unit]
    side, in_order = {"volts": ("be under", on < off), "hour": ("differ from", on != off)}.get(
        unit, ("be over", on > off)
    )
    if not in_order:
        raise InputError(f"on_{unit} should {side} off_{unit}, or the bank would hunt.")
    return WATCHED[unit], on, off


def _watched_phases(pairs: Pairs, phase: int | str) -> tuple[Pairs, Any]:
    """The pairs to measure, and how to pick among them."""
    if isinstance(phase, str):
        return pairs, phase
    if phase > len(pairs):
        raise InputError(
            f"phase = {phase}, but it counts the element's own phases, of which there are {len(pairs)}."
        )
    return pairs[phase - 1 :] + pairs[: phase - 1], "first"  # all, since an event may change the pick


def _remote(draft: Draft, table: RegulatorTable, transformer: Transformer) -> Pairs | None:
    if table.remote_bus is None:
        return None
    refuse(table, {"compensator_r_volts", "compensator_x_volts"}, "together with remote_bus")
    phases, winding = transformer.element.phases, transformer.windings[table.winding - 1]
    terminal = parse_terminal(table.remote_bus)
    # A bare bus is watched on the winding's own nodes.
    terminal = terminal._replace(numbers=terminal.numbers or parse_terminal(winding.bus).numbers)
    nodes = draft.nodes.find(terminal.with_return(phases, winding.connection))
    pairs = [(nodes[start], nodes[end]) for start, end in coils(phases, winding.connection)]
    return _watched_phases(pairs, table.phase)[0]
