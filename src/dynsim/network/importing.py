"""The reader for a network's file, by its name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dynsim.network.circuit import Network


def is_native(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def is_pandapower(network: Any) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(network).__mro__)


def import_network(source: Path | Mapping[str, Any]) -> Network:
    """Of another program: a pandapower net or its JSON, or else an OpenDSS script."""
    if not isinstance(source, Path) or source.suffix.lower() == ".json":
        from dynsim.network.pandapower import read_pandapower

        return read_pandapower(source)
    from dynsim.network.opendss import read_opendss

    return read_opendss(source)
