"""What a column's heading says: its name, its unit, and whether it is one of time."""

import re
import unicodedata

from dynsim.base.times import UNITS_S

_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")  # such as "Va (kV)"
_OVER_UNIT = re.compile(
    r"(\w+) ?(?:/| in |(?=%)) ?([mµμu]?s|min|h|[kM]?(?:V|A|W|var)|Hz|%)"
)  # such as "Zeit/ms"
_TIME_NAMES = {
    "t", "time", "timestamp", "datetime", "date", "when", "tempo", "data", "zeit", "uhrzeit", "datum",
    "temps", "tiempo", "fecha", "zeitstempel", "horário", *(unit for unit in UNITS_S if len(unit) > 3),
}  # fmt: skip


def name_and_unit(heading: str) -> tuple[str, str]:
    heading = re.sub(r"^'(?=[-=+@])", "", heading)  # the guard that an export puts before a formula
    parts = _WITH_UNIT.fullmatch(heading) or _OVER_UNIT.fullmatch(heading)
    # SPICE writes "V(out)", where the brackets hold a node.
    return (parts[1], parts[2].strip()) if parts and parts[1].upper() not in ("V", "I") else (heading, "")


def key_of(heading: str) -> str:
    """The key that a column's heading stands for."""
    return re.sub(r"[\s-]+", "_", heading.strip().casefold())


def is_time(heading: str) -> bool:
    return key_of(heading).partition("_")[0] in _TIME_NAMES


def words_of(heading: str) -> list[str]:
    """In lower case and without accents."""
    letters = unicodedata.normalize("NFKD", heading.casefold())
    return re.findall(r"[^\W_]+", "".join(letter for letter in letters if not unicodedata.combining(letter)))
