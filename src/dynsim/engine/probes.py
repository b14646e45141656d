"""Telling the loop where in memory the recorded channels and the stop conditions' channels are."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dynsim.base.arrays import Indices
from dynsim.base.times import NEVER
from dynsim.engine.kernels import BRANCH_CURRENT
from dynsim.engine.layout import addresses
from dynsim.engine.units import Units
from dynsim.engine.workspace import DISTANCE, GREATEST, MEAN, SUM, Workspace
from dynsim.modelling.batch import Probe, Stop
from dynsim.modelling.equations import PHASE_CURRENTS


def combination(signal: str) -> int:
    """How a device of several units reports a signal: powers add up; of currents, the greatest counts."""
    if signal.endswith(("_kw", "_kvar", "_kva", "_kwh")):
        return SUM
    return GREATEST if signal.endswith(("_a", "_percent")) else MEAN


class Probes:
    def __init__(self, w: Workspace, recorded: Sequence[Probe], stops: Sequence[Stop]) -> None:
        self._w, self._recorded, self._stops = w, recorded, stops
        w.series_start = np.cumsum([0] + [len(probe.names) for probe in recorded])
        probes = (*recorded, *(stop.probe for stop in stops))
        self.spare_memory = 1 + sum(len(p.names) * (4 if p.signal == "i_a" else 1) for p in probes)
        w.stop_sign, w.stop_threshold = [stop.sign for stop in stops], [stop.threshold for stop in stops]
        w.stop_hold_s, w.stop_excess = [stop.hold_s for stop in stops], np.full(len(stops), -1.0)
        w.stop_since_s = np.full(len(stops), NEVER)

    def aim(self, group_of: Callable[[str, str], Units], spare: int) -> None:
        """Again whenever a device changes its group. From `spare` on, `spare_memory` numbers are free."""
        w = self._w
        w.memory[spare] = np.nan  # a signal that the device's present equations do not have
        combinations = _Combinations(spare + 1)

        def places(probe: Probe, observed: dict[Units, None]) -> Indices:
            result = np.full(len(probe.names), spare)
            groups = [group_of(probe.type, name) for name in probe.names]
            for units in dict.fromkeys(groups):
                row = _row_of(units, probe.signal)
                where = units.places(row, np.arange(units.count))
                if where is None:
                    continue
                if row in units.signal_row:
                    observed[units] = None
                    units.compile("observe")
                    units.group.own_signals |= row in units.equations.signal_names
                seats = [(k, units.seat[probe.names[k]]) for k, group in enumerate(groups) if group is units]
                result[[k for k, _ in seats]] = where[[seat.start for _, seat in seats]]
                is_current = units.has_terminal and (row == "i_a" or row != probe.signal)
                for k, seat in seats:
                    if len(seat) > 1 and is_current:
                        result[k] = combinations.line_current(units, seat, probe.signal, where)
                    elif len(seat) > 1:
                        result[k] = combinations.add(combination(row), where[seat.start : seat.stop])
            return result

        recorded: dict[Units, None] = {}
        guarded: dict[Units, None] = {}
        w.channel_from = np.concatenate([[], *(places(probe, recorded) for probe in self._recorded)])
        w.stop_from = np.concatenate([[], *(places(stop.probe, guarded) for stop in self._stops)])
        w.recorded, w.guarded = addresses(recorded), addresses(guarded)
        parts = combinations.parts
        w.combined, w.combine_how = spare + 1 + np.arange(len(parts)), combinations.how
        w.combine_start, w.combine_from = np.cumsum([0, *map(len, parts)]), np.concatenate([[], *parts])


def _row_of(units: Units, signal: str) -> str:
    if signal not in PHASE_CURRENTS or signal in units.signal_row or signal in units.state_row:
        return signal
    return f"terminal {signal}" if units.ports > 1 else "i_a"


class _Combinations:
    """Values that the loop works out from several places in memory, in this order."""

    def __init__(self, first_place: int) -> None:
        self._first_place = first_place
        self.parts: list[Any] = []
        self.how: list[int] = []

    def add(self, how: int, places: Any) -> int:
        self.parts.append(places)
        self.how.append(how)
        return self._first_place + len(self.parts) - 1

    def line_current(self, units: Units, seat: range, signal: str, magnitudes: Indices) -> int:
        """Of a device with a unit for each branch. In a delta, a line feeds two branches."""
        in_delta = units.parameter("in_delta")[seat.start]

        def of_line(line: int) -> int:
            branches = [k % 3 for k in (line, line - 1)[: 2 if in_delta else 1] if k % 3 < len(seat)]
            if len(branches) == 1:
                return magnitudes[seat[branches[0]]]
            pair = np.array(seat)[branches]
            return self.add(
                DISTANCE, np.transpose([units.places(part, pair) for part in BRANCH_CURRENT]).ravel()
            )

        if signal != "i_a":
            return of_line(PHASE_CURRENTS.index(signal))
        return self.add(GREATEST, [of_line(line) for line in range(3 if in_delta else len(seat))])
