"""An FMU at work: FMI 2 or 3 co-simulation, through FMPy."""

import base64
import contextlib
import ctypes
import io
import shutil
import tempfile
import weakref
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dynsim.case.controllers.fmu_file import FmuFile, is_real, size_of
from dynsim.simulation.controllers.plain_state import CannotKeep
from dynsim.simulation.controllers.python_body import BodyFailure

WARNING, FATAL = 1, 4  # FMI's statuses
_said: deque[str] = deque(maxlen=3)  # FMPy has one logger for the whole process
_unpacked: "weakref.WeakValueDictionary[str, _Folder]" = weakref.WeakValueDictionary()


class _Folder:
    """An unpacked FMU, which is removed when its last instance has gone."""

    def __init__(self, file: FmuFile) -> None:
        import fmpy

        self.name = tempfile.mkdtemp(prefix="dynsim_fmu_")
        weakref.finalize(self, shutil.rmtree, self.name, ignore_errors=True)
        fmpy.extract(io.BytesIO(file.content), self.name)


class FmuBody:
    def __init__(
        self,
        file: FmuFile,
        name: str,
        parameters: Mapping[str, Any],
        outputs: Collection[str],
        period_s: float,
    ) -> None:
        self._file, self._name, self._parameters = file, name, parameters
        self._outputs, self._period_s = outputs, period_s
        self._is_fmi2 = file.description.fmiVersion.startswith("2")
        with self._explained():
            self._instantiate()

    def step(self, t: float, inputs: dict[str, Any]) -> dict[str, Any]:
        with self._explained():
            if not self._initialised:
                self._initialise(inputs)
            self._set(inputs)
            answer = self._fmu.doStep(t, self._period_s, False)
            if not self._is_fmi2 and answer[1]:
                raise RuntimeError("it asks to end the simulation.")
            return {name: self._get(self._file.variables[name]) for name in self._outputs}

    def state(self) -> str | None:
        abilities = self._file.description.coSimulation
        if not (abilities.canGetAndSetFMUstate and abilities.canSerializeFMUstate):
            raise CannotKeep(
                f"{self._file.path.name} cannot serialise its state. Export it with that ability"
            )
        if not self._initialised:
            return None
        with self._explained():
            state = self._fmu.getFMUState()
            serialised = self._fmu.serializeFMUState(state)
            self._fmu.freeFMUState(state)
        return base64.b64encode(serialised).decode()

    def restore(self, state: str | None) -> None:
        with self._explained():
            if state is None or not self._is_sound:
                self._release()
                self._instantiate()
            if state is not None:
                if not self._initialised:
                    self._initialise({})
                held = self._fmu.deserializeFMUState(base64.b64decode(state))
                self._fmu.setFMUState(held)
                self._fmu.freeFMUState(held)

    def _instantiate(self) -> None:
        from fmpy.fmi2 import FMU2Slave
        from fmpy.fmi3 import FMU3Slave

        description, folder = self._file.description, _folder_of(self._file)
        with contextlib.chdir(Path.cwd()):  # FMPy stays in the binary's folder if that does not load
            self._fmu = (FMU2Slave if self._is_fmi2 else FMU3Slave)(
                guid=description.guid,
                modelIdentifier=description.coSimulation.modelIdentifier,
                unzipDirectory=folder.name,
                instanceName=self._name,
            )
        self._fmu.instantiate(**({"callbacks": _fmi2_callbacks()} if self._is_fmi2 else {"logMessage": _log}))
        self._initialised, self._is_sound = False, True
        self._running: list[bool] = []  # shared with the finaliser: whether the FMU is to be terminated
        self._release = weakref.finalize(self, _release, self._fmu, self._running, folder)
        self._set(self._parameters)

    def _initialise(self, inputs: Mapping[str, Any]) -> None:
        if self._is_fmi2:
            self._fmu.setupExperiment(startTime=0.0)
        self._fmu.enterInitializationMode()
        self._set(inputs)
        self._fmu.exitInitializationMode()
        self._initialised, self._running[:] = True, [True]

    def _set(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            variable = self._file.variables[name]
            each = np.ravel(value).tolist()
            if not is_real(variable) and variable.type != "String":
                each = [bool(one) if variable.type == "Boolean" else round(one) for one in each]
            getattr(self._fmu, f"set{self._type(variable)}")([variable.valueReference], each)

    def _get(self, variable: Any) -> Any:
        get = getattr(self._fmu, f"get{self._type(variable)}")
        if variable.shape:
            return get([variable.valueReference], size_of(variable))
        return get([variable.valueReference])[0]

    def _type(self, variable: Any) -> str:
        if variable.type == "Enumeration":
            return "Integer" if self._is_fmi2 else "Int64"
        return str(variable.type)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        _said.clear()
        try:
            yield
        except Exception as error:  # FMPy raises plain ones
            self._is_sound = False
            if hasattr(self, "_release"):
                self._running.clear()
                if getattr(error, "status", None) == FATAL:  # the standard allows no further call
                    self._release.detach()
            said = f" It says: {' '.join(_said)}" if _said else ""
            raise BodyFailure(f"{self._file.path.name}: {str(error).rstrip('.')}.{said}") from error


def _folder_of(file: FmuFile) -> _Folder:
    """Instances share one binary, unless it allows only one: each then loads a copy of its own."""
    folder = _unpacked.get(file.digest)
    if folder is None or file.description.coSimulation.canBeInstantiatedOnlyOncePerProcess:
        folder = _unpacked[file.digest] = _Folder(file)
    return folder


def _release(fmu: Any, running: list[bool], folder: object) -> None:
    """`folder` is held until here."""
    with contextlib.suppress(Exception):  # the run is over, and its result is written
        if running:
            fmu.terminate()
    fmu.freeInstance()


def _log(*arguments: Any) -> None:
    *_, status, _, message = arguments
    if status >= WARNING and message:
        _said.append(message.decode(errors="replace"))


@cache
def _fmi2_callbacks() -> Any:
    from fmpy import fmi2

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(_log)
    callbacks.allocateMemory = fmi2.defaultCallbacks.allocateMemory
    callbacks.freeMemory = fmi2.defaultCallbacks.freeMemory
    with contextlib.suppress(OSError):  # where FMPy has no proxy, messages keep their % signs
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(callbacks))
    return callbacks
