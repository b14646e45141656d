"""Telling the loop where in memory the recorded channels and the stop conditions' channels are."""

from collections.abc import Callable, Sequence

import numpy as np

from dynsim.base.arrays import Indices
from dynsim.base.times import NEVER
from dynsim.engine.layout import addresses
from dynsim.engine.units import Units
from dynsim.engine.workspace import GREATEST, MEAN, SUM, Workspace
from dynsim.modelling.batch import Probe, Stop


def combination(signal: str) -> int:
    """How a device of several units reports a signal: powers add up; of currents, the greatest counts."""
    if signal.endswith(("_kw", "_kvar", "_kva", "_kwh")):
        return SUM
    return GREATEST if signal.endswith(("_a", "_percent")) else MEAN


class Probes:
    def __init__(self, w: Workspace, recorded: Sequence[Probe], stops: Sequence[Stop]) -> None:
        self._w, self._recorded, self._stops = w, recorded, stops
        w.series_start = np.cumsum([0] + [len(probe.names) for probe in recorded])
        self.spare_memory = 1 + int(w.series_start[-1]) + len(stops)
        w.stop_sign, w.stop_threshold = [stop.sign for stop in stops], [stop.threshold for stop in stops]
        w.stop_hold_s, w.stop_excess = [stop.hold_s for stop in stops], np.full(len(stops), -1.0)
        w.stop_since_s = np.full(len(stops), NEVER)

    def aim(self, group_of: Callable[[str, str], Units], spare: int) -> None:
        """Again whenever a device changes its group. From `spare` on, `spare_memory` numbers are free."""
        w = self._w
        w.memory[spare] = np.nan  # a signal that the device's present equations do not have
        parts: list[Indices] = []
        how: list[int] = []

        def places(probe: Probe, observed: dict[Units, None]) -> Indices:
            result = np.full(len(probe.names), spare)
            groups = [group_of(probe.type, name) for name in probe.names]
            for units in dict.fromkeys(groups):
                where = units.places(probe.signal, np.arange(units.count))
                if where is None:
                    continue
                if probe.signal in units.signal_row:
                    observed[units] = None
                    units.compile("observe")
                    units.group.own_signals |= probe.signal in units.equations.signal_names
                seats = [(k, units.seat[probe.names[k]]) for k, group in enumerate(groups) if group is units]
                result[[k for k, _ in seats]] = where[[seat.start for _, seat in seats]]
                for k, seat in seats:
                    if len(seat) > 1:
                        parts.append(where[seat.start : seat.stop])
                        how.append(combination(probe.signal))
                        result[k] = spare + len(parts)
            return result

        recorded: dict[Units, None] = {}
        guarded: dict[Units, None] = {}
        w.channel_from = np.concatenate([[], *(places(probe, recorded) for probe in self._recorded)])
        w.stop_from = np.concatenate([[], *(places(stop.probe, guarded) for stop in self._stops)])
        w.recorded, w.guarded = addresses(recorded), addresses(guarded)
        w.combined, w.combine_how = spare + 1 + np.arange(len(parts)), how
        w.combine_start, w.combine_from = np.cumsum([0, *map(len, parts)]), np.concatenate([[], *parts])
