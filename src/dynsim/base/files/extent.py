"""Where a table's data begin and end: notes and a header lie above them, totals and legends below."""

import re
from collections import Counter

from dynsim.base.files.cells import Line
from dynsim.base.files.headings import is_time, key_of, name_and_unit
from dynsim.base.files.numerals import is_missing, is_number
from dynsim.base.times import UNITS_S

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-–%°1]?|°[cf]|[kmµμu]?(v|a|w|va|var|wh|hz|s|h)|p\.?u\.?|min|deg|rad|rpm|ohms?|h?h:mm(:ss)?|volts?|seconds?",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|totais|sum|summe|gesamt(summe)?|soma|suma)( [^\d]*)?:?")
_STATISTIC = re.compile(
    r"(mean|average|avg|m[ée]dia|mittel(wert)?|moyenne|m[aáií][xn](imum|imo)?|count)\b\D*"
)
_LINES_TO_JUDGE = 200


def are_units(line: Line, above: Line) -> bool:
    """One that is not known may be among them, if they lie under a header."""
    known = [bool(_UNIT.fullmatch(cell)) for cell in line.cells]
    timed = line.cells[0].casefold() in UNITS_S and is_time(above.cells[0])
    return all(known) or (
        (timed or (known[0] and 2 * sum(known) > len(known))) and len(above.cells) >= len(known)
    )


def parted(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """What stands above the data, ending in the header and any row of units; and the data."""
    if len(lines) > 4 and lines[0].cells[0] == "TOA5":  # Campbell's loggers add a line of "Avg" and "Smp"
        units = ["", *(f"({unit})" for unit in lines[2].cells[1:])]
        return [*lines[:2], lines[2]._replace(cells=units)], lines[4:]
    judged = lines[:_LINES_TO_JUDGE]
    widths = Counter(len(line.cells) for line in judged if _holds_data(line))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    last_data = max(
        (k for k, line in enumerate(judged) if _holds_data(line) and not _is_legend(line)), default=-1
    )
    named = [
        k
        for k, line in enumerate(judged[:-1])
        if not _holds_data(line)
        and len(line.cells) >= max(width, 2)
        and any(is_time(name_and_unit(cell)[0]) or key_of(cell) == "bus" for cell in line.cells)
        and not (k and are_units(line, judged[k - 1]))
        and (k < last_data or last_data < 0)
    ]
    if named:
        start = named[-1] + 1
        start += not _holds_data(lines[start]) and are_units(lines[start], lines[start - 1])
        return lines[:start], lines[start:]
    # Where no name tells, the header is the last line of words, as wide as the data, before a line of data.
    header = None
    for k, line in enumerate(judged):
        if _holds_data(line) and (header is not None or all(map(is_datum, line.cells))):
            return (lines[:k] if header is not None or len(judged[k - 1].cells) > 1 else []), lines[k:]
        if not _holds_data(line) and len(line.cells) >= width:
            header = k
    return lines[:1], lines[1:]  # nothing but words


def is_datum(cell: str) -> bool:
    return is_number(cell) or (cell[:1].isdigit() and bool(re.search(r"\d[-/.:]\d|\d\d\d\d", cell)))


def _holds_data(line: Line) -> bool:
    if all(map(_UNIT.fullmatch, line.cells)) and not all(map(is_number, line.cells)):
        return False
    return any(is_datum(cell) or re.fullmatch(r"\w+(\.\d+)+", cell) for cell in line.cells)


def without_footer(body: list[Line], headings: list[str]) -> list[Line]:
    """A row of devices may hold nothing but words, so a table of them loses only its totals."""
    keys = [key_of(name_and_unit(heading)[0]) for heading in headings]
    series = not {"name", "bus"} & set(keys) and (is_datum(body[0].cells[0]) or any(map(is_time, keys)))
    end = len(body)
    while end > 1:
        line = body[end - 1]
        label, *rest = (cell.casefold() for cell in line.cells if cell)
        placed = (
            "bus" in keys
            and any(line.cells[keys.index("bus") :][:1])
            and line.cells[keys.index("bus")].casefold() != label
        )
        figures = not placed and all(
            is_number(cell.split()[0]) or is_missing(cell) or ":" in cell[:6] for cell in rest
        )
        totals = figures and (_TOTAL.fullmatch(label) or (series and _STATISTIC.fullmatch(label)))
        if not totals and not (series and _is_legend(line)):
            break
        end -= 1
    return body[:end]


def _is_legend(line: Line) -> bool:
    first, *rest = line.cells
    prose = not first[:1].isdigit() and re.search(r"[^\W\d]\S* +\S*[^\W\d]|^\D\S*:", first)
    clocked = len(rest) > (not re.search(r"\d:\d\d", first)) and re.search(r"\d:\d\d", " ".join(line.cells))
    return bool(prose) and not clocked and not any(map(is_number, rest)) and sum(map(is_datum, rest)) < 2
