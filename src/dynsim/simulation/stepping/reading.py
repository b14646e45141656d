"""The present values of channels, whether they are recorded or not."""

from collections.abc import Sequence

from dynsim.base.arrays import Reals
from dynsim.case.names import is_glob
from dynsim.case.scenario import Scenario
from dynsim.engine import System
from dynsim.simulation.stepping.layout import LayoutError


class Reader:
    """Channels come pattern by pattern; within one, in the order of the case's devices."""

    def __init__(self, system: System, scenario: Scenario, patterns: Sequence[str], where: str) -> None:
        probes = scenario.channels.in_order(patterns, where)
        self.channels = [channel for probe in probes for channel in probe.channels]
        self.is_single = len(self.channels) == 1 and not any(map(is_glob, patterns))
        if not all(system.has(probe.type, name) for probe in probes for name in probe.names):
            raise LayoutError(f"{where}: {', '.join(patterns)} has no meter in this run.", channels=patterns)
        self._system, self._entries = system, system.prepare_reading(probes)

    def __call__(self) -> Reals:
        return self._system.read(self._entries)
