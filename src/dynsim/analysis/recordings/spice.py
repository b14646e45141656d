"""A transient analysis of ngspice or LTspice: exported or printed text, or a raw file."""

import re
from pathlib import Path

import numpy as np

from dynsim.analysis.recordings.numeric_rows import check_same_time, checked_time, numeric_rows, split_lines
from dynsim.analysis.recordings.recording import Column, Recording, assembled
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError
from dynsim.base.files.cells import Line
from dynsim.base.files.text import decode, read_bytes

_RAW = re.compile(r"(?s)Title:.*\nPlotname:")
_PRINTED = re.compile(r"(?m)^Index +time +\S|^ *Transient Analysis  ")
_EXPORTED = re.compile(r"\s*time([ \t]+\S+)*?[ \t]+([VvIi]\w?\(\S+\)|\S+#branch)([ \t]+\S+)*[ \t]*\n")
_WITH_UNIT = re.compile(r"\w\(([km]?[VAW]|var|Hz|\d+)\)|\s\(")  # a heading of a plain table
_ONE_RUN = "it holds several runs. Export one of them."


def is_spice(head: str) -> bool:
    exported = _EXPORTED.match(head)
    return bool(
        _RAW.match(head) or _PRINTED.search(head) or (exported and not _WITH_UNIT.search(exported[0]))
    )


def read_spice(path: Path) -> Recording:
    raw = read_bytes(path)
    if _RAW.match(decode(raw[:4096])):
        return _raw_file(path, raw)
    text = decode(raw)
    if not _EXPORTED.match(text):
        return _printed(path, split_lines(path, text))
    header, *body = split_lines(path, text)
    steps = [line for line in body if line.cells[0] == "Step"]
    if len(steps) > 1:
        raise InputError(f"{path}, line {steps[1].number}: {_ONE_RUN}")
    # With decimal commas too, since nothing but spaces parts the numbers.
    body = [Line([c.replace(",", ".") for c in cells], n) for cells, n in body if cells[0] != "Step"]
    return _recording(path, header.cells, numeric_rows(path, body, len(header.cells)), body)


def _printed(path: Path, lines: list[Line]) -> Recording:
    """The heading comes again on each page, and a wide table is printed a few columns at a time."""
    tables: dict[tuple[str, ...], list[Line]] = {}
    table: list[Line] | None = None
    for cells, number in lines:
        if cells[0] == "Index":
            table = tables.setdefault(tuple(cells[1:]), []) if cells[1:2] == ["time"] else None
        elif table is not None and cells[0].isdecimal() and int(cells[0]) in (0, len(table)):
            table.append(Line(cells[1:], number))
    if not tables:
        raise InputError(f"{path}: it holds no table against time. Print or write a transient analysis.")
    parts = [numeric_rows(path, body, len(names)) for names, body in tables.items()]
    for names, part in zip(tables, parts, strict=True):
        check_same_time(path, parts[0][:, 0], part[:, 0], f"the table of {names[-1]}")
    headings = [name for names in tables for name in names]
    return _recording(path, headings, np.hstack(parts), next(iter(tables.values())))


def _raw_file(path: Path, raw: bytes) -> Recording:
    encoding = "utf-16-le" if b"\0" in raw[:4] else "latin-1"
    mark = re.search(r"(?m)^(Binary|Values):\r?\n", raw[: len(raw) // 2 * 2].decode(encoding, "replace"))
    header = mark.string[: mark.end()] if mark else ""
    fields = dict(re.findall(r"(?m)^([\w. ]+): *(.*?)\s*$", header))
    names = re.findall(r"(?m)^\s+\d+\s+(\S+)\s+\S", header.partition("\nVariables:")[2])
    if not mark or not names or not fields.get("No. Points", "").isdecimal():
        raise InputError(f"{path}: the header of this raw file is not complete. Write it again.")
    if names[0] != "time":
        raise InputError(
            f"{path}: it begins with {fields.get('Plotname')!r}. Write the transient analysis by itself."
        )
    flags, points = fields.get("Flags", "").casefold().split(), int(fields["No. Points"])
    if "stepped" in flags:
        raise InputError(f"{path}: {_ONE_RUN}")
    samples, is_ltspice = raw[len(header.encode(encoding, "replace")) :], "forward" in flags
    if mark[1] == "Binary":
        kinds = ["<f8", *["<f4" if is_ltspice and "double" not in flags else "<f8"] * (len(names) - 1)]
        rows = _binary_rows(samples, kinds, points, by_channel="fastaccess" in flags)
    else:
        text = samples.decode(encoding, "replace").replace("\r", "").partition("Title:")[0]
        lines = split_lines(path, text, first_line=header.count("\n") + 1)
        values = numeric_rows(path, [Line(cells[-1:], number) for cells, number in lines], 1)
        rows = values[: len(values) // len(names) * len(names)].reshape(-1, len(names))
    if len(rows) < max(points, 1):
        raise InputError(
            f"{path}: it holds {len(rows):,} of {points:,} points, so it is cut short. Run again."
        )
    if is_ltspice:  # it marks some points by the sign of their time, and counts from the first that it saves
        offset = numeric_rows(path, [Line([fields.get("Offset", "0")], header.count("\n"))], 1)
        rows[:, 0] = abs(rows[:, 0]) + offset[0, 0]
    return _recording(path, names, rows)


def _binary_rows(samples: bytes, kinds: list[str], points: int, by_channel: bool) -> Reals:
    count = min(points, len(samples) // sum(np.dtype(kind).itemsize for kind in kinds))
    layout = np.dtype([(str(k), kind, (count,) if by_channel else ()) for k, kind in enumerate(kinds)])
    table = np.frombuffer(samples, layout, 1 if by_channel else count)
    return np.column_stack([table[str(k)].ravel() for k in range(len(kinds))]).astype(float)


def _recording(path: Path, names: list[str], rows: Reals, lines: list[Line] | None = None) -> Recording:
    time, columns = checked_time(path, rows[:, 0], lines), []
    for k, name in enumerate(names):
        if name == "time":
            check_same_time(path, time, rows[:, k], f"column {k + 1}")
        else:
            columns.append(Column(name, _unit(name), rows[:, k]))
    return assembled(path, time, columns)


def _unit(name: str) -> str:
    if re.fullmatch(r"(?i)-?v\([^()]*\)\*i\w?\([^()]*\)", name):
        return "W"
    if re.fullmatch(r"(?i)-?i\w?\([^()]*\)|.*#branch", name):
        return "A"
    return "V" if re.fullmatch(r"(?i)-?v\([^()]*\)", name) else ""
