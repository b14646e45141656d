"""Loads, motors, storage and generators. Each keeps the power that it has in the net."""

import math
from collections.abc import Iterator
from typing import Any

from dynsim.network.circuit import Customer
from dynsim.network.pandapower.draft import Draft
from dynsim.network.pandapower.tables import Row

# Of each table: the kind of its customers, and the sign of a power that is drawn.
TABLES = {
    "load": ("load", 1),
    "asymmetric_load": ("load", 1),
    "motor": ("load", 1),
    "ward": ("load", 1),
    "storage": ("storage", 1),
    "sgen": ("generator", -1),
    "asymmetric_sgen": ("generator", -1),
    "gen": ("generator", -1),
}


def customers(draft: Draft, row: Row, unearthed: set[int]) -> Iterator[Customer]:
    """One for a balanced row, and one for each phase in use of an asymmetric one."""
    kind, sign = TABLES[row.table]
    is_pv = row.table.endswith("sgen") and "pv" in row.text("type").casefold()
    bus, is_delta = draft.bus(row), row.text("type") == "delta"
    if bus in unearthed and not row.table.startswith("asymmetric"):  # "wye" is only pandapower's default
        is_delta = True
    parts = _powers(row, is_delta)
    for label, (nodes, mva) in parts.items():
        kva = 1e3 * sign * mva * row.number("scaling", 1.0)
        keys = {
            "name": draft.named("pvsystem" if is_pv else kind, row.name + label * (len(parts) > 1)),
            "bus": f"{draft.buses[bus]}.{nodes}",
            "phases": 1 if label else 3,
            "connection": "delta" if is_delta else "wye",
            "kv": draft.kv[bus] / (3**0.5 if label and not is_delta else 1),
            "kw": kva.real,
            "kvar": kva.imag,
        }
        rating_kva = max(1e3 * row.number("sn_mva", 0.0) / len(parts), 1e3 * abs(mva), abs(kva))
        ratings = {"rating_kva": rating_kva, "peak_kw": rating_kva} if is_pv and rating_kva else None
        yield Customer(keys | _zip(row), inverter=ratings)


def _powers(row: Row, is_delta: bool) -> dict[str, tuple[str, complex]]:
    """The nodes and the MVA of each part, by the end of its name."""
    if row.table.startswith("asymmetric"):
        nodes = ("1.2", "2.3", "3.1") if is_delta else ("1", "2", "3")
        mva = [
            complex(row.number(f"p_{phase}_mw", 0.0), row.number(f"q_{phase}_mvar", 0.0)) for phase in "abc"
        ]
        return {f"_{'abc'[k]}": (nodes[k], mva[k]) for k in range(3) if mva[k] or not any(mva)}
    if row.table == "motor":
        p_mw = (
            row.number("pn_mech_mw")
            * row.number("loading_percent", 100.0)
            / row.positive("efficiency_percent", 100.0)
        )
        return {"": ("1.2.3", p_mw * complex(1, math.tan(math.acos(min(row.positive("cos_phi"), 1)))))}
    p, q = ("ps_mw", "qs_mvar") if row.table == "ward" else ("p_mw", "q_mvar")
    return {"": ("1.2.3", complex(row.number(p), row.number(q, 0.0)))}


def _zip(row: Row) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for power in "pq":
        z, i = (
            row.number(f"const_{part}_{power}_percent", row.number(f"const_{part}_percent", 0.0)) / 100
            for part in "zi"
        )
        keys[f"zip_{power}"] = (z, i, 1 - z - i)
    return {} if keys["zip_p"] == keys["zip_q"] == (0, 0, 1) else keys | {"model": "zip"}
