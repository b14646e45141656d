"""The cases that `[vary]` and `[[variant]]` make of one case."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from dynsim.base.errors import InputError
from dynsim.case.case import Case


@dataclass(frozen=True)
class Variant:
    labels: dict[str, Any]  # its `variant` name, if it has one, and the value of each varied key
    case: Case

    @property
    def name(self) -> str:
        return ", ".join(v if k == "variant" else f"{k} = {v}" for k, v in self.labels.items())


def variants_of(
    case: Case, vary: Mapping[str, Any], named: list[dict[str, Any]], origin: str
) -> list[Variant]:
    """Every named variant with every combination of the varied keys; the last key changes fastest."""
    axes = dotted(vary)
    for key, values in axes.items():
        if not isinstance(values, list | tuple | range) and not hasattr(values, "tolist"):
            raise InputError(f"{origin}, [vary]: {key} = {values!r} should be a list. Write [{values!r}].")
        axes[key] = values.tolist() if hasattr(values, "tolist") else list(values)
        if not axes[key]:
            raise InputError(f"{origin}, [vary]: {key} has no values. Give at least one.")
    starts: list[Variant] = []
    for number, table in enumerate(named, 1):
        where, keys = f"{origin}, [[variant]] {number}", dict(table)
        name = keys.pop("name", None)
        if not isinstance(name, str) or any(name == other.name for other in starts):
            raise InputError(f'{where}: it needs a name of its own. Write one such as name = "smart".')
        keys = dotted(keys, whole=("uniform", "normal", "choice", "file", "clouds", "times", "interval"))
        for key in keys.keys() & axes.keys():
            raise InputError(f"{where}: {key} is also in [vary]. Leave it out of one of them.")
        starts.append(Variant({"variant": name}, with_keys(case, keys, where)))
    return [
        Variant(start.labels | keys, with_keys(start.case, keys, f"{origin}, [vary]"))
        for start in starts or [Variant({}, case)]
        for keys in (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
    ]


def with_keys(case: Case, keys: Mapping[str, Any], where: str) -> Case:
    case = case.copy()
    try:
        for key, value in keys.items():
            case.set(key, copy.deepcopy(value))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return case


def dotted(table: Mapping[str, Any], whole: tuple[str, ...] = ()) -> dict[str, Any]:
    """Undoes TOML's nesting of an unquoted `run.step`. A table with a key of `whole` is a value."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and value and "." not in key and value.keys().isdisjoint(whole):
            flat |= {f"{key}.{inner}": one for inner, one in dotted(value, whole).items()}
        else:
            flat[key] = value
    return flat


def label_columns(variants: list[Variant]) -> dict[str, list[Any]]:
    return {key: [variant.labels[key] for variant in variants] for key in variants[0].labels}
