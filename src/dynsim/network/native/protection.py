"""Fuses, reclosers and relays, and the curves that they follow. See docs/models/protection.md."""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import Any

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from dynsim.base.errors import InputError, suggestion
from dynsim.base.time_current import STANDARD_CURVES, Curve
from dynsim.network.circuit import Element, Network, Protection
from dynsim.network.native.document import Document
from dynsim.network.native.draft import Draft
from dynsim.network.native.keys import Named, look_up, refuse

Stage = tuple[NonNegativeFloat, NonNegativeFloat]


def _key(meaning: str, default: Any = ..., **limits: Any) -> Any:
    return Field(default, description=meaning, **limits)


class CurveTable(Named):
    multiples: tuple[PositiveFloat, ...] = _key(
        "Currents of the curve in rising order, as multiples of the rating or the pickup current",
        min_length=1,
    )
    times_s: tuple[PositiveFloat, ...] = _key("The operating time at each multiple")


class Placed(Named):
    element: str = _key("Network element at which the device measures, such as `line.spur`")
    terminal: PositiveInt = _key("Number of the terminal of `element` at which the device measures", 1)
    opens: str | None = _key("Network element that the device opens; by default `element`", None)
    opens_terminal: PositiveInt | None = _key(
        "Terminal that the device opens; by default `terminal`, or 1 on another element", None
    )
    delay_s: NonNegativeFloat = _key("Breaker or arcing time, from the trip until the poles open", 0.0)


class FuseTable(Placed):
    rating_a: PositiveFloat = _key("Rated current; the currents of the curve are multiples of it")
    curve: str = _key("Name of the time-current curve: a standard curve or a `[[curve]]`")
    time_dial: PositiveFloat = _key("Multiplier of the curve's times", 1.0)
    cooling_s: PositiveFloat = _key("Cooling time constant of the fuse", 10.0)


class RelayTable(Placed):
    pickup_a: PositiveFloat | None = _key(
        "Pickup current of the phase overcurrent element, which measures the largest phase current", None
    )
    curve: str | None = _key(
        "Name of the phase element's time-current curve: a standard curve or a `[[curve]]`", None
    )
    time_dial: PositiveFloat = _key(
        "Time dial (TD) or time multiplier setting (TMS), which multiplies the times of `curve`", 1.0
    )
    fast_curve: str | None = _key(
        "Time-current curve of the phase element for the first `fast_trips` trips; by default `curve`", None
    )
    fast_time_dial: PositiveFloat | None = _key("Time dial of the fast trips; by default `time_dial`", None)
    instant_a: PositiveFloat | None = _key(
        "Instantaneous pickup: phase current above which the first trip takes 10 ms", None
    )
    earth_pickup_a: PositiveFloat | None = _key(
        "Pickup current of the earth-fault element, which measures the sum of the phase currents", None
    )
    earth_curve: str | None = _key("Name of the earth-fault element's time-current curve", None)
    earth_time_dial: PositiveFloat = _key("Time dial of the earth-fault element", 1.0)
    earth_fast_curve: str | None = _key(
        "Time-current curve of the earth-fault element for the fast trips; by default `earth_curve`", None
    )
    earth_fast_time_dial: PositiveFloat | None = _key(
        "Time dial of the earth-fault element for the fast trips; by default `earth_time_dial`", None
    )
    earth_instant_a: PositiveFloat | None = _key(
        "Instantaneous pickup: earth current above which the first trip takes 10 ms", None
    )
    fast_trips: int = _key(
        "Number of trips at the start of a reclosing sequence that use the fast curves", 1, ge=0
    )
    undervoltage: tuple[Stage, ...] = _key(
        "Up to three stages [threshold in pu, delay in s], for the lowest phase voltage", ()
    )
    overvoltage: tuple[Stage, ...] = _key(
        "Up to three stages [threshold in pu, delay in s], for the highest phase voltage", ()
    )
    underfrequency: tuple[Stage, ...] = _key("Up to three stages [threshold in Hz, delay in s]", ())
    overfrequency: tuple[Stage, ...] = _key("Up to three stages [threshold in Hz, delay in s]", ())
    reverse_power: tuple[Stage, ...] = _key(
        "One stage [power flowing out of the terminal in kW, delay in s]", ()
    )
    negative_voltage: tuple[Stage, ...] = _key("One stage [negative-sequence voltage in pu, delay in s]", ())
    negative_current: tuple[Stage, ...] = _key("One stage [negative-sequence current in A, delay in s]", ())
    reclose_s: tuple[PositiveFloat, ...] = _key(
        "Dead time before each reclosure; a recloser's default is [0.5, 2, 2]", ()
    )
    reset_s: NonNegativeFloat = _key(
        "Reset time: the count of trips is reset after this long closed without a pickup", 15.0
    )


class RecloserTable(RelayTable):
    reclose_s: tuple[PositiveFloat, ...] = (0.5, 2.0, 2.0)


