"""Writing the tables and figures that are made from results."""

import csv
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import h5py

from dynsim.base.errors import InputError, listing
from dynsim.base.files.text import with_home
from dynsim.results.storage import disk
from dynsim.results.storage.reader import ResultFile

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_FIGURE_FORMATS = (".png", ".svg", ".pdf")


def as_cell(value: Any) -> str:
    """Text that no spreadsheet takes for a formula; numbers to 12 digits; nothing for NaN or None."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_MARKS) else value
    if isinstance(value, float):
        return "" if value != value else f"{value:.12g}"
    return "" if value is None else str(value)


@contextmanager
def csv_file(path: Path, texts: Iterable[str]) -> Iterator[TextIO]:
    # Spreadsheets take a file for UTF-8 only if it has the mark, which other programs are better without.
    encoding = "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
    with replacing(path, "a CSV table") as draft, draft.open("w", encoding=encoding, newline="") as file:
        yield file


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    rows = [list(map(as_cell, row)) for row in (columns, *zip(*columns.values(), strict=True))]
    with csv_file(path, (cell for row in rows for cell in row)) as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def write_json(path: Path, figures: Mapping[str, Any]) -> None:
    """JSON has no NaN or infinity, so they are written as null."""
    with replacing(path, "JSON") as draft:
        draft.write_text(json.dumps(_plain(figures), indent=2) + "\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(one) for one in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def labels_of(runs: Sequence[ResultFile]) -> list[str]:
    """Their files' names, with the folders if that is needed to tell them apart."""
    distinct = len({run.path.stem for run in runs}) == len(runs)
    return [run.path.stem if distinct else str(Path(*run.path.parts[-2:])) for run in runs]


def save_figure(figure: "Figure", path: Path) -> None:
    if path.suffix.lower() not in _FIGURE_FORMATS:
        raise InputError(f"{path}: a figure's name must end in one of {listing(_FIGURE_FORMATS)}.")
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=150)


@contextmanager
def replacing(path: Path, kind: str = "") -> Iterator[Path]:
    """Where to write, so that `path` ends either whole or as it was. A result is never replaced."""
    try:
        if path.is_char_device() or path.is_fifo():  # such as /dev/stdout
            yield path
            return
        target = Path(os.path.realpath(with_home(path)))
        disk.check_destination(target)
        if target.exists() and h5py.is_hdf5(target):
            raise InputError(f"{path}: this is a result file, so it is not overwritten. Choose another name.")
        if kind:
            disk.check_suffix(path, kind)
        draft = disk.beside(target, f"{os.getpid()}.new")
        try:
            yield draft
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {disk.cause(error)}.") from None
