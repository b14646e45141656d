"""Results as CSV or COMTRADE."""

import csv
from collections.abc import Sequence
from pathlib import Path

from dynsim.base.errors import InputError
from dynsim.results.export.comtrade import export_comtrade
from dynsim.results.export.files import as_cell, csv_file
from dynsim.results.storage.reader import ResultFile


def export(results: ResultFile, path: Path, globs: str | Sequence[str] | None) -> None:
    if path.suffix.lower() == ".cff":
        raise InputError(f"{path}: COMTRADE is written as a .cfg and a .dat file. Name the .cfg file.")
    (export_comtrade if path.suffix.lower() == ".cfg" else export_csv)(results, path, globs)


def export_csv(results: ResultFile, path: Path, globs: str | Sequence[str] | None) -> None:
    names = [channel.name for channel in results._chosen(globs)]
    line = "%.15g" + ",%.12g" * len(names) + "\n"
    with csv_file(path, names) as file:
        csv.writer(file, lineterminator="\n").writerow(["time_s", *map(as_cell, names)])
        for time, values in results.blocks(globs):
            file.writelines(line % (time_s, *row.tolist()) for time_s, row in zip(time, values, strict=True))
