"""PSCAD's output: an `.inf` file that names the channels, and `.out` files of ten channels each."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from dynsim.analysis.recordings.numeric_rows import (
    check_same_time,
    checked_time,
    is_float,
    numeric_rows,
    split_lines,
)
from dynsim.analysis.recordings.recording import Column, Recording, assembled
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError
from dynsim.base.files.text import find_path, read_text


def pscad_index(path: Path) -> Path | None:
    """The `.inf` file of `run.inf`, `run.out` or `run_01.out`."""
    if path.suffix.lower() == ".inf":
        return path
    if path.suffix.lower() != ".out":
        return None
    stems = path.stem, re.sub(r"_\d+$", "", path.stem)
    return next((file for stem in stems if (file := find_path(f"{stem}.inf", path.parent)).is_file()), None)


def read_pscad(index: Path) -> Recording:
    channels = _channels(index)
    parts: list[Reals] = []
    while (found := sum(part.shape[1] - 1 for part in parts)) < len(channels):
        file = find_path(f"{index.stem}_{len(parts) + 1:02}.out", index.parent)
        if (
            not parts
            and not file.exists()
            and (alone := find_path(f"{index.stem}.out", index.parent)).exists()
        ):
            file = alone
        if not file.is_file():
            raise InputError(
                f"{index}: channel {found + 1} belongs in {file.name}, which is missing. Put it beside it."
            )
        parts.append(_rows(file))
        check_same_time(index, parts[0][:, 0], parts[-1][:, 0], file.name)
    if found > len(channels):
        raise InputError(
            f"{index}: it names {len(channels)} channels, but the .out files hold {found}. "
            "Copy all of them from one run."
        )
    uses = Counter(channel["Desc"] for channel in channels)
    columns = (
        Column(
            channel["Desc"] + f" ({channel.get('Group', '')})" * (uses[channel["Desc"]] > 1),
            channel.get("Units", ""),
            values,
        )
        for channel, values in zip(channels, np.hstack([part[:, 1:] for part in parts]).T, strict=True)
    )
    return assembled(index, parts[0][:, 0], columns)


def _channels(index: Path) -> list[dict[str, str]]:
    channels: list[dict[str, str]] = []
    for number, line in enumerate(read_text(index).split("\n"), 1):
        if place := re.match(r"\s*PGB\( *(\d+)\)", line):
            fields = {key: text.strip() for key, text in re.findall(r'(\w+)="([^"]*)"', line)}
            if int(place[1]) != len(channels) + 1:
                raise InputError(
                    f"{index}, line {number}: PGB({len(channels) + 1}) is expected. Copy the file again."
                )
            channels.append(fields | {"Desc": fields.get("Desc") or f"PGB({place[1]})"})
    if not channels:
        raise InputError(f"{index}: it has no line such as PGB(1), so it is not PSCAD's list of channels.")
    return channels


def _rows(file: Path) -> Reals:
    # Fortran leaves the E out of an exponent of three digits.
    lines = split_lines(file, re.sub(r"(?<=\d)(?=[-+]\d{3}\b)", "E", read_text(file).replace(",", " ")))
    if len(lines) > 1 and lines[0].number == 1:  # the project's description, if it has one
        first, second = lines[0].cells, lines[1].cells
        lines = lines if all(map(is_float, first)) and len(first) == len(second) else lines[1:]
    rows = numeric_rows(file, lines, len(lines[0].cells) if lines else 0)
    checked_time(file, rows[:, 0], lines)
    return rows