_LIMITS = {
    key for key in RelayTable.model_fields if key.endswith(("voltage", "frequency", "power", "current"))
}
_COMMON = {"delay_s", "reclose_s", "reset_s"}
_OVERCURRENT = set(RelayTable.model_fields) - set(Placed.model_fields) - _LIMITS - _COMMON


def read_protection(
    document: Document, draft: Draft, base: Network
) -> tuple[list[Protection], dict[str, Curve]]:
    """Those of `base` too, unless an entry of the same name replaces them."""
    curves = base.curves | document.each("curve", CurveTable, _curve)
    known = STANDARD_CURVES | curves
    made = [
        *document.each("fuse", FuseTable, partial(_fuse, draft, known)).values(),
        *document.each("recloser", RecloserTable, partial(_relay, draft, known, "recloser")).values(),
        *document.each("relay", RelayTable, partial(_relay, draft, known, "relay")).values(),
    ]
    return list({one.name.casefold(): one for one in (*base.protection, *made)}.values()), curves


def _curve(table: CurveTable) -> Curve:
    if len(table.multiples) != len(table.times_s):
        raise InputError(
            f"it has {len(table.multiples)} multiples and {len(table.times_s)} times. Give one of each."
        )
    if any(a >= b for a, b in pairwise(table.multiples)):
        raise InputError("multiples should rise from each to the next.")
    return Curve(table.multiples, table.times_s)


def _named(name: str | None, curves: Mapping[str, Curve]) -> Curve | None:
    if name is not None and name.casefold() not in curves:
        raise InputError(f"there is no curve {name!r}. Add a [[curve]]. {suggestion(name, curves)}")
    return None if name is None else curves[name.casefold()]


def _fuse(draft: Draft, curves: Mapping[str, Curve], table: FuseTable) -> Protection:
    settings = table.model_dump(include={"rating_a", "time_dial", "cooling_s", "delay_s"})
    fuse = _placed(draft, table, "fuse", "fuse", settings | {"curve": _named(table.curve, curves)})
    if fuse.monitored.phases != fuse.switched.phases:
        raise InputError(
            f"{fuse.switched.name} has other phases than {fuse.monitored.name}. Leave opens out."
        )
    return fuse


def _relay(draft: Draft, curves: Mapping[str, Curve], kind: str, table: RelayTable) -> Protection:
    if limits := [key for key in sorted(_LIMITS) if getattr(table, key)]:
        refuse(table, _OVERCURRENT, f"together with {limits[0]}. Put a second relay on the element")
        return _placed(
            draft,
            table,
            kind,
            "limit relay",
            {key: getattr(table, key) for key in (*limits, *sorted(_COMMON))},
        )
    if not (table.pickup_a or table.instant_a or table.earth_pickup_a or table.earth_instant_a):
        raise InputError("it would never trip. Give pickup_a with a curve, or a limit such as undervoltage.")
    settings = {key: getattr(table, key) for key in sorted(_COMMON)}
    for stem in ("", "earth_"):
        keys = [
            stem + key
            for key in ("pickup_a", "instant_a", "curve", "fast_curve", "time_dial", "fast_time_dial")
        ]
        pickup_a, instant_a, curve, fast_curve, dial, fast_dial = (getattr(table, key) for key in keys)
        if not pickup_a:
            refuse(table, set(keys[2:]), f"without {keys[0]}")
        elif curve is None:
            raise InputError(f'{keys[0]} needs a curve, such as {keys[2]} = "iec_standard_inverse".')
        chosen = _named(curve, curves), _named(fast_curve or curve, curves)
        settings |= zip(
            keys, (pickup_a or 0.0, instant_a or 0.0, *chosen, dial, fast_dial or dial), strict=True
        )
    if any("fast_" in key for key in table.model_fields_set - {"fast_trips"}):
        settings["fast_trips"] = table.fast_trips
    else:
        refuse(table, {"fast_trips"}, "without a fast curve or a fast time dial")
    return _placed(draft, table, kind, "overcurrent relay", settings)


def _placed(draft: Draft, table: Placed, kind: str, model: str, settings: dict[str, Any]) -> Protection:
    def found(name: str, key: str, terminal: int) -> tuple[Element, int]:
        element: Element = look_up(name, draft.elements, "element")
        if terminal > element.terminals:
            raise InputError(f"{key} = {terminal}, but {element.name} has {element.terminals}.")
        if element.phases > 3 and model != "fuse":
            raise InputError(f"{element.name} has {element.phases} phases, but a {kind} takes at most three.")
        return element, terminal - 1

    opens_terminal = table.opens_terminal or (1 if table.opens else table.terminal)
    return Protection(
        f"{kind}.{table.name}",
        model,
        *found(table.element, "terminal", table.terminal),
        *found(table.opens or table.element, "opens_terminal", opens_terminal),
        settings,
    )
