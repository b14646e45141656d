"""Finding one's way in a network."""

from collections import defaultdict, deque

from dynsim.network.circuit import EARTH, Element, Network
from dynsim.network.terminals import PHASE_NODES, Terminal


def feeding_primary(network: Network, node: int) -> Terminal | None:
    """The phases on the higher-voltage side of the transformer nearest to a node."""
    at_bus: dict[int, list[Element]] = defaultdict(list)
    for element in (element for element in network.elements if element.closed):
        for bus in set(network.node_bus[element.nodes[element.nodes != EARTH]].tolist()):
            at_bus[bus].append(element)
    start = int(network.node_bus[node])
    seen, waiting = {start}, deque([start])
    while waiting:
        for element in at_bus[waiting.popleft()]:
            nodes = element.nodes[element.nodes != EARTH]
            for bus in dict.fromkeys(network.node_bus[nodes].tolist()):
                if network.base_volts[bus] > 1.2 * network.base_volts[start]:
                    numbers = network.node_number[nodes[network.node_bus[nodes] == bus]].tolist()
                    return Terminal(network.buses[bus], tuple(n for n in PHASE_NODES if n in numbers))
                if bus not in seen:
                    seen.add(bus)
                    waiting.append(bus)
    return None
