"""Where a fitted key starts, and between which bounds it moves."""

import math
import re
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from dynsim.base.errors import InputError, suggestion
from dynsim.case.case import Case
from dynsim.case.controllers.fmu_file import FmuFile, bounds_of, is_real
from dynsim.case.scenario import resolve
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.modelling.batch import limits_of

Guess = float | Sequence[float] | None  # a start, or a start and two bounds


class Unknown(NamedTuple):
    key: str  # as `set_number` takes it
    start: float
    low: float
    high: float


def unknown(case: Case, key: str, guess: Guess) -> Unknown:
    """By default it starts where the case has it, and keeps to the limits that its model declares."""
    whole_key, places = _list_and_places(key)
    case.copy().set(whole_key, 0.0)  # refuses a table that is not there
    kind, _, rest = key.partition(".")
    tables, name = ([getattr(case, kind)], rest) if kind in ("run", "record") else _tables(case, kind, rest)
    present, low, high = tables[0], -math.inf, math.inf
    for part in name.split("."):
        present = _part_of(present, part)
    if places and present is None:
        raise InputError(
            f"{case._origin}: there is no element {name!r} to fit. Set the whole list first; "
            "its elements count from 1."
        )
    if kind in ("device", "fleet") and "." not in name and (devices := _first_device(case, kind, tables[0])):
        fields = devices.declared.model_fields
        if name not in fields:
            raise InputError(f"{case._origin}: there is no key {name!r} to fit. {suggestion(name, fields)}")
        present = np.ravel(devices.values[name])[0] if np.ndim(devices.values[name]) else devices.values[name]
        low, high = limits_of(devices.declared, name)
    if kind == "controller":
        present, low, high = _of_controller(case, tables[0], name, present)

    where = f"{case._origin}: {name}"
    given: list[Any] = (
        list(guess) if isinstance(guess, list | tuple) else [present if guess is None else guess]
    )
    if len(given) not in (1, 3) or not all(map(_is_number, given)) or not math.isfinite(given[0]):
        cause = "has no number to start from" if guess is None else f"cannot start from {guess!r}"
        raise InputError(f"{where} {cause}. Write --vary KEY=START, or KEY=START,LOW,HIGH.")
    if len(given) == 3:
        low, high = max(low, given[1]), min(high, given[2])
    if not (low <= given[0] <= high and low < high):
        raise InputError(f"{where} starts at {given[0]:g}, but must lie between {low:g} and {high:g}.")
    return Unknown(key, float(given[0]), low, high)


def set_number(case: Case, key: str, value: float) -> None:
    """As `Case.set`, but `volt_var_q_pu.2` is the second element of a list."""
    whole_key, places = _list_and_places(key)
    if not places:
        case.set(key, value)
        return

    def changed(old: Any, places: list[int]) -> Any:
        return (
            [changed(v, places[1:]) if k == places[0] else v for k, v in enumerate(old, 1)]
            if places
            else value
        )

    kind, _, rest = whole_key.partition(".")
    tables, name = _tables(case, kind, rest)
    case.set(whole_key, changed(reduce(_part_of, name.split("."), tables[0]), places))


def _list_and_places(key: str) -> tuple[str, list[int]]:
    whole_key = re.sub(r"(\.[0-9]+)+$", "", key)
    return whole_key, [int(place) for place in key[len(whole_key) :].split(".")[1:]]


def _part_of(value: Any, part: str) -> Any:
    if isinstance(value, list | tuple):
        value = {str(place): item for place, item in enumerate(value, 1)}
    return value.get(part) if isinstance(value, dict) else None


def _tables(case: Case, kind: str, rest: str) -> tuple[list[dict[str, Any]], str]:
    if kind in ("network", "title", "compliance", "services"):
        raise InputError(f"{case._origin}: {kind} cannot be fitted. Name a key such as fleet.kp_q.")
    return case._chosen(kind, rest)


def _first_device(case: Case, kind: str, table: dict[str, Any]) -> DeviceSet | None:
    scenario = resolve(case)
    names = [table["name"]] if kind == "device" else scenario.fleets[case.fleets.index(table)].column("name")
    alone = (
        some.taken([some.names.index(str(n))])
        for n in names[:1]
        for some in scenario.devices
        if str(n) in some.names
    )
    return next(alone, None)


def _of_controller(case: Case, table: dict[str, Any], name: str, present: Any) -> tuple[Any, float, float]:
    """The present value, by default the body's own, and the limits."""
    controller = resolve(case).controllers[case.controllers.index(table)]
    if name == "delay":
        return controller.keys.delay, 0.0, math.inf
    head, _, parameter = name.partition(".")
    known = controller.body.defaults | controller.keys.parameters
    if head != "parameters" or (present is None and parameter not in known):
        choices = ["delay", *(f"parameters.{one}" for one in known)]
        raise InputError(f"{controller.where}: there is no key {name!r} to fit. {suggestion(name, choices)}")
    variable = controller.body.variables.get(parameter) if isinstance(controller.body, FmuFile) else None
    if variable and not is_real(variable):
        raise InputError(f"{controller.where}: {parameter} is not a real number, so it cannot be fitted.")
    return known.get(parameter, present), *(bounds_of(variable) if variable else (-math.inf, math.inf))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and not math.isnan(value)
