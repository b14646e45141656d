"""Native network files. `docs/reference/networks.md` describes the format."""

from dynsim.network.native.build import build_native, read_native

__all__ = ["build_native", "read_native"]
