"""Results as CSV or COMTRADE."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dynsim.base.errors import InputError
from dynsim.results._comtrade import export_comtrade
from dynsim.results.outputs import as_cell, csv_file

if TYPE_CHECKING:
    from dynsim.results._reader import Results


def export(results: "Results", path: Path, globs: str | Sequence[str] | None) -> None:
    if path.suffix.lower() == ".cff":
        raise InputError(f"{path}: COMTRADE is written as a .cfg and a .dat file. Name the .cfg file.")
    (export_comtrade if path.suffix.lower() == ".cfg" else export_csv)(results, path, globs)


def export_csv(results: "Results", path: Path, globs: str | Sequence[str] | None) -> None:
    names = [channel.name for channel in results._chosen(globs)]
    line = "%.15g" + ",%.12g" * len(names) + "\n"
    with csv_file(path, names) as file:
        csv.writer(file, lineterminator="\n").writerow(["time_s", *map(as_cell, names)])
        for time, values in results.blocks(globs):
            file.writelines(line % (time_s, *row.tolist()) for time_s, row in zip(time, values, strict=True))
