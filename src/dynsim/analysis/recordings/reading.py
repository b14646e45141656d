"""Choosing the reader for a file."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from dynsim.analysis.recordings.comtrade import read_comtrade
from dynsim.analysis.recordings.matlab import read_matlab
from dynsim.analysis.recordings.oscilloscopes import is_oscilloscope, read_oscilloscope
from dynsim.analysis.recordings.pscad import pscad_index, read_pscad
from dynsim.analysis.recordings.recording import Recording
from dynsim.analysis.recordings.spice import is_spice, read_spice
from dynsim.analysis.recordings.tables import read_recorded_table
from dynsim.base.files.text import decode, find_path, with_home
from dynsim.results import Results, open_results

_HEAD_BYTES = 8192


def read_recording(path: str | os.PathLike[str], data: str | os.PathLike[str] | None = None) -> Recording:
    """Read a measurement, or the output of another program, into memory.

    Args:
        path: A table with a column of times, a dynsim result, or a COMTRADE, MATLAB, PSCAD, SPICE or
            oscilloscope file. The format is recognised from the suffix and the content.
        data: The data file of a COMTRADE `.cfg` file. By default it is the `.dat` file of the same name.

    Raises:
        InputError: The file is missing, damaged or in an unknown format.
    """
    path = with_home(Path(path))
    suffix = path.suffix.lower()
    if suffix in (".h5", ".hdf5"):
        with open_results(path) as results:
            return recording_of(results)
    if suffix in (".dat", ".inf") and (header := find_path(f"{path.stem}.cfg", path.parent)).exists():
        return read_comtrade(header)
    if suffix in (".cfg", ".cff"):
        return read_comtrade(path, with_home(data) if data else None)
    if suffix == ".mat":
        return read_matlab(path)
    if index := pscad_index(path):
        return read_pscad(index)
    head = _head(path)
    if is_spice(head):
        return read_spice(path)
    return read_oscilloscope(path) if is_oscilloscope(head) else read_recorded_table(path)


def recording_of(results: Results) -> Recording:
    names = results.channels
    values = np.vstack([np.empty((0, len(names))), *(block for _, block in results.blocks())])
    return Recording(
        results.time,
        dict(zip(names, values.T, strict=True)),
        {name: results.units(name) for name in names},
        str(results.path),
        results.details.get("frequency_hz"),
    )


def _head(path: Path) -> str:
    """Nothing of a pipe, which can be read only once. The reader of tables says why a file cannot be read."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return decode(file.read(_HEAD_BYTES))
    return ""
