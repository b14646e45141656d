"""The sequence of what fuses, reclosers and relays do, and their figures for the summary."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from dynsim.base.errors import listing, warn
from dynsim.case.events import Action
from dynsim.case.scenario import Scenario
from dynsim.engine import DeviceGroup, System
from dynsim.modelling.batch import Columns

MOST_LISTED, MOST_CHARTED = 500, 8


class ProtectionMonitor:
    def __init__(self, system: System, scenario: Scenario) -> None:
        self._system, self._scenario = system, scenario
        self._sets = {name: some for some in scenario.protection for name in some.names}
        self._groups = list(dict.fromkeys(system.group_of(s.type, s.names[0]) for s in scenario.protection))
        # `openings` holds how often each device has opened, and when it first did.
        self.notes: dict[str, Any] = {"sequence": [], "openings": {}, "picked_up": [], "at_start": []}
        self.adopt()

    def adopt(self) -> None:
        """Take the present states as known."""
        self._operations = {group: group.state("operations") for group in self._groups}
        self._picked_up = {group: np.zeros(group.count, bool) for group in self._groups}

    def begin(self) -> None:
        """Name whatever has picked up at the operating point."""
        self.adopt()
        names = [name for group in self._groups for name in self._newly_picked_up(group)]
        self.notes["picked_up"], self.notes["at_start"] = list(names), names
        if names:
            warn(
                f"{self._scenario.case._origin}: these pick up at the operating point, and will operate "
                f"with no fault: {listing(names, 20)}. Raise their settings, or block them with "
                "connected = false in an [[edit]]."
            )

    def look(self) -> None:
        for group in self._groups:
            if names := self._newly_picked_up(group):
                self.notes["picked_up"] = list(dict.fromkeys((*self.notes["picked_up"], *names)))
            before, self._operations[group] = self._operations[group], group.state("operations")
            for instance in np.flatnonzero(before != self._operations[group]).tolist():
                self._note(group, instance)

    def note_event(self, action: Action) -> None:
        """Faults and switchings belong in the sequence too."""
        if self._groups and (action.elements or action.poles or action.states):
            self._list({"time_s": self._system.t, "device": action.target, "what": action.what})

    def _list(self, entry: dict[str, Any]) -> None:
        if len(self.notes["sequence"]) < MOST_LISTED:
            self.notes["sequence"].append(entry)

    def _newly_picked_up(self, group: DeviceGroup) -> list[str]:
        new = (group.state("picked_up") > 0) & ~self._picked_up[group]
        self._picked_up[group] |= new
        return list(dict.fromkeys(group.names[instance] for instance in np.flatnonzero(new)))

    def _note(self, group: DeviceGroup, instance: int) -> None:
        system, name = self._system, group.names[instance]
        some, states = self._sets[name], group.as_arguments(np.array([instance]))[0]
        x, site = {state: float(getattr(states, state)[0]) for state in group.state_row}, some.sites[name]
        what = some.keys.operation(x)
        if some.declared.per_branch:
            what += f" on phase {site.phases[instance - group.instances_of[name].start]}"
        entry = {"time_s": system.t, "device": site.label, "what": what}
        if not x["closed"] and site.phases:
            self.notes["openings"].setdefault(name, [0, system.t])[0] += 1
            entry |= {"after_s": x["took_s"], "i_a": x["tripped_a"] or None}
        self._list(entry)
        system.disturbed()
        system.log(system.t, site.label, what + (f", {entry['i_a']:,.0f} A" if entry.get("i_a") else ""))

    @property
    def figures(self) -> dict[str, Any]:
        """Each device's stand under its kind and its own name, which a study's measure can then spell out."""
        if not self._groups:
            return {}
        notes, left_open = self.notes, []
        kinds: dict[str, dict[str, Any]] = defaultdict(dict)
        for group in self._groups:
            closed = group.state("closed")
            for name, instances in group.instances_of.items():
                if self._sets[name].sites[name].phases:
                    count, first_s = notes["openings"].get(name, (0, None))
                    is_open = not closed[instances.start : instances.stop].all()
                    own = {"openings": count, "first_s": first_s, "open": int(is_open)}
                    kinds[group.type][name.partition(".")[2]] = own
                    left_open += [name] * is_open
        figures = {
            "openings": sum(count for count, _ in notes["openings"].values()),
            "first_s": min((first_s for _, first_s in notes["openings"].values()), default=None),
            "left_open": left_open,
            "picked_up_at_start": notes["at_start"],
            "sequence": notes["sequence"],
            "curves": list(self._curves()),
        }
        return {"protection": figures | kinds}

    def _curves(self) -> Iterator[dict[str, Any]]:
        """Of the devices that operated or picked up, with their settings at the start."""
        most_a = 2 * max((entry.get("i_a") or 0 for entry in self.notes["sequence"]), default=0)
        involved = dict.fromkeys((*self.notes["openings"], *self.notes["picked_up"]))
        names = [name for name in involved or self._sets if self._sets[name].sites[name].phases]
        for name in names[:MOST_CHARTED]:
            some = self._sets[name]
            keys, row = some.keys, some.names.index(name)
            for batch in (b for edit in self._scenario.edits for b in edit.batches if name in b.names):
                keys, row = batch.keys, batch.names.index(name) * batch.instances_each
            own: Columns = keys.taken(np.int64(row))
            for label, (amperes, times_s) in own.chart(most_a).items():
                yield {
                    "device": name,
                    "curve": label,
                    "i_a": list(map(float, amperes)),
                    "time_s": list(map(float, times_s)),
                }
