"""Events that are added while a run goes."""

import warnings
from bisect import insort
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dynsim.base.errors import DynsimWarning, InputError, warn
from dynsim.base.times import spoken
from dynsim.case.events import Action, EventReader
from dynsim.case.scenario import Scenario
from dynsim.engine import System
from dynsim.network.circuit import Element
from dynsim.simulation.stepping.layout import LayoutError
from dynsim.simulation.stepping.present_keys import PresentKeys


class Agenda:
    def __init__(self, system: System, scenario: Scenario, keys: PresentKeys) -> None:
        self._system, self._scenario, self._keys = system, scenario, keys
        self._reader = scenario.events  # it knows the faults so far, and is replaced rather than changed
        self.pending: list[Action] = []  # in order of time

    def adopt(self, other: "Agenda") -> None:
        self._reader, self.pending = other._reader, list(other.pending)

    def _reader_now(self, with_keys: bool = False) -> EventReader:
        branches = self._system.branches
        return self._reader.going_on_from(
            {element.name: closed for element, closed in branches.closed.items()},
            {element.name: poles for element, poles in branches.opened_by_events().items()},
            self._keys.by_name() if with_keys else None,
        )

    def add(self, written: Mapping[str, Any], where: str) -> None:
        reader, now_s = self._reader_now(written.get("type") == "set"), self._system.t
        with warnings.catch_warnings():  # they come when it happens, if they hold then
            warnings.simplefilter("ignore", DynsimWarning)
            actions = reader.read([({"at": now_s, **written}, where)])
        if actions[0].at_s < now_s - 1e-9:
            raise InputError(
                f"{where}: at = {written['at']!r} is past. It counts from the run's start; "
                "for a delay, write at = sim.time + delay."
            )
        if actions[0].at_s > (end_s := self._scenario.run.duration) + 1e-9:
            warn(f"{where}: never happens, being after the end at {spoken(end_s)}.")
        self._reader = reader
        for action in actions:
            insort(self.pending, replace(action, planned=False, where=where), key=lambda one: one.at_s)

    def as_things_stand(self, action: Action) -> Action:
        """Once events have been added, a switching may find other poles open than the case foresaw."""
        if action.switching is None or self._reader is self._scenario.events:
            return action
        return self._reader_now().switching(action.at_s, action.switching, action.where)

    def _missing(self, action: Action) -> list[Element]:
        elements = (*action.elements, *(element for element, *_ in action.poles))
        return [element for element in elements if element not in self._system.branches.closed]

    def check_room(self) -> None:
        """For all the added events that are due, so that none acts before the system is rebuilt."""
        for action in self.pending:
            if action.at_s > self._system.t + 1e-9:
                return
            if elements := self._missing(action):
                raise LayoutError(f"{action.where}: this needs room.", elements=elements, of_event=True)

    def scenario_with(self, need: LayoutError) -> Scenario:
        """With room for that, and for the elements of every added event."""
        old, reader = self._scenario.with_access(need.channels), self._reader
        known = set(old.elements)
        arcs = [arc for arc in reader.arcs if arc not in old.protection]
        switched = [element for action in self.pending for element in self._missing(action)]
        return replace(
            old,
            elements=old.elements + [fault for fault in reader.faults if fault not in known],
            batches=old.batches + [arc.batch(old.network.frequency_hz) for arc in arcs],
            protection=old.protection + arcs,
            spare_elements=[*old.spare_elements, *need.elements, *switched],
            spare_batches=[*old.spare_batches, *need.batches],
        )
