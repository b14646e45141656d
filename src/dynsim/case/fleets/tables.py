"""Where devices come from: `[[device]]`, `[[fleet]]` and the network's own file."""

import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from dynsim.base.errors import InputError, suggestion, warn
from dynsim.base.files.tables import Sheet, key_of, read_table
from dynsim.base.files.text import find_path
from dynsim.base.times import DAY_S, UNITS_S
from dynsim.case.dates import in_iso_format
from dynsim.case.fleets.keys import IDENTITY, Rows
from dynsim.case.fleets.plug_times import PLUG_TIMES
from dynsim.case.schema import Run
from dynsim.devices import CUSTOMER_TYPE, TYPES
from dynsim.modelling import Parameters
from dynsim.network.circuit import Network, Shapes

SHORT_RUN_S = 60
_NO_UNITS = ("%", "1", "pu", "p.u.", "h:mm", "hh:mm", "hh:mm:ss", "s")
_TRUTH = {
    **dict.fromkeys(("verdadeiro", "verdadero", "wahr", "vrai", "vero", "sim", "ja"), True),
    **dict.fromkeys(("falso", "falsch", "faux", "não", "nein"), False),
}
_HAS_UNIT = re.compile(r"(.*_)?(kw|kvar|kva|kwh|kv|hp|ohm|mh|uf|mf|hz|deg|percent)")


class FirstRows(NamedTuple):
    """In place of a fleet's table, a share of it."""

    table: Any
    share: float


def fleet_rows(fleet: Mapping[str, Any], folder: Path, where: str) -> Rows:
    shared = {key: value for key, value in fleet.items() if key not in ("table", "name", "encoding")}
    table = fleet.get("table")
    if isinstance(table, FirstRows):
        rows = fleet_rows({**fleet, "table": table.table}, folder, where)
        return rows.first(int(table.share * rows.count + 0.5))
    if isinstance(table, str | os.PathLike):
        rows = _from_file(shared, find_path(str(table), folder), fleet.get("encoding"), folder, where)
    elif isinstance(table, Sequence) and table and all(isinstance(row, Mapping) for row in table):
        rows = from_dictionaries(shared, table, folder, where, lambda row: f"{where}, row {row + 1}")
    else:
        misspelt = (
            next((f", not {key!r}" for key in fleet if key.startswith("ta")), "") if table is None else ""
        )
        raise InputError(
            f"{where}: a fleet needs a 'table'{misspelt}: a CSV file with a row for each device. "
            "To place it by rule, give a 'share' or a 'count' of the customers."
        )
    if not rows.count:
        warn(f"{where}: {table} has no rows, so the fleet has no device.")
    return rows


def give_names(rows: Rows, fleet: Mapping[str, Any], counts: Counter[str]) -> str:
    """Number the devices that have no names, and give the fleet's. `counts` are of nameless fleets."""
    name = str(fleet.get("name", ""))
    if "name" in rows.columns or any(suggestion(key, ["name"]).startswith("Did") for key in rows.columns):
        return name
    before = 0
    if "name" not in fleet:
        kind = fleet.get("type")
        name = (TYPES.get(kind, Parameters) if isinstance(kind, str) else Parameters).short_name
        before, counts[name] = counts[name], counts[name] + rows.count
    rows.columns["name"] = [f"{name}{before + row + 1}" for row in range(rows.count)]
    return name


def _from_file(shared: dict[str, Any], path: Path, encoding: Any, folder: Path, where: str) -> Rows:
    sheet = read_table(path, encoding=encoding and str(encoding))
    keys = [key_of(heading) for heading in sheet.header]
    if not keys:
        raise InputError(f"{path}: the first line should name the columns, such as name, bus, soc.")
    columns: dict[str, list[Any]] = {}
    for column, key in enumerate(keys):
        texts = sheet.texts(column)
        if key in columns or (not key and any(texts)):
            raise InputError(f"{path}: column {column + 1} needs a heading of its own, not {key!r}.")
        unit = sheet.units[column]
        if key in PLUG_TIMES and (times := _plug_times(sheet, column)):
            columns[key] = times
            continue
        if unit.casefold() not in ("", *key.split("_"), *(() if _HAS_UNIT.fullmatch(key) else _NO_UNITS)):
            raise InputError(f"{path}: the column {key!r} cannot be in {unit!r}. A key's suffix is its unit.")
        if ":" in unit and any(text and ":" not in text for text in texts):
            raise InputError(
                f"{path}: the column {key!r} is in {unit}, but not all its times are written as 18:30."
            )
        if key:
            columns[key] = [text or None for text in texts] if key in IDENTITY else _values(sheet, column)
    return Rows(shared, where, folder, len(sheet.rows), columns, sheet.where, path.parent)


def _plug_times(sheet: Sheet, column: int) -> list[Any] | None:
    """Dates, or numbers in the heading's unit, as a case would write them."""
    if stamps := sheet.stamps(column):
        return in_iso_format(stamps)
    unit = sheet.units[column].casefold()
    if not unit or unit not in UNITS_S:
        return None
    return [f"{cell} {unit}" if isinstance(cell, float) else cell for cell in sheet.values(column)]


def _values(sheet: Sheet, column: int) -> list[Any]:
    """A spreadsheet saves true and false in its own language."""
    return [
        _TRUTH.get(cell.casefold(), cell) if isinstance(cell, str) else cell for cell in sheet.values(column)
    ]


def from_dictionaries(
    shared: dict[str, Any],
    table: Sequence[Mapping[str, Any]],
    folder: Path,
    where: str,
    row: Callable[[int], str],
) -> Rows:
    keys = dict.fromkeys(key for one in table for key in one)
    return Rows(
        shared, where, folder, len(table), {key: [one.get(key) for one in table] for key in keys}, row
    )


def shapes_in_force(network: Network, run: Run) -> Shapes | None:
    """A short run with no clock time is a study at rated load. Any other follows the shapes there are."""
    if run.shapes != "auto":
        return None if run.shapes == "none" else run.shapes
    if run.duration <= SHORT_RUN_S and "start" not in run.model_fields_set:
        return None
    given = {mode for source in network.sources for mode in source.shapes}
    given |= {
        mode
        for one in network.customers
        for mode, keys in one.shapes.items()
        if "profile" in keys or "level" in keys
    }
    order: tuple[Shapes, ...] = (
        ("daily", "yearly", "duty") if run.duration <= DAY_S else ("yearly", "daily", "duty")
    )
    return next((mode for mode in order if mode in given), None)


def customer_rows(network: Network, run: Run, shapes: Shapes | None, without: Collection[str]) -> Rows:
    table = [
        one.under(shapes) for one in network.customers if (one.part_of or one.keys)["name"] not in without
    ]
    table = [keys | {"start_s": float(run.start)} if "type" in keys else keys for keys in table]
    origin = network.origin
    rows = from_dictionaries(
        {"type": CUSTOMER_TYPE}, table, Path(), origin, lambda row: f"{origin}, {table[row]['name']}"
    )
    return replace(rows, of_network=True)
