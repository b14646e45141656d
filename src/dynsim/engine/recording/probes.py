"""Telling the loop where in memory the recorded channels and the stop conditions' channels are."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from dynsim.base.arrays import Indices
from dynsim.base.times import NEVER
from dynsim.engine.groups.device_group import DeviceGroup, addresses
from dynsim.engine.groups.kernels import BRANCH_CURRENT, WAVE_ROWS
from dynsim.engine.storage.workspace import DIFFERENCE, DISTANCE, GREATEST, MEAN, SUM, Workspace
from dynsim.modelling.batch import Probe, Stop
from dynsim.modelling.equations import PHASE_CURRENTS, PHASE_WAVE_CURRENTS, WAVE_CURRENT


def combination(signal: str) -> int:
    """How a device of several instances reports a signal: powers add up; of currents, the greatest counts."""
    if signal.endswith(("_kw", "_kvar", "_kva", "_kwh", "_inst_a")):
        return SUM
    return GREATEST if signal.endswith(("_a", "_percent")) else MEAN


class Probes:
    def __init__(self, w: Workspace, recorded: Sequence[Probe], stops: Sequence[Stop]) -> None:
        self._w, self._recorded, self._stops = w, recorded, stops
        w.channels.series_start = np.cumsum([0] + [len(probe.names) for probe in recorded])
        probes = (*recorded, *(stop.probe for stop in stops))
        self.spare_memory = 1 + sum(len(p.names) * (4 if p.signal == "i_a" else 1) for p in probes)
        w.stops.sign, w.stops.threshold = [stop.sign for stop in stops], [stop.threshold for stop in stops]
        w.stops.hold_s, w.stops.excess = [stop.hold_s for stop in stops], np.full(len(stops), -1.0)
        w.stops.since_s = np.full(len(stops), NEVER)
        # Channels that are read between steps: the entry of each, and then their places and groups.
        self._read: list[Probe] = []
        self._entries: dict[tuple[str, str, str], int] = {}
        self.read_places, self.read_groups = np.zeros((2, 0), np.int64)

    def keep_room_to_read(self, groups: Sequence[DeviceGroup]) -> None:
        """For every channel that must be worked out from several instances."""
        for group in (group for group in groups if group.count > len(group.instances_of)):
            self.spare_memory += len(group.instances_of) * (len(group.signal_row) + len(group.state_row) + 12)

    def entries_of(self, probe: Probe) -> list[int]:
        """Among `read_places`, after the next `aim`."""
        entries, type, signal = self._entries, probe.type, probe.signal
        if new := [name for name in probe.names if (type, signal, name) not in entries]:
            entries.update({(type, signal, name): k for k, name in enumerate(new, len(entries))})
            self._read.append(Probe(type, signal, new))
        return [entries[type, signal, name] for name in probe.names]

    def aim(self, group_of: Callable[[str, str], DeviceGroup], spare: int) -> None:
        """Again whenever a device changes its group. From `spare` on, `spare_memory` numbers are free."""
        w = self._w
        w.memory[spare] = np.nan  # a signal that the device's present equations do not have
        combinations = _Combinations(spare + 1)

        @cache  # a thousand stop conditions each have a probe
        def places_in(group: DeviceGroup, row: str) -> Indices | None:
            if row in group.signal_row:
                group.compile("observe_waves" if row in WAVE_ROWS else "observe")
                group.struct.own_signals |= row in group.equations.signal_names
            return group.places(row, np.arange(group.count))

        def places(probe: Probe, observed: dict[DeviceGroup, None]) -> Indices:
            result = np.full(len(probe.names), spare)
            groups = [group_of(probe.type, name) for name in probe.names]
            for group in dict.fromkeys(groups):
                row = _row_of(group, probe.signal)
                where = places_in(group, row)
                if where is None:
                    continue
                if row in group.signal_row:
                    observed[group] = None
                instances = [
                    (k, group.instances_of[probe.names[k]]) for k, own in enumerate(groups) if own is group
                ]
                result[[k for k, _ in instances]] = where[
                    [instances_of.start for _, instances_of in instances]
                ]
                is_current = group.has_terminal and (row == "i_a" or row != probe.signal)
                for k, instances_of in instances:
                    if len(instances_of) > 1 and row in WAVE_ROWS:
                        result[k] = combinations.line_wave(group, instances_of, probe.signal)
                    elif len(instances_of) > 1 and is_current:
                        result[k] = combinations.line_current(group, instances_of, probe.signal, where)
                    elif len(instances_of) > 1:
                        result[k] = combinations.add(
                            combination(row), where[instances_of.start : instances_of.stop]
                        )
            return result

        recorded: dict[DeviceGroup, None] = {}
        guarded: dict[DeviceGroup, None] = {}
        w.channels.places = np.concatenate([[], *(places(probe, recorded) for probe in self._recorded)])
        w.stops.places = np.concatenate([[], *(places(stop.probe, guarded) for stop in self._stops)])
        w.groups.recorded, w.groups.guarded = addresses(recorded), addresses(guarded)
        read: dict[DeviceGroup, None] = {}
        self.read_places = np.concatenate([[], *(places(probe, read) for probe in self._read)]).astype(
            np.int64
        )
        self.read_groups = w.groups.recorded if read == recorded else np.array(addresses(read), np.int64)
        parts = combinations.parts
        w.channels.combined, w.channels.combine_how = spare + 1 + np.arange(len(parts)), combinations.how
        w.channels.combine_start, w.channels.combine_from = (
            np.cumsum([0, *map(len, parts)]),
            np.concatenate([[], *parts]),
        )


def _row_of(group: DeviceGroup, signal: str) -> str:
    if group.has_terminal and signal in (WAVE_CURRENT, *PHASE_WAVE_CURRENTS):
        return WAVE_ROWS[0 if signal == WAVE_CURRENT else PHASE_WAVE_CURRENTS.index(signal)]
    if signal not in PHASE_CURRENTS or signal in group.signal_row or signal in group.state_row:
        return signal
    return f"terminal {signal}" if group.ports > 1 else "i_a"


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

    def line_wave(self, group: DeviceGroup, instances_of: range, signal: str) -> int:
        line = PHASE_WAVE_CURRENTS.index(signal)
        places: Any = group.places(WAVE_ROWS[0], np.array(instances_of)[[line, line - 1]])
        return self.add(DIFFERENCE, places) if group.parameter("in_delta")[instances_of.start] else places[0]

    def line_current(self, group: DeviceGroup, instances_of: range, signal: str, magnitudes: Indices) -> int:
        """Of a device with an instance for each branch. In a delta, a line feeds two branches."""
        in_delta = group.parameter("in_delta")[instances_of.start]

        def of_line(line: int) -> int:
            branches = [k % 3 for k in (line, line - 1)[: 2 if in_delta else 1] if k % 3 < len(instances_of)]
            if len(branches) == 1:
                return magnitudes[instances_of[branches[0]]]
            pair = np.array(instances_of)[branches]
            return self.add(
                DISTANCE, np.transpose([group.places(part, pair) for part in BRANCH_CURRENT]).ravel()
            )

        if signal != "i_a":
            return of_line(PHASE_CURRENTS.index(signal))
        return self.add(GREATEST, [of_line(line) for line in range(3 if in_delta else len(instances_of))])
