"""Transformers of any number of windings, in wye or delta."""

from dataclasses import dataclass
from itertools import combinations
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat

from dynsim.base.arrays import Phasors
from dynsim.base.checking import Table
from dynsim.base.errors import InputError
from dynsim.network.circuit import Element
from dynsim.network.native.bases import neutral_volts
from dynsim.network.native.draft import Draft
from dynsim.network.native.keys import Named, read_keys
from dynsim.network.native.matrices import incidence, inverse
from dynsim.network.terminals import Connection, coil_volts, coils, parse_terminal

_LISTED = BeforeValidator(lambda value: value if isinstance(value, list | tuple | np.ndarray) else [value])


class WindingTable(Table):
    bus: str
    kv: PositiveFloat
    connection: Connection = "wye"
    r_percent: NonNegativeFloat = 0.0
    tap_pu: PositiveFloat = 1.0


class TransformerTable(Named):
    kva: PositiveFloat
    x_percent: Annotated[list[PositiveFloat], _LISTED]
    windings: list[Any] = Field(min_length=2)
    phases: int | None = Field(None, ge=1, le=3)
    low_side: Literal["lags", "leads"] = "lags"
    no_load_loss_percent: NonNegativeFloat = 0.0
    magnetising_percent: NonNegativeFloat = 0.0
    anti_float_ppm: NonNegativeFloat = 1.0
    closed: bool = True
    rating_a: NonNegativeFloat = 0.0


@dataclass
class Transformer:
    """What a regulator needs to know of one."""

    name: str
    element: Element
    windings: list[WindingTable]
    coils: list[list[tuple[int, int]]]  # of each winding and phase, the element's two conductors
    anti_float: Phasors


def add_transformer(draft: Draft, table: TransformerTable) -> Transformer:
    windings = [read_keys(WindingTable, row, f"winding {n}") for n, row in enumerate(table.windings, 1)]
    phases = table.phases or parse_terminal(windings[0].bus).usual_phases()
    terminals = [parse_terminal(winding.bus).with_return(phases, winding.connection) for winding in windings]
    nodes = np.array([node for terminal in terminals for node in draft.nodes.add(terminal)])
    draft.bases.transform(
        [(draft.nodes.place(t.bus), neutral_volts(w.kv, t)) for w, t in zip(windings, terminals, strict=True)]
    )

    width, turn = phases + 1, _delta_turn(table, windings)
    pairs = [
        [(width * n + start, width * n + end) for start, end in coils(phases, winding.connection, turn)]
        for n, winding in enumerate(windings)
    ]
    phase_va = 1e3 * table.kva / phases
    rated_volts = np.array([coil_volts(winding.kv, phases, winding.connection) for winding in windings])
    turns = rated_volts * [winding.tap_pu for winding in windings]
    one_phase = phase_va * _per_unit_admittance(table, windings) / np.outer(turns, turns)
    across = incidence([pair for winding in pairs for pair in winding], len(nodes))

    # A trace of inductance from each end of each coil to earth gives a floating winding a reference.
    coil_ends = abs(across).sum(axis=0).reshape(-1, width)
    coil_ends[:, -1] += [winding.connection == "wye" for winding in windings]
    trace_siemens = 1e-6 * table.anti_float_ppm * phase_va / rated_volts**2 / 2
    anti_float = np.diag(-1j * (trace_siemens[:, None] * coil_ends).ravel())

    admittance = across.T @ np.kron(one_phase, np.eye(phases)) @ across + anti_float
    rating_a = table.rating_a or phase_va / coil_volts(windings[0].kv, phases, "wye")
    element = Element(
        f"transformer.{table.name}", nodes, admittance, len(windings), phases, table.closed, rating_a
    )
    return Transformer(table.name, draft.add(element), windings, pairs, anti_float)


def _per_unit_admittance(table: TransformerTable, windings: list[WindingTable]) -> Phasors:
    """Between the coils of one phase."""
    pairs = list(combinations(range(len(windings)), 2))
    if len(table.x_percent) != len(pairs):
        order = ", ".join(f"{i + 1}-{j + 1}" for i, j in pairs)
        raise InputError(f"x_percent needs one value for each pair of windings: {order}.")
    short = np.zeros((len(windings),) * 2, complex)
    for (i, j), x_percent in zip(pairs, table.x_percent, strict=True):
        short[i, j] = short[j, i] = complex(windings[i].r_percent + windings[j].r_percent, x_percent) / 100
    # The short-circuit tests give the impedances that the other windings see against the first.
    against_first = (short[1:, :1] + short[:1, 1:] - short[1:, 1:]) / 2
    drops = incidence(pairs[: len(windings) - 1], len(windings))
    admittance = drops.T @ inverse(against_first) @ drops
    admittance[1, 1] += complex(table.no_load_loss_percent, -table.magnetising_percent) / 100
    return admittance


def _delta_turn(table: TransformerTable, windings: list[WindingTable]) -> int:
    """Which way round the deltas close, so that the low side of a wye-delta pair lags or leads by 30°."""
    high, low = sorted(windings[:2], key=lambda winding: -winding.kv)
    if high.connection == low.connection:
        return 1
    return 1 if (high.connection == "wye") == (table.low_side == "lags") else -1
