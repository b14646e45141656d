"""Setting the same keys of the same devices again and again."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from dynsim.base.arrays import Indices
from dynsim.base.errors import InputError, listing
from dynsim.case.events import changed
from dynsim.case.fleets.validators import MOST_VOLTAGE_PU
from dynsim.case.scenario import Scenario
from dynsim.engine import DeviceGroup, System
from dynsim.modelling.batch import Declared
from dynsim.simulation.stepping.present_keys import Change, Part, PresentKeys


class Adjusted(Protocol):
    """The simulation."""

    system: System
    scenario: Scenario
    keys: PresentKeys

    def disturb(self) -> None: ...
    def make(self, changes: Sequence[Change], given: Sequence[str]) -> None: ...


class _Plan(NamedTuple):
    """For writing numbers straight into a group's parameters."""

    part: Part
    group: DeviceGroup
    instances: Indices  # in the group
    in_batch: Indices
    followers: list[str]  # the parameters that the keys change
    is_validated: bool


class Setter:
    """A call acts as a `set` event does. The network follows at the simulation's next `settle`."""

    def __init__(self, simulation: Adjusted, targets: Sequence[str], keys: Sequence[str], where: str) -> None:
        assert simulation.scenario.adjustable
        self._simulation, self._keys, self._where = simulation, tuple(keys), where
        self._target, self._events = listing(targets), simulation.scenario.events
        #: The devices, in the order in which they take an array's values.
        self.names = self._events.settable(targets, keys, where)
        self._types = list(dict.fromkeys(self._events.names.devices[name][0].declared for name in self.names))
        self._edition: object = None
        self._plans: list[_Plan] | None = None

    def __call__(self, values: Mapping[str, Any], *, logged: bool = True) -> None:
        """Each of its keys takes a number, or a value for each device. After an error nothing has changed."""
        simulation, system = self._simulation, self._simulation.system
        given = {key: self._checked(key, values[key]) for key in self._keys}
        if self._edition is not simulation.keys.edition:
            self._plans, self._edition = self._planned(), simulation.keys.edition
        changes = []
        if self._plans is None:
            changes = simulation.keys.changes(self.names, given, self._where)
            simulation.keys.check_room(changes, self._where)
        for plan in self._plans or ():
            self._validate(plan, given)
        simulation.disturb()
        if logged:
            system.log(
                system.t, self._target, "set " + ", ".join(_said(k, values[k], given[k]) for k in given)
            )
        simulation.make(changes, self._keys)
        for plan in self._plans or ():
            self._write(plan, given)

    def _checked(self, key: str, written: Any) -> Any:
        count = len(self.names)
        try:
            value = np.asarray(written)
        except ValueError:
            value = np.asarray(None)
        if value.dtype.kind not in "biuf" or value.shape not in ((), (count,)):
            what = (
                f"{value.size:,} values"
                if value.ndim == 1 and value.dtype.kind in "biuf"
                else f"{written!r:.60}"
            )
            raise InputError(
                f"{self._where}: {key} takes a number, or one for each of the {count:,} devices, not {what}."
            )
        low, high = _ends(value) if value.ndim else (value.item(),) * 2
        if value.dtype.kind != "b" and all(_surely_allowed(one, key)(low, high) for one in self._types):
            return value.astype(float) if value.ndim else float(low)
        for declared in self._types:
            each = self._events.checked(
                declared, key, value.ravel().tolist(), lambda k: f"{self._where}: {self.names[k]}"
            )
        return np.array(each) if value.ndim else each[0]

    def _planned(self) -> list[_Plan] | None:
        """None if the keys take a new batch."""
        plans, keys = [], self._keys
        for part in self._simulation.keys.parts(self.names):
            cohort, rows, _ = part
            if not cohort.structural.isdisjoint(keys):
                return None
            names, each = [cohort.devices.names[row] for row in rows], cohort.batch.instances_each
            group = self._simulation.system.group_of(cohort.devices.type, names[0])
            followers = cohort.followers(keys, group.rows.first_row)
            if any(name in group.profiles for name in followers):
                return None
            in_batch = (rows[:, None] * each + np.arange(each)).ravel()
            is_validated = not cohort.validated.isdisjoint(keys)
            plans.append(_Plan(part, group, group.indices_of(names), in_batch, followers, is_validated))
        return plans

    def _validate(self, plan: _Plan, given: Mapping[str, Any]) -> None:
        if plan.is_validated or any(
            k.endswith("_pu") and np.max(abs(given[k])) > MOST_VOLTAGE_PU for k in given
        ):
            cohort, rows, places = plan.part
            own = {key: value[places] if np.ndim(value) else value for key, value in given.items()}
            changed(cohort.present, rows.tolist(), own, self._events.buses, self._where)

    def _write(self, plan: _Plan, given: Mapping[str, Any]) -> None:
        cohort, rows, places = plan.part
        own = {key: value[places] if isinstance(value, np.ndarray) else value for key, value in given.items()}
        for key, value in own.items():
            if key not in cohort.written:
                cohort.written[key] = np.full(len(cohort.devices.names), cohort.devices.values[key], float)
                cohort.unplanned.add(key)
            cohort.written[key][rows] = value
        for name in plan.followers:
            if name in own and cohort.batch.instances_each == 1:
                parts = [own[name]]
            else:
                known = cohort.reads[name]
                value, reads = cohort.parameter(name)
                if reads != known:  # these values take another branch, so every plan may be wrong
                    self._simulation.keys.edition = object()
                parts = [
                    one[plan.in_batch] if np.ndim(one) else one for one in plan.group.rows_of(name, value)
                ]
            self._simulation.system.set_parameter(plan.group, name, plan.instances, parts)


def _ends(values: Any) -> tuple[float, float]:
    """The least and the greatest, or NaN. It is quicker than `min` and `max`."""
    return values.item(values.argmin()), values.item(values.argmax())


@cache
def _surely_allowed(declared: Declared, key: str) -> Callable[[float, float], bool]:
    """A quick test of the least and the greatest value. What fails it gets the full check."""
    field = declared.model_fields[key]
    kinds = ("gt", "ge", "lt", "le")
    limits = {kind: getattr(one, kind) for one in field.metadata for kind in kinds if hasattr(one, kind)}
    if field.annotation is not float or len(limits) < len(field.metadata):
        return lambda low, high: False
    above, least = limits.get("gt", -math.inf), limits.get("ge", -math.inf)
    below, most = limits.get("lt", math.inf), limits.get("le", math.inf)
    return lambda low, high: above < low and least <= low and high < below and high <= most


def _said(key: str, written: Any, value: Any) -> str:
    return f"{key} for each" if isinstance(value, np.ndarray) else f"{key} = {written}"
