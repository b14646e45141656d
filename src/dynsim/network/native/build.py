"""From a file's tables to a network."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PositiveFloat

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing
from dynsim.base.files.text import read_toml
from dynsim.base.garbage_collection import collector_paused
from dynsim.network.circuit import Customer, Network
from dynsim.network.importing import import_network
from dynsim.network.native import branches, controls, loads, shunts, sources, transformers
from dynsim.network.native.document import Document, read_document
from dynsim.network.native.draft import Draft
from dynsim.network.native.geometry import CableTable, Conductors, WireTable
from dynsim.network.native.keys import Named, refuse
from dynsim.network.native.line_codes import LineCodeTable, line_code
from dynsim.network.native.protection import read_protection


class BusTable(Named):
    base_kv: PositiveFloat | None = None  # line to line
    base_volts: PositiveFloat | None = None  # phase to neutral
    x: float | None = None
    y: float | None = None


def read_native(path: Path) -> Network:
    return build_native(read_toml(path), str(path), path.parent)


@collector_paused()
def build_native(
    tables: Mapping[str, Any], origin: str, folder: Path = Path(), base: Network | None = None
) -> Network:
    """`tables` is what a TOML file would hold. `origin` names it in messages; paths start from `folder`.

    The tables add to `base`, or to the network that they extend.
    """
    document = read_document(tables, origin, folder)
    base = _base(document, origin, base)
    draft = Draft.on(base)

    feeds = document.each("source", sources.SourceTable, partial(sources.add_source, draft))
    _add_branches(document, draft)
    units = document.each(
        "transformer", transformers.TransformerTable, partial(transformers.add_transformer, draft)
    )
    if not draft.elements:
        raise InputError(
            f"{origin}: the network is empty. Add a [[source]], a [[line]] or a [[transformer]]."
        )
    banks = document.each("capacitor", shunts.CapacitorTable, partial(shunts.add_capacitor, draft))
    document.each("earthing", shunts.EarthingTable, partial(shunts.add_earthing, draft))

    coordinates = np.full((len(draft.nodes.buses), 2), np.nan)
    if base.coordinates is not None:
        coordinates[: len(base.buses)] = base.coordinates
    document.each("bus", BusTable, partial(_describe_bus, draft, coordinates))
    regulators = document.each(
        "regulator", controls.RegulatorTable, partial(controls.regulator, draft, transformers=units)
    )
    capacitor_controls = document.each(
        "capacitor_control",
        controls.CapacitorControlTable,
        partial(controls.capacitor_control, draft, banks=banks),
    )
    _one_control_each([*regulators.values(), *capacitor_controls.values()], origin)
    _refuse_loads_of(base, document)
    protection, curves = read_protection(document, draft, base)

    return replace(
        base,
        origin=origin,
        buses=draft.nodes.buses,
        node_bus=np.array(draft.nodes.node_bus, dtype=int),
        node_number=np.array(draft.nodes.node_number, dtype=int),
        base_volts=_base_volts(draft, origin),
        elements=list(draft.elements.values()),
        sources=[*base.sources, *feeds.values()],
        customers=base.customers + _customers(document, draft),
        regulators=[*base.regulators, *regulators.values()],
        capacitor_controls=[*base.capacitor_controls, *capacitor_controls.values()],
        protection=protection,
        curves=curves,
        coordinates=None if np.isnan(coordinates).all() else coordinates,
    )


def _base(document: Document, origin: str, base: Network | None) -> Network:
    header = document.header
    base = import_network(document.imported) if document.imported else base
    if base is None:
        none = np.zeros(0, int)
        return Network(
            origin, header.frequency_hz, [], none, none, np.zeros(0), [], [], controls_on=header.controls_on
        )
    if "frequency_hz" in header.model_fields_set and header.frequency_hz != base.frequency_hz:
        raise InputError(
            f"{origin}: frequency_hz = {header.frequency_hz:g}, but {base.origin} runs at "
            f"{base.frequency_hz:g} Hz. Leave the key out."
        )
    return replace(base, controls_on=header.controls_on) if "controls_on" in header.model_fields_set else base


def _refuse_loads_of(base: Network, document: Document) -> None:
    for customer in base.customers:
        kind, _, name = customer.keys["name"].casefold().partition(".")
        if kind == "load" and (entry := document.entries["load"].get(name)):
            raise InputError(
                f"{entry.where}: {base.origin} has this load. Rename it, or use a case's [[edit]]."
            )


def _add_branches(document: Document, draft: Draft) -> None:
    conductors = Conductors()
    document.each("wire", WireTable, conductors.add_wire)
    document.each("cable", CableTable, conductors.add_cable)
    codes = document.each(
        "line_code", LineCodeTable, partial(line_code, conductors=conductors, frequency_hz=draft.frequency_hz)
    )
    alongs = (entry.written.get("along") for entry in document.entries["load"].values())
    loaded = {line.casefold() for line in alongs if isinstance(line, str)}
    document.each("line", branches.LineTable, partial(branches.add_line, draft, codes=codes, loaded=loaded))
    document.each("switch", branches.SwitchTable, partial(branches.add_switch, draft))
    document.each("reactor", branches.ReactorTable, partial(branches.add_reactor, draft))


def _describe_bus(draft: Draft, coordinates: Reals, bus: BusTable) -> None:
    place = draft.nodes.place(bus.name)
    if bus.base_kv:
        refuse(bus, {"base_volts"}, "together with base_kv")
        draft.bases.stated[place] = 1e3 * bus.base_kv / 3**0.5
    elif bus.base_volts:
        draft.bases.stated[place] = bus.base_volts
    if (bus.x is None) != (bus.y is None):
        raise InputError("give both x and y, or neither.")
    if bus.x is not None:
        coordinates[place] = bus.x, bus.y


def _base_volts(draft: Draft, origin: str) -> Reals:
    bases = draft.bases.spread(len(draft.nodes.buses))
    if not bases.all():
        adrift = listing(repr(draft.nodes.buses[place]) for place in np.flatnonzero(bases == 0))
        raise InputError(
            f"{origin}: nothing joins {adrift} to a source, so they have no voltage base. Check the spelling "
            "of these buses; for an island, give one of them base_kv or base_volts in a [[bus]]."
        )
    return bases


def _one_control_each(all_controls: list[Any], origin: str) -> None:
    owners: dict[str, str] = {}
    for control in all_controls:
        owner = owners.setdefault(control.element.name, control.name)
        if owner != control.name:
            raise InputError(
                f"{origin}: {owner} and {control.name} both control {control.element.name}. Keep one."
            )


def _customers(document: Document, draft: Draft) -> list[Customer]:
    entries = document.entries["load"]
    parts = document.each(
        "load",
        loads.LoadTable,
        lambda load: loads.customers(draft, load, entries[load.name.casefold()].folder),
    )
    for name, customers in parts.items():
        if len(customers) > 1 and (clash := entries.get(f"{name}_end")):
            raise InputError(f"{clash.where}: part of a distributed load has this name. Rename one.")
    return [customer for customers in parts.values() for customer in customers]
