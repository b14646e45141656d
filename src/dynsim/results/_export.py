"""Results as CSV, and writing any file made from a result."""

import csv
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from dynsim.base.errors import InputError
from dynsim.results import _disk

if TYPE_CHECKING:
    from dynsim.results._reader import Results

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def export_csv(results: "Results", path: Path, globs: str | Sequence[str] | None) -> None:
    names = [channel.name for channel in results._chosen(globs)]
    header = [
        "time_s",
        *(f"'{name}" if name.lstrip(" ").startswith(_FORMULA_MARKS) else name for name in names),
    ]
    # Spreadsheets take a file for UTF-8 only if it has the mark, which other programs are better without.
    encoding = "utf-8" if all(name.isascii() for name in names) else "utf-8-sig"
    line = "%.15g" + ",%.12g" * len(names) + "\n"
    with replacing(path) as draft, draft.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(header)
        for time, values in results.blocks(globs):
            file.writelines(line % (time_s, *row.tolist()) for time_s, row in zip(time, values, strict=True))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Where to write, so that `path` ends either whole or as it was. A result is never replaced."""
    try:
        if path.is_char_device() or path.is_fifo():  # such as /dev/stdout
            yield path
            return
        target = Path(os.path.realpath(path.expanduser()))
        _disk.check_destination(target)
        if target.exists() and h5py.is_hdf5(target):
            raise InputError(f"{path}: this is a result file, so it is not overwritten. Choose another name.")
        draft = _disk.beside(target, f"{os.getpid()}.new")
        try:
            yield draft
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {_disk.cause(error)}.") from None
