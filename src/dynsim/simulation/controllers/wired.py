"""One controller between its channels and its keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing, suggestion
from dynsim.case.controllers.fmu_file import FmuFile
from dynsim.case.controllers.reader import Controller
from dynsim.simulation.controllers.fmu_body import FmuBody
from dynsim.simulation.controllers.python_body import BodyFailure, PythonBody

Outputs = dict[str, float | list[float]]


class WiredController:
    """Its inputs lie side by side in the values that are read for all controllers, from `first` on."""

    def __init__(self, controller: Controller, first: int) -> None:
        self.controller, keys = controller, controller.keys
        self._inputs: dict[str, int | slice] = {}
        for name, owners in controller.sources.items():
            is_array = any(mark in keys.inputs[name] for mark in "*?[") or len(owners) > 1
            self._inputs[name] = slice(first, first + len(owners)) if is_array else first
            first += len(owners)
        self.end = first
        try:
            self.body = self._new_body()
        except BodyFailure as failure:
            raise InputError(f"{controller.where}: it cannot start. {failure}") from failure

    def _new_body(self) -> PythonBody | FmuBody:
        one, keys = self.controller, self.controller.keys
        if isinstance(one.body, FmuFile):
            return FmuBody(one.body, one.name, keys.parameters, list(keys.outputs), keys.period)
        names = {name: list(some) for name, some in (one.sources | one.targets).items()}
        return PythonBody(one.body, keys.parameters, {"period_s": keys.period, "names": names})

    def step(self, t: float, read: Reals) -> Outputs:
        """What it sends, as plain numbers that the body can no longer change."""
        inputs = {
            name: read[place].copy() if isinstance(place, slice) else float(read[place])
            for name, place in self._inputs.items()
        }
        answer = self.body.step(t, inputs)
        if answer is None:
            return {}
        if not isinstance(answer, Mapping):
            wanted = listing(self.controller.targets)
            raise BodyFailure(f"It returned {answer!r:.60}. Return a dictionary with {wanted}, or None.")
        for name in self.controller.targets:
            if name not in answer:
                raise BodyFailure(f"It returned no output {name!r}. {suggestion(name, map(str, answer))}")
        return {
            name: self._numbers(name, answer[name])
            for name in self.controller.targets
            if answer[name] is not None
        }

    def _numbers(self, name: str, written: Any) -> float | list[float]:
        devices = self.controller.targets[name]
        try:
            value = np.asarray(written)
        except ValueError:
            value = np.asarray(None)
        if value.dtype.kind not in "biuf" or value.shape not in ((), (len(devices),)):
            raise BodyFailure(
                f"Its output {name} is {written!r:.60}. It should be a number, or one for each of the "
                f"{len(devices):,} devices."
            )
        if not np.isfinite(value).all():
            raise BodyFailure(
                f"Its output {name} is not finite: {written!r:.60}. Check its gains and inputs."
            )
        return value.tolist()
