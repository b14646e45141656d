"""A net's tables as plain rows. A file is only parsed: the classes that it names are never imported."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dynsim.base.errors import InputError
from dynsim.base.files.text import read_text

_REQUIRED = object()
_SAVE = "Save the net with pandapower.to_json."


@dataclass
class Row:
    table: str
    index: int
    name: str  # its own where that is unique in the table, else its index
    cells: dict[str, Any]  # those that are not empty
    origin: str

    def __str__(self) -> str:
        return f"{self.table} {self.index}" + f" ({self.name})" * (self.name != str(self.index))

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.origin}: {self}: {cause}")

    def number(self, column: str, default: Any = _REQUIRED) -> float:
        if column not in self.cells:
            if default is _REQUIRED:
                raise self.error(f"{column} is empty. Give it a value in net.{self.table}.")
            return default
        try:
            if math.isfinite(value := float(self.cells[column])):
                return value
        except (TypeError, ValueError):
            pass
        raise self.error(f"{column} = {self.cells[column]!r} should be a finite number.")

    def positive(self, column: str, default: Any = _REQUIRED) -> float:
        if (value := self.number(column, default)) <= 0:
            raise self.error(f"{column} = {value:g} should be above 0.")
        return value

    def text(self, column: str) -> str:
        return str(self.cells.get(column, ""))

    @property
    def in_service(self) -> bool:
        return bool(self.cells.get("in_service", True))


class Net:
    def __init__(self, items: Mapping[str, Any], origin: str) -> None:
        self.items, self.origin = items, origin
        self.frequency_hz = float(items.get("f_hz") or 50)

    def rows(self, table: str) -> list[Row]:
        """A cell that is empty takes the value of the row's standard type."""
        try:
            records = {int(index): _filled(cells) for index, cells in _records(self.items.get(table)).items()}
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(f"{self.origin}: the table {table!r} cannot be read. {_SAVE}") from None
        types = (self.items.get("std_types") or {}).get(table, {})
        rows = []
        for (index, cells), name in zip(records.items(), _names(records), strict=True):
            typical = _filled(types.get(cells.get("std_type"), {}))
            unbalanced = {key: value for key, value in typical.items() if key in _ZERO_SEQUENCE}
            rows.append(Row(table, index, name, unbalanced | cells, self.origin))
        return rows


_ZERO_SEQUENCE = {
    *("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    *("vector_group", "vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
}


def read_net(path: Path) -> Net:
    items: Any = read_text(path)
    try:
        items = json.loads(items)
        if isinstance(items, dict) and items.get("_class") == "pandapowerNet":
            items = items["_object"]
            items = json.loads(items) if isinstance(items, str) else items
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON: {error.msg}. {_SAVE}") from None
    if not isinstance(items, dict) or "bus" not in items:
        raise InputError(f"{path}: this JSON file holds no pandapower net. {_SAVE}")
    return Net(items, str(path))


def _records(table: Any) -> dict[Any, dict[str, Any]]:
    if table is None:
        return {}
    if hasattr(table, "to_dict"):
        return table.to_dict("index")
    frame = json.loads(table["_object"])
    if table.get("orient") == "split":
        rows = zip(frame["index"], frame["data"], strict=True)
        return {index: dict(zip(frame["columns"], cells, strict=True)) for index, cells in rows}
    indices: dict[Any, Any] = next(iter(frame.values()), {})
    return {index: {column: cells[index] for column, cells in frame.items()} for index in indices}


def _filled(cells: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in cells.items() if str(value) not in ("", "None", "nan", "<NA>")}


def _names(records: Mapping[int, Mapping[str, Any]]) -> list[str]:
    """A dot would part a bus from its nodes, or an element from its signal."""
    own = {index: str(cells.get("name", index)).strip().replace(".", "_") for index, cells in records.items()}
    uses = Counter(name.casefold() for name in own.values())
    names = [name if name and uses[name.casefold()] == 1 else str(index) for index, name in own.items()]
    return names if len({name.casefold() for name in names}) == len(names) else list(map(str, records))
