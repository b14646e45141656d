"""The variables of a MAT-file of any version, as arrays, text, dictionaries and lists."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from dynsim.base import limits
from dynsim.base.errors import InputError
from dynsim.base.files.text import read_bytes

OBJECT = object()  # stands for a timeseries, a Dataset or a table, whose layout MATLAB does not publish
_PLAIN_CLASSES = ("double", "single", "int", "uint", "logical", "char", "struct", "cell", "canonical empty")


def read_variables(path: Path) -> dict[str, Any]:
    raw = read_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy warns of each object, and we do so ourselves
            return _version_73(path, raw) if raw[512:516] == b"\x89HDF" else _up_to_version_7(raw)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in two libraries
        raise InputError(f"{path}: not a MAT-file that can be read ({error}). Save it again.") from None


def _up_to_version_7(raw: bytes) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabObject, MatlabOpaque, mat_struct

    def plain(value: Any) -> Any:
        if isinstance(value, MatlabOpaque | MatlabObject):
            return OBJECT
        if isinstance(value, mat_struct):
            return {name: plain(getattr(value, name)) for name in value._fieldnames}
        if isinstance(value, np.ndarray) and value.dtype == object:
            return [plain(item) for item in value.ravel()]
        return value

    variables = loadmat(io.BytesIO(raw), squeeze_me=True, struct_as_record=False)
    return {name: plain(value) for name, value in variables.items() if not name.startswith("__")}


def _version_73(path: Path, raw: bytes) -> dict[str, Any]:
    """HDF5, with every array transposed. In an array of structures, each field refers to its values."""
    import h5py

    def plain(node: Any) -> Any:
        kind = bytes(node.attrs.get("MATLAB_class", b"")).decode()
        if (kind and not kind.startswith(_PLAIN_CLASSES)) or "MATLAB_sparse" in node.attrs:
            return OBJECT
        if isinstance(node, h5py.Group):
            fields = {name: plain(node[name]) for name in node}
            if fields and not any("MATLAB_class" in node[name].attrs for name in node):
                return [dict(zip(fields, one, strict=True)) for one in zip(*fields.values(), strict=True)]
            return fields
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        limits.within(node.size, limits.FILE_BYTES, "values", path)
        values = np.asarray(node).T
        if values.dtype == object:
            return [plain(file[reference]) for reference in values.ravel()]
        return "".join(map(chr, values.ravel())) if kind == "char" else values.squeeze()

    with h5py.File(io.BytesIO(raw), "r") as file:
        return {name: plain(file[name]) for name in file if not name.startswith("#")}
