"""Sound entries of a native network, for tests to vary."""

from dynsim.network.circuit import EARTH
from dynsim.network.native import build_native

SOURCE = {"name": "grid", "bus": "a", "kv": 12.47}
LINE = {"name": "ab", "from_bus": "a", "to_bus": "b", "r_ohm": 1, "x_ohm": 2}
LOAD = {"name": "home", "bus": "b.1", "kv": 7.2, "kw": 3}
BANK = {"name": "bank", "bus": "b", "kv": 12.47, "kvar": 600}
WINDINGS = [{"bus": "b", "kv": 12.47}, {"bus": "c", "kv": 0.48}]
TRANSFORMER = {"name": "t", "kva": 500, "x_percent": 5, "windings": WINDINGS}
REGULATOR = {"name": "r", "transformer": "t", "pt_ratio": 2.3}
CONTROL = {"name": "c", "capacitor": "bank", "on_volts": 118, "off_volts": 126, "pt_ratio": 60}


def network(**tables):
    return build_native({"source": [SOURCE], **tables}, "test.toml")


def element(net, name):
    return next(found for found in net.elements if found.name == name)


def node_names(net, nodes):
    return [None if node == EARTH else net.node_name(node).lower() for node in nodes]
