"""CapControls, and the admittance of each step of their banks."""

from typing import Any

import numpy as np

from dynsim.network.circuit import EARTH, CapacitorControl, Element
from dynsim.network.opendss.components.elements import close_all, open_conductors
from dynsim.network.opendss.language.engine import Engine

_WATCHES: dict[str, Any] = {"voltage": "voltage", "current": "current", "kvar": "kvar", "time": "time"}
_PICKS: dict[str, Any] = {"max": "highest", "min": "lowest", "avg": "mean"}


def read_capacitor_controls(engine: Engine, elements: dict[str, Element]) -> list[CapacitorControl]:
    """The controls. Their elements are left closed, with no step in."""
    controls: dict[str, CapacitorControl] = {}
    for name in engine.each("capcontrol"):
        bank = f"capacitor.{engine.text('capacitor')}"
        monitored = engine.text("element") or bank
        if bank in controls:
            engine.warn("Only the first control of a capacitor acts; left out", engine.title(name))
        elif engine.text("type") not in _WATCHES:
            kind = engine.text("type")
            engine.warn(f"Capacitor controls of type {kind!r} hold their steps", engine.title(name))
        elif bank not in elements or monitored not in elements:
            engine.warn(
                "Capacitor controls on loads or disabled elements hold their steps", engine.title(name)
            )
        elif _partly_open(engine, bank, elements[bank]):
            engine.warn("Controls of partly open capacitors hold their steps", engine.title(name))
        else:
            controls[bank] = _control(engine, name, bank, elements[bank], elements[monitored])
    _read_steps(engine, controls)
    return list(controls.values())


def _partly_open(engine: Engine, bank: str, element: Element) -> bool:
    engine.select(bank)
    return element.closed and bool(open_conductors(engine).any())


def _control(engine: Engine, name: str, bank: str, element: Element, monitored: Element) -> CapacitorControl:
    delta = engine.ask(bank, "conn").lower() == "delta"
    engine.select(name)
    number = engine.number
    watches = _WATCHES[engine.text("type")]
    terminal = int(number("terminal")) - 1
    width = len(monitored.nodes) // monitored.terminals
    first = terminal * width
    phase = engine.text("ctphase" if watches == "current" else "ptphase")
    if phase in _PICKS:
        measured = [(first + k, EARTH) for k in range(monitored.phases)]
    else:
        k = min(int(phase), width) - 1
        between_phases = delta and width > 1
        measured = [(first + k, first + (k + 1) % max(monitored.phases, 2) if between_phases else EARTH)]
    overrides = engine.flag("voltoverride") and watches != "voltage"
    return CapacitorControl(
        name=engine.title(name),
        element=element,
        steps=[],
        steps_on=0,
        watches=watches,
        on=number("onsetting"),
        off=number("offsetting"),
        monitored=monitored,
        measured=measured,
        monitored_terminal=terminal,
        pick=_PICKS.get(phase, "first"),
        pt_ratio=number("ptratio"),
        ct_ratio=number("ctratio"),
        override_volts=(number("vmin"), number("vmax")) if overrides else None,
        on_delay_s=number("delay"),
        off_delay_s=number("delayoff"),
        dead_time_s=number("deadtime"),
    )


def _read_steps(engine: Engine, controls: dict[str, CapacitorControl]) -> None:
    """Switch in one more step of every bank at a time, those that are in first."""
    orders = {}
    for bank, control in controls.items():
        engine.select(bank)
        states = np.array(engine.numbers("states")) > 0
        orders[bank] = np.argsort(~states, kind="stable")
        control.steps_on = int(states.sum()) if control.element.closed else 0
        control.element.closed = True
        control.element.admittance = np.zeros_like(control.element.admittance)
    for turn in range(max(map(len, orders.values()), default=0)):
        banks = [bank for bank, order in orders.items() if turn < len(order)]
        for bank in banks:
            engine.select(bank)
            close_all(engine)
            states = np.isin(np.arange(len(orders[bank])), orders[bank][: turn + 1])
            engine.edit(bank, f"states={states.astype(int).tolist()}")
        engine.rebuild()
        for bank in banks:
            engine.select(bank)
            controls[bank].steps.append(engine.admittance() - controls[bank].admittance_at(turn))
