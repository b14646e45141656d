"""Opening a result's HDF5 file, and finding what to read in it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np

from dynsim.base.arrays import Indices
from dynsim.base.errors import InputError, suggestion
from dynsim.results.storage import disk
from dynsim.results.storage.channels import Channel
from dynsim.results.storage.format import FORMAT_VERSION


def open_file(path: Path) -> h5py.File:
    try:
        if not path.exists():
            others = [other.name for other in path.parent.glob("*.h5")]
            hint = f" {suggestion(path.name, others)}" if others else ""
            raise InputError(f"{path}: there is no such file.{hint}")
        if not path.is_file() or not h5py.is_hdf5(path):
            raise InputError(
                f"{path}: not a result file. Results are the .h5 files that `dynsim run` writes."
            )
        with suppress(OSError):  # a run may begin or end between the look and the opening
            return disk.open_hdf5(path, "r", rdcc_nbytes=1 << 20, swmr=disk.unclosed(path))
        return disk.open_hdf5(path, "r", rdcc_nbytes=1 << 20, swmr=disk.unclosed(path))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {disk.cause(error)}.") from None


def check_format(path: Path, file: h5py.File) -> None:
    version = file.attrs.get("format_version")
    if not isinstance(version, np.integer) or "dynsim_version" not in file.attrs:
        raise InputError(f"{path}: an HDF5 file, but not a result of dynsim.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: written by dynsim {file.attrs['dynsim_version']} in format {version}, and this "
            f"version reads up to format {FORMAT_VERSION}. Upgrade dynsim."
        )


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: the file is damaged: {disk.cause(error)}.") from error


def column_spans(
    file: h5py.File, channels: Sequence[Channel]
) -> list[tuple[h5py.Dataset, slice, Indices, Indices]]:
    """Ranges of columns that are each one read: the dataset, the range, what to take, and where to put it."""
    wanted: dict[str, list[tuple[int, int]]] = {}
    for place, channel in enumerate(channels):
        wanted.setdefault(f"{channel.group}/{channel.signal}", []).append((channel.column, place))
    spans = []
    for key, pairs in wanted.items():
        dataset = file[key]
        table = np.array(sorted(pairs))
        gaps = np.diff(table[:, 0]) > (dataset.chunks or dataset.shape)[1]
        for part in np.split(table, np.flatnonzero(gaps) + 1):
            columns, places = part.T
            spans.append(
                (dataset, slice(int(columns[0]), int(columns[-1]) + 1), columns - columns[0], places)
            )
    return spans
