"""Presets and networks, by their library name or their path."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.text import find_path, read_toml
from dynsim.base.paths import library
from dynsim.network.circuit import Network
from dynsim.network.importing import import_network, is_native, is_pandapower

GENERATED = "generated_town"


def presets(type: str) -> list[str]:
    return [name for name, file in library("devices").items() if read_toml(file)["type"] == type]


def read_preset(name: Any, type: str, folder: Path, where: str) -> dict[str, Any]:
    """A preset's keys, over those of the preset that it names in turn."""
    return {key: value for layer in preset_layers(name, type, folder, where) for key, value in layer.items()}


def preset_layers(name: Any, type: str, folder: Path, where: str, depth: int = 0) -> list[dict[str, Any]]:
    """The keys of each preset that this one builds on, and then its own."""
    name = str(name)
    file = (
        find_path(name, folder) if name.lower().endswith(".toml") else library("devices").get(name.casefold())
    )
    if file is None:
        raise InputError(f"{where}: unknown preset {name!r}. {suggestion(name, presets(type))}")
    keys = read_toml(file)
    if (meant_for := keys.pop("type", type)) != type:
        raise InputError(
            f"{where}: the preset {name!r} is for {meant_for}, not {type}. {suggestion('', presets(type))}"
        )
    if depth > 10:
        raise InputError(f"{file}: the preset is built on itself.")
    if "preset" in keys:
        return [*preset_layers(keys.pop("preset"), type, file.parent, str(file), depth + 1), keys]
    return [keys]


def read_network(network: Any, folder: Path, where: str) -> Network:
    from dynsim.network.native import build_native, read_native

    if isinstance(network, Network):
        return network
    if is_pandapower(network):
        return import_network(network)
    if isinstance(network, Mapping):
        return build_native(network, f"{where}, [network]", folder)
    if not isinstance(network, str | os.PathLike):
        raise InputError(f"{where}: network = {network!r} should be a library name or a path.")
    if str(network).casefold() in library("networks"):
        return read_native(library("networks")[str(network).casefold()])
    if str(network).casefold() == GENERATED:
        from dynsim.network.town_feeder import town_feeder

        return town_feeder()
    file = find_path(str(network), folder)
    if is_native(file):
        return read_native(file)
    if not file.suffix and not file.is_file():
        names = [*library("networks"), GENERATED]
        raise InputError(f"{where}: unknown network {str(network)!r}. {suggestion(str(network), names)}")
    return import_network(file)
