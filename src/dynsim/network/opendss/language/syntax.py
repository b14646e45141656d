"""The OpenDSS language at the level of a line: comments, quotes, `name=value`, abbreviations."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dynsim.base.errors import InputError, suggestion

_QUOTES = ('""', "[]", "()", "''", "{}")
_TOKEN = re.compile(
    r"""(?: "([^"]*)"? | \[([^\]]*)\]? | \(([^)]*)\)? | '([^']*)'? | \{([^}]*)\}?
          | ((?:[^ \t,=!/]|/(?!/))*) )
        [ \t]* ([,=]?) [ \t]*""",
    re.VERBOSE,
)
_BARE = re.compile(r"""(?!["'\[({])(?:[^ \t,=!/]|/(?!/))+""")
_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\ufeff]")


class Word(NamedTuple):
    name: str  # empty where the value stands by its position
    value: str
    quoted: bool = False  # OpenDSS does arithmetic inside quotes

    def __str__(self) -> str:
        """Text that OpenDSS reads back as this word and nothing more."""
        value = self.value
        if self.quoted or not _BARE.fullmatch(value):
            pair = next((pair for pair in _QUOTES if pair[1] not in value), None)
            if pair is None:
                raise InputError(f"{value!r} holds every kind of quote.")
            value = pair[0] + value + pair[1]
        return f"{self.name}={value}" if self.name else value


def lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines outside block comments, which take whole lines."""
    in_comment = False
    for number, line in enumerate(_CONTROL_CHARACTERS.sub(" ", text).split("\n"), 1):
        line = line.strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line:
            yield number, line


def split(line: str) -> list[Word]:
    words = []
    name = None
    for token in _TOKEN.finditer(line.strip()):
        *quoted, bare, delimiter = token.groups()
        if bare == "" and not delimiter:  # a comment, or the end
            break
        text = bare if bare is not None else next(part for part in quoted if part is not None)
        if delimiter == "=" and name is None:
            name = text
        else:
            words.append(Word(name or "", text, bare is None))
            name = None
    return words


def join(words: Iterable[Word]) -> str:
    return " ".join(map(str, words))


class Vocabulary:
    """Names in OpenDSS's order, which settles what an abbreviation and a position mean."""

    def __init__(self, what: str, names: Iterable[str]) -> None:
        self.what = what
        self.names = [name.lower() for name in names]
        self._places = {name: place for place, name in enumerate(self.names)}

    def place(self, written: str) -> int | None:
        written = written.lower()
        if written in self._places:
            return self._places[written]
        return next((place for place, name in enumerate(self.names) if name.startswith(written)), None)

    def full(self, written: str) -> str:
        place = self.place(written)
        if place is None:
            raise InputError(f"unknown {self.what} {written!r}. {suggestion(written, self.names)}")
        return self.names[place]

    def named(self, words: Iterable[Word]) -> Iterator[Word]:
        """Each word under its full name. One without a name takes the name after the last."""
        place = -1
        for word in words:
            place = self._places[self.full(word.name)] if word.name else place + 1
            if place == len(self.names):
                raise InputError(f"the value {word.value!r} belongs to no {self.what}.")
            yield Word(self.names[place], word.value, word.quoted)
