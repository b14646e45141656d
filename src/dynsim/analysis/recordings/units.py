"""Units as instruments spell them, and the factors between them."""

import re

_FACTORS = {"": 1.0, "k": 1e3, "M": 1e6, "m": 1e-3, "µ": 1e-6}
_PREFIXES = {"K": "k", "u": "µ", "μ": "µ", "kilo": "k", "mega": "M", "milli": "m", "micro": "µ"}
_SPELLINGS = {
    "V": "v|volts?|voltios?",
    "A": "a|amps?|amp[eè]res?|amperios?",
    "W": "w|watts?",
    "var": "vars?",
    "VA": "va",
    "Wh": "wh",
    "Hz": "hz|hertz",
    "deg": "°|deg|degrees?",
}
_UNIT = re.compile(rf"((?i:kilo|mega|milli|micro)|[kKMmuµμ]|)[- ]?((?i:{'|'.join(_SPELLINGS.values())}))")


def prefix_and_symbol(unit: str) -> tuple[str, str] | None:
    """`k` and `V` of `KV` or `kilovolts`; None for a unit that is not known."""
    parts = _UNIT.fullmatch(unit.strip())
    if not parts:
        return None
    prefix = parts[1].lower() if len(parts[1]) > 1 else parts[1]
    symbol = next(key for key, words in _SPELLINGS.items() if re.fullmatch(words, parts[2], re.IGNORECASE))
    return _PREFIXES.get(prefix, prefix), symbol


def unit_symbol(unit: str) -> str:
    """`V` for `Volts`. An abbreviation, or a unit that is not known, stays as it is written."""
    parts = prefix_and_symbol(unit)
    return "".join(parts) if parts and "".join(parts).casefold() != unit.casefold() else unit


def conversion(theirs: str, ours: str) -> float | None:
    """The factor between units that differ only by a prefix."""
    first, second = prefix_and_symbol(theirs), prefix_and_symbol(ours)
    if first and second and first[1] == second[1]:
        return _FACTORS[first[0]] / _FACTORS[second[0]]
    return None
