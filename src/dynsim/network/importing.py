"""The reader for a network's file, by its name."""

from pathlib import Path

from dynsim.network.circuit import Network


def is_native(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def import_network(path: Path) -> Network:
    """Of another program: pandapower's JSON, or else an OpenDSS script."""
    if path.suffix.lower() == ".json":
        from dynsim.network.pandapower import read_pandapower

        return read_pandapower(path)
    from dynsim.network.opendss import read_opendss

    return read_opendss(path)
