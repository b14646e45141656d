"""Numbers as they are written here and there: 1234.5, 1.234,5, 1 234,5, 80 %."""

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")
_TIDY = str.maketrans({"−": "-", "．": ".", "，": ",", "％": "%"})
_SWAP = str.maketrans(",.", ".,")
_GAPS = re.compile(r"(?<=\d)[ \xa0\u202f'’](?=\d{3}(?!\d))")
_MISSING = {"", "na", "n/a", "#n/a", "#nv", "#n/d", "nan", "nat", "null", "none", "-", "--", "---", "–", "?"}


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def number(text: str, mark: str = ".") -> float | None:
    """What `text` means where `mark` is the decimal one; None if it is then no number."""
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    text = _GAPS.sub("", text.translate(_TIDY))
    figures = text.removesuffix("%").rstrip()
    figures = figures.translate(_SWAP) if mark == "," else figures
    if not (_PLAIN.fullmatch(figures) or _GROUPED.fullmatch(figures)):
        return None
    return float(figures.replace(",", "")) / (100 if text.endswith("%") else 1)


def is_number(text: str) -> bool:
    return number(text) is not None or number(text, ",") is not None


def marks_shown(texts: Iterable[str]) -> dict[str, int]:
    """The first place where a number shows each decimal mark; under "?", where one could have either."""
    shown: dict[str, int] = {}
    for place, text in enumerate(texts):
        if "," in text or ("." in text and "." not in shown):
            with_point, with_comma = number(text), number(text, ",")
            if with_point != with_comma:
                shown.setdefault("," if with_point is None else "." if with_comma is None else "?", place)
    return shown
