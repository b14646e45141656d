"""Times that are spread over several columns, such as a date and a clock time, as one column."""

import re
from collections.abc import Iterator
from datetime import date, timedelta

from dynsim.base.files.dates import clock_and_offset, is_date, is_stamp, names_zone
from dynsim.base.files.headings import is_time, name_and_unit, words_of
from dynsim.base.files.numerals import is_missing

_ROWS_TO_JUDGE = 200
_PARTS = {
    "year": "year yr yyyy ano jahr annee", "month": "month mo mes monat mois", "day": "day dy dia tag jour",
    "day_of_year": "doy", "hour": "hour hr hora stunde heure he", "minute": "minute min minuto",
    "second": "second sec segundo sekunde seconde",
}  # fmt: skip
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
_CLOCK_WORDS = set("time hour hora horario zeit uhrzeit heure hr he".split())  # noqa: SIM905
_PLAIN_WORDS = set("local of day de hh mm ss hhmm h start from von interval ending lst medicao".split())  # noqa: SIM905
_DURATION = re.compile(r"dura|dauer|duree|length|elapsed|charg")


def joined_times(headings: list[str], rows: list[list[str]]) -> Iterator[tuple[list[int], list[str]]]:
    """The columns that make up each time, the date's first; and the times."""
    judged = [
        [cell for cell in cells if not is_missing(cell)] for cells in zip(*rows[:_ROWS_TO_JUDGE], strict=True)
    ]
    parts = {_part(heading): k for k, heading in reversed(list(enumerate(headings)))}
    parts = {part: k for part, k in parts.items() if part and all(map(str.isdecimal, judged[k]))}
    dated = [[k] for k, cells in enumerate(judged) if cells and all(map(is_date, cells))]
    if not any(cells and is_stamp(cells[0]) for cells in judged):
        for names in (("year", "month", "day"), ("year", "day_of_year")):
            dated = dated or ([[parts[name] for name in names]] if set(names) <= set(parts) else [])
    for day in dated:
        days = [_date(*(row[k] for k in day)) for row in rows]
        later = max(day) + 1
        for k in [later, *range(len(judged))] if len(dated) == 1 else [later]:
            if k in day or k >= len(judged) or not judged[k] or len(judged) < len(day) + 2:
                continue
            named = bool(headings) and _is_clock_of(headings[k], headings[day[0]])
            leads = (day, k) == ([0], 1) and not _DURATION.search("".join(headings[1:2]).casefold())
            if k == parts.get("hour") and "minute" in parts:
                own = [parts[name] for name in ("hour", "minute", "second") if name in parts]
                clocks: list[str] | None = [":".join(row[c].zfill(2) for c in own) for row in rows]
            elif named or leads:
                hourly = named or (bool(headings) and is_time(name_and_unit(headings[k])[0]))
                own, clocks = [k], _clocks([row[k] for row in rows], judged[k][0], hourly)
            else:
                continue
            if clocks:
                yield (
                    day + own,
                    ["" if is_missing(d) else f"{d} {c or '?'}" for d, c in zip(days, clocks, strict=True)],
                )
                break
        else:
            if len(day) > 1:
                yield day, days


def _part(heading: str) -> str:
    words = words_of(name_and_unit(heading)[0])
    return "day_of_year" if words == ["day", "of", "year"] else _PART_OF.get(" ".join(words), "")


def _date(*fields: str) -> str:
    if len(fields) == 2 and re.fullmatch(r"[12]\d{3} \d{1,3}", " ".join(fields)):
        return str(date(int(fields[0]), 1, 1) + timedelta(int(fields[1]) - 1))
    return "-".join(["20" * (len(fields) > 1 and len(fields[0]) == 2) + fields[0], *fields[1:]])


def _is_clock_of(heading: str, date_heading: str) -> bool:
    """As "Start time" is of "Start date", which "Charging time" is not."""
    words = set(words_of(heading))
    zones = {word for word in words if names_zone(word.upper()) or word.isdecimal()}
    others = words - zones - _CLOCK_WORDS - _PLAIN_WORDS - set(words_of(date_heading))
    return not others and bool(words & (_CLOCK_WORDS | {"von", "from", "start"}) or names_zone(heading))


def _clocks(texts: list[str], first: str, may_be_numbers: bool) -> list[str] | None:
    """Whole numbers are hours, or hours and minutes as in 830."""
    if not first.isdecimal():
        texts = [re.sub(r"^(\d\d?:\d\d) ?[-–] ?\d\d?:\d\d$", r"\1", text) for text in texts]
        return texts if clock_and_offset(first) and not re.fullmatch(r"[\d.]+", first) else None
    numbers = [text for text in texts if text.isdecimal()]
    if may_be_numbers and all(len(text) < 3 for text in numbers):
        return [f"{text}:00" for text in texts]
    if may_be_numbers and all(re.fullmatch(r"([01]\d|2[0-4])[0-5]\d", text.zfill(4)) for text in numbers):
        return [text and text.zfill(4) for text in texts]
    return None
