"""Each bus's voltage base, spread from stated bases and from sources."""

import math
from collections import defaultdict, deque

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.network.terminals import PHASE_NODES, Terminal


def neutral_volts(kv: float, terminal: Terminal) -> float:
    """The phase-to-neutral voltage that a rating implies. `terminal` includes its return."""
    between_phases = len(terminal.numbers) > 2 or all(number in PHASE_NODES for number in terminal.numbers)
    return 1e3 * kv / (3**0.5 if between_phases else 1)


class Bases:
    def __init__(self) -> None:
        self.stated: dict[int, float] = {}
        self.of_sources: dict[int, float] = {}
        self._ties: defaultdict[int, list[int]] = defaultdict(list)
        self._steps: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)

    def tie(self, bus: int, other: int) -> None:
        self._ties[bus].append(other)
        self._ties[other].append(bus)

    def transform(self, windings: list[tuple[int, float]]) -> None:
        """`windings` holds the bus and the rated phase-to-neutral volts of each."""
        for bus, volts in windings:
            for other, other_volts in windings:
                if math.isclose(
                    volts, other_volts
                ):  # a 2.4 kV regulator keeps the base of its 4.16 kV feeder
                    self._ties[bus].append(other)
                else:
                    self._steps[bus].append((other, other_volts))

    def spread(self, buses: int) -> Reals:
        """Zero where no base arrives. A base fills its whole level before any crosses a transformer."""
        bases = [0.0] * buses
        waiting = deque([self.stated, *({bus: volts} for bus, volts in self.of_sources.items())])
        while waiting:
            level = deque(waiting.popleft().items())
            while level:
                bus, volts = level.popleft()
                if not bases[bus]:
                    bases[bus] = volts
                    level.extend((other, volts) for other in self._ties.get(bus, ()) if not bases[other])
                    waiting.extend({other: rated} for other, rated in self._steps.get(bus, ()))
        return np.array(bases)
