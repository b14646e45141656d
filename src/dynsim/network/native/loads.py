"""Loads, at a bus or spread along a line. Their other keys are checked by the `load` model."""

import math
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.text import absolute, find_path
from dynsim.network.circuit import EARTH, Customer
from dynsim.network.native.draft import Draft
from dynsim.network.native.keys import Named, refuse
from dynsim.network.terminals import Terminal, parse_terminal


class LoadTable(Named):
    model_config = ConfigDict(extra="allow")

    bus: str
    along: str | None = None
    phases: int | None = Field(None, ge=1, le=3)
    kw: float | None = None
    kvar: float | None = None
    kva: float | None = None
    power_factor: float | None = Field(None, ge=-1, le=1)
    profile: str | Path | dict[str, Any] | None = None


def customers(draft: Draft, load: LoadTable, folder: Path) -> list[Customer]:
    keys = {"name": f"load.{load.name}", "bus": load.bus, **_powers(load), **(load.model_extra or {})}
    if load.phases:
        keys["phases"] = load.phases
    if load.profile is not None:
        keys["profile"] = _placed(load.profile, folder)

    terminal = parse_terminal(load.bus)
    phases = load.phases or 3
    terminal = terminal.conductors(
        len(terminal.numbers) or max(phases, 2 * (keys.get("connection") == "delta"))
    )
    draft.nodes.find(terminal)
    if load.along is None:
        return [Customer(keys)]
    # Two thirds at a quarter of the length and a third at the end match an even spread's drop and loss.
    quarter, end = _along(draft, load.along, terminal)
    return [
        Customer(keys | _share(keys, 2 / 3) | {"bus": str(quarter)}),
        Customer(keys | _share(keys, 1 / 3) | {"bus": str(end), "name": f"load.{load.name}_end"}),
    ]


def _placed(profile: Any, folder: Path) -> Any:
    """With its file's whole path, since the case may lie in another folder."""
    if isinstance(profile, dict):
        return profile | ({"file": _placed(profile["file"], folder)} if "file" in profile else {})
    return str(find_path(str(profile), absolute(folder)))


def _powers(load: LoadTable) -> dict[str, Any]:
    if load.power_factor is None:
        refuse(load, {"kva"}, "without power_factor")
        return {key: value for key, value in (("kw", load.kw), ("kvar", load.kvar)) if value is not None}
    refuse(load, {"kvar"}, "together with power_factor")
    cosine = abs(load.power_factor)
    if load.kva is not None:
        refuse(load, {"kw"}, "together with kva")
        kva = load.kva
    elif load.kw is not None and cosine:
        kva = load.kw / cosine
    else:
        raise InputError("power_factor goes with kva, or with kw where it is not zero.")
    return {"kw": kva * cosine, "kvar": kva * math.copysign(math.sqrt(1 - cosine**2), load.power_factor)}


def _share(keys: dict[str, Any], share: float) -> dict[str, float]:
    return {key: share * keys[key] for key in ("kw", "kvar") if key in keys}


def _along(draft: Draft, line: str, terminal: Terminal) -> tuple[Terminal, Terminal]:
    """The same conductors as `terminal`, where the line is cut and where it ends."""
    first = draft.elements.get(f"line.{line}".casefold())
    if first is None or f"line.{line}_rest".casefold() not in draft.elements:
        lines = [
            element.name.partition(".")[2] for element in draft.elements.values() if element.kind == "line"
        ]
        raise InputError(f"there is no line {line!r}. {suggestion(line, lines)}")
    start, cut = first.nodes.reshape(2, -1).tolist()
    end = draft.elements[f"line.{line}_rest".casefold()].nodes[len(start) :].tolist()
    nodes = draft.nodes.find(terminal)
    near = next((side for side in (start, end) if set(nodes) <= {*side, EARTH}), None)
    if near is None or set(nodes) == {EARTH}:
        raise InputError(f"bus = '{terminal}' should name nodes at one end of {first.name}.")

    def moved(side: list[int]) -> Terminal:
        there = [EARTH if node == EARTH else side[near.index(node)] for node in nodes]
        bus = draft.nodes.buses[draft.nodes.node_bus[max(side)]]
        return Terminal(bus, tuple(0 if node == EARTH else draft.nodes.node_number[node] for node in there))

    return moved(cut), moved(end)
