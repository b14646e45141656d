"""The keys of a table: their types, and the other units that they may be written in."""

from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar

from pydantic import BaseModel

from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError, suggestion
from dynsim.network.circuit import METRES

T = TypeVar("T", bound=BaseModel)


class Named(Table):
    name: str


def read_keys(table: type[T], written: Any, where: str) -> T:
    """`written` as a `table`, with every length in the unit that the table declares."""
    if not isinstance(written, (dict, Mapping)):
        raise InputError(f"{where}: it should be a table of keys, not {written!r}.")
    spellings, keys, converted = _spellings(table), dict(written), []
    for key in written:
        if key not in spellings:
            if table.model_config["extra"] == "forbid":
                raise InputError(f"{where}: unknown key {key!r}. {suggestion(str(key), spellings)}")
        elif (own := spellings[key][0]) != key:
            if own in keys:
                raise InputError(f"{where}: {key} is given twice, in different units. Keep one.")
            keys[own] = keys.pop(key)
            converted.append((key, *spellings[key]))
    try:
        found = checked(table, keys, where)
    except InputError as error:
        message = str(error)
        for key, own, _ in converted:
            message = message.replace(f" {own} = ", f" {key} = ")
        raise InputError(message) from None
    for _, own, factor in converted:
        if (value := getattr(found, own)) is not None:
            vars(found)[own] = value * factor
    return found


@cache
def _spellings(table: type[BaseModel]) -> dict[str, tuple[str, float]]:
    """Of each way to write a key: the declared key, and the factor into its unit."""
    spellings = {key: (key, 1.0) for key in table.model_fields}
    for key in table.model_fields:
        stem, _, own_unit = key.rpartition("_")
        if own_unit in METRES:
            for unit, metres in METRES.items():
                ratio = metres / METRES[own_unit]
                spellings[f"{stem}_{unit}"] = (key, 1 / ratio if stem.endswith("_per") else ratio)
    return spellings


def look_up(name: str, known: Mapping[str, Any], what: str) -> Any:
    """The item of that name; `known` is keyed in folded case and its items have a `name`."""
    try:
        return known[name.casefold()]
    except KeyError:
        names = [item.name for item in known.values()]
        raise InputError(f"there is no {what} {name!r}. {suggestion(name, names)}") from None


def refuse(table: BaseModel, keys: set[str], reason: str) -> None:
    """Keys that would have no effect are mistakes."""
    if idle := keys & table.model_fields_set:
        raise InputError(f"{min(idle)} cannot be given {reason}.")
