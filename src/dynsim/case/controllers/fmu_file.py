"""A controller's FMU, checked against the names that its table uses. Nothing in it is run here."""

import hashlib
import io
import zipfile
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from dynsim.base import limits
from dynsim.base.errors import InputError, listing, suggestion
from dynsim.base.files.text import find_path, read_bytes
from dynsim.case.controllers.keys import ControllerKeys

MOST_UNPACKED_BYTES = 8 * limits.FILE_BYTES
_NOT_NUMBERS = ("String", "Binary", "Clock")


@dataclass(frozen=True)
class FmuFile:
    path: Path
    content: bytes = field(repr=False)
    digest: str
    description: Any  # FMPy's
    variables: dict[str, Any]

    @property
    def defaults(self) -> dict[str, Any]:
        """Of its parameters; None for one that is not a single real number."""
        return {
            name: float(one.start) if is_real(one) and not one.shape and one.start is not None else None
            for name, one in self.variables.items()
            if one.causality == "parameter"
        }


def is_real(variable: Any) -> bool:
    return variable.type in ("Real", "Float32", "Float64")


def size_of(variable: Any) -> int:
    return int(np.prod(variable.shape or ()))


def read_fmu(keys: ControllerKeys, folder: Path, where: str, allow_code: bool) -> FmuFile:
    if not allow_code:
        raise InputError(
            f"{where}: body asks to run the machine code in {keys.body}. If you trust it, add --allow-code, "
            "or in Python allow_code=True to load_case or Case."
        )
    path = find_path(str(keys.body), folder)
    try:
        fmu = _opened(path, read_bytes(path))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    for causality, names in (
        ("input", keys.inputs),
        ("output", keys.outputs),
        ("parameter", keys.parameters),
    ):
        choices = [name for name, one in fmu.variables.items() if one.causality == causality]
        for name in names:
            if name not in choices:
                raise InputError(
                    f"{where}: {path.name} has no {causality} {name!r}. {suggestion(name, choices)}"
                )
            variable = fmu.variables[name]
            if variable.type in _NOT_NUMBERS and (causality, variable.type) != ("parameter", "String"):
                raise InputError(f"{where}: {name!r} of {path.name} is a {variable.type}, not a number.")
    for name, value in keys.parameters.items():
        if wanted := _lacking(fmu.variables[name], value):
            raise InputError(f"{where}: parameters.{name} = {value!r}: {path.name} takes {wanted}.")
    own_s = fmu.description.coSimulation.fixedInternalStepSize
    if own_s and abs(keys.period / own_s - round(keys.period / own_s)) > 1e-6:
        raise InputError(f"{where}: {path.name} takes steps of {own_s:g} s. Make period a multiple of that.")
    return fmu


def check_sizes(
    fmu: FmuFile, sources: dict[str, list[str]], targets: dict[str, list[str]], where: str
) -> None:
    for name, owners in (sources | targets).items():
        variable = fmu.variables[name]
        if size_of(variable) != len(owners) and (name in sources or variable.shape):
            raise InputError(
                f"{where}: {name!r} of {fmu.path.name} has the size {size_of(variable)}, but stands for "
                f"{listing(owners, 3)}. Name as many as that."
            )


def _lacking(variable: Any, value: Any) -> str:
    """What the parameter should be, if the value is not that."""
    values = np.array(value, object).ravel().tolist()
    if len(values) != size_of(variable):
        return f"{size_of(variable)} values" if variable.shape else "one value"
    if variable.type in ("String", "Boolean"):
        kind, wanted = (str, "text") if variable.type == "String" else (bool, "true or false")
        return "" if all(isinstance(one, kind) for one in values) else wanted
    if not all(isinstance(one, int | float | np.number) and np.isfinite(one) for one in values):
        return "a number"
    if not is_real(variable) and any(one % 1 for one in values):
        return "a whole number"
    low, high = bounds_of(variable)
    return "" if all(low <= one <= high for one in values) else f"a number from {low:g} to {high:g}"


def bounds_of(variable: Any) -> tuple[float, float]:
    return float(variable.min or "-inf"), float(variable.max or "inf")


@lru_cache(maxsize=8)  # a fit reads it for every run
def _opened(path: Path, content: bytes) -> FmuFile:
    try:
        import fmpy
    except ImportError:
        raise InputError(f"{path}: an FMU needs FMPy. Install it with: pip install 'dynsim[fmi]'") from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names, size = archive.namelist(), sum(entry.file_size for entry in archive.infolist())
        limits.within(size, MOST_UNPACKED_BYTES, "unpacked bytes", path)
        description = fmpy.read_model_description(io.BytesIO(content), validate=False)
    except InputError:
        raise
    except Exception as error:  # FMPy raises plain ones
        raise InputError(f"{path}: this is not a readable FMU ({error}). Export it again.") from None
    version = description.fmiVersion
    if version[0] not in "23" or description.coSimulation is None:
        kind = "FMI 1" if version[0] == "1" else "not for co-simulation"
        raise InputError(f"{path}: this FMU is {kind}. Export it for co-simulation, as FMI 2 or 3.")
    platform = fmpy.platform if version[0] == "2" else fmpy.platform_tuple
    binary = f"binaries/{platform}/{description.coSimulation.modelIdentifier}{fmpy.sharedLibraryExtension}"
    if binary not in names:
        others = sorted(
            {name.split("/")[1] for name in names if name.startswith("binaries/")} - {"", platform}
        )
        raise InputError(
            f"{path}: it has no binary for this platform ({binary})"
            + f", only for {listing(others)}" * bool(others)
            + f". Export or compile it for {platform}."
        )
    variables = {variable.name: variable for variable in description.modelVariables}
    return FmuFile(path, content, hashlib.sha256(content).hexdigest(), description, variables)
