"""Importing pandapower networks, from a JSON file or a `net` object.

`docs/how-to/pandapower.md` has the rules.
"""

from dynsim.network.pandapower.build import read_pandapower

__all__ = ["read_pandapower"]
