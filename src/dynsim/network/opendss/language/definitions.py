"""The commands that define objects, checked and cleared of whatever reaches outside the engine."""

import itertools
import re

from dynsim.base.errors import InputError, suggestion
from dynsim.network.opendss.language.engine import Engine
from dynsim.network.opendss.language.files import Files, has_decimal_commas, numbered_titles
from dynsim.network.opendss.language.older_words import SWITCHES, under_todays_names, with_todays_values
from dynsim.network.opendss.language.syntax import Word, join, split

DECIMAL_COMMAS = "OpenDSS reads no decimal commas, so 0,5 is a 0 and then a 5. Write 0.5"

_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_LEFT_OUT = {"debugtrace", "memorymapping", "userdata", "shaftdata", "dynadata", "dynout"}
_RATED = {"line", "linecode", "reactor"}  # the engine would give them a rating that the script never states
_METERS = {"energymeter", "sensor"}  # kept, because loads are allocated by them
_SHAPES = {"loadshape", "tshape", "priceshape", "xycurve"}
_TEXT_FILES = {"csvfile", "pqcsvfile"}
_BINARY_FILES = {"sngfile", "dblfile"}
_MATRICES = {"rmatrix", "xmatrix", "cmatrix"}
_COUNTS = {
    "windings": 2,
    "phases": 1,
    "nphases": 1,
    "nconds": 1,
    "numsteps": 1,
    "npts": 0,
}  # the least of each
_SHAPE_DATA = {"mult", "pmult", "qmult", "hour", *_TEXT_FILES, *_BINARY_FILES}


class Definitions:
    def __init__(self, engine: Engine, files: Files) -> None:
        self.engine = engine
        self.files = files
        self.kind = self.name = ""  # of the object that a continuation line edits
        self.duplicates_allowed = False
        self._dynamic: set[tuple[str, str]] = set()  # objects whose equations bring their own properties
        self._points: dict[str, int] = {}  # that each shape was said to have
        self._early: list[tuple[str, str]] = []  # places and commands, of shapes that come before the circuit

    def obey(self, command: str, words: list[Word]) -> None:
        if not words:
            raise InputError(f"{command!r} needs an object, such as line.L1.")
        self._choose(words[0].value)
        if self.kind == "circuit":
            self.kind, name, self.name = "vsource", self.name, "source"
            if command == "new":
                self.engine.run(f"new {Word('', f'circuit.{name}')} {join(self._cleared(words[1:]))}")
                self.engine.places["vsource.source"] = self.engine.place
                self._define_early_shapes()
        elif command == "new":
            self._new(words[1:])
        elif command != "select":
            self._send(command, words[1:])

    def more(self, words: list[Word]) -> None:
        if not self.name:
            raise InputError("there is no object for this line to continue.")
        self._send("edit", words)

    def assign(self, first: Word, rest: list[Word]) -> None:
        """A line such as `Transformer.Reg1.Taps=[1 1.05]`."""
        owner, _, key = first.name.rpartition(".")
        if owner:
            self._choose(owner)
        self.more([first._replace(name=key), *rest])

    def with_copied_file(self, word: Word) -> Word:
        """`word`, with the file it names, as in `csvfile=a.csv` or `mult=(file=a.csv)`, now a copy."""
        if word.name in _TEXT_FILES or word.name in _BINARY_FILES:
            return Word(word.name, self._copy(word.value, word.name, []))
        inner = split(word.value) if "=" in word.value else []
        if not inner or not inner[0].name:
            return word
        form = next((f for f in ("file", *_BINARY_FILES) if f.startswith(inner[0].name.lower())), None)
        if form is None:
            return word
        copy = self._copy(inner[0].value, form, inner[1:])
        return Word(word.name, join([Word(form, copy), *inner[1:]]), quoted=True)

    def _copy(self, written: str, form: str, options: list[Word]) -> str:
        path = self.files.file(written)
        bare = not options and self.kind in _SHAPES  # options may name a header or a column

        def check(table: str) -> None:
            if bare and form in ("file", "csvfile") and has_decimal_commas(table):
                self.engine.warn(DECIMAL_COMMAS, path.name)
            for title in numbered_titles(table) if bare else ():
                self.engine.warn("Taken for a title, not a shape's first value", f"{title!r} in {path.name}")

        return self.files.copy(path, form in _BINARY_FILES, bare, check)

    @property
    def _full_name(self) -> str:
        return f"{self.kind}.{self.name}"

    def _choose(self, written: str) -> None:
        kind, dot, name = written.partition(".")
        self.kind, self.name = (kind.lower(), name) if dot else (self.kind, written)
        if self.kind != "circuit" and self.kind not in self.engine.classes:
            raise InputError(f"unknown class {kind!r}. {suggestion(kind, self.engine.classes)}")

    def _define_early_shapes(self) -> None:
        early, self._early, here = self._early, [], self.engine.place
        for place, command in early:
            self.engine.at(place)
            self.engine.run(command)
        self.engine.at(here)

    def _new(self, words: list[Word]) -> None:
        engine, command = self.engine, "new"
        is_element = engine.classes.index(self.kind) >= engine.classes.index("line")  # the rest is data
        if is_element and self._full_name.lower() in engine.places:
            if self.duplicates_allowed:
                engine.warn("Elements that share a name are numbered", self._full_name)
                names = (f"{self.name}_{count}" for count in itertools.count(2))
                self.name = next(name for name in names if f"{self.kind}.{name}".lower() not in engine.places)
            else:
                engine.warn("Defined twice, so the second definition edits the first", self._full_name)
                command = "edit"
        engine.places[self._full_name.lower()] = engine.place
        engine.remember(self.kind, self.name)
        if self.kind == "monitor" or self.kind in _METERS:
            engine.warn("Monitors and meters record nothing here", self._full_name)
        self._send(command, words)

    def _send(self, command: str, words: list[Word]) -> None:
        if self.kind == "monitor":
            return
        target = Word("", self._full_name)
        if command == "edit" and not self._exists():  # the engine would say nothing
            self.engine.warn("Edits of objects that do not exist have no effect", self._full_name)
            return
        try:
            words = self._cleared(words)
            unrated = "normamps=0 " if command == "new" and self.kind in _RATED else ""
            line = f"{command} {target} {unrated}{join(words)}"
            if self.kind in _SHAPES and not self.engine.has_circuit:
                self._early.append((self.engine.place, line))
                return
            self.engine.run(line)
        except InputError:
            if self.kind not in _METERS:
                raise
            self.engine.warn("Malformed meters are switched off", self.engine.place)
            if self._full_name.lower() in self.engine.names(self.kind):
                self.engine.run(f"disable {target}")
            return
        if self.kind in ("pvsystem", "storage"):
            self._note_kvar(command, words)
        if command != "batchedit":
            self._check_lengths(words)

    def _note_kvar(self, command: str, words: list[Word]) -> None:
        """Whichever of `kvar` and `pf` comes last holds."""
        asked, names = self.engine.asked_kvar, [self._full_name.lower()]
        if command == "batchedit":
            units = self.engine.names(self.kind)
            names = [name for name in units if re.search(self.name, name.partition(".")[2], re.IGNORECASE)]
        for word, name in itertools.product(words, names):
            like = f"{self.kind}.{word.value.lower()}"
            if word.name == "kvar" or (word.name == "like" and like in asked):
                asked[name] = self.engine.value_of(word) if word.name == "kvar" else asked[like]
            elif word.name == "pf":
                asked.pop(name, None)

    def _exists(self) -> bool:
        name = self._full_name.lower()
        return name in self.engine.places or name in self.engine.names(self.kind)

    def _cleared(self, words: list[Word]) -> list[Word]:
        properties = self.engine.properties(self.kind)
        given = list(itertools.takewhile(lambda word: word.value, words))
        if any(word.value for word in words[len(given) :]):
            self.engine.warn("OpenDSS reads a line no further than an empty value", self.engine.place)
        if any(word.name.lower() == "dynamiceq" for word in given):
            self._dynamic.add((self.kind, self.name))
        if (self.kind, self.name) in self._dynamic:
            given = [word for word in given if properties.place(word.name) is not None]
        named = properties.named(under_todays_names(self.engine, self.kind, given))
        words = [with_todays_values(self.engine, self.kind, word) for word in named]
        self.engine.written.update((self.kind, word.name) for word in words)
        return [self.with_copied_file(word) for word in words if self._admits(word)]

    def _admits(self, word: Word) -> bool:
        key = word.name
        if key in ("bus", "bus1", "bus2", "buses"):
            for terminal in [part.value for part in split(word.value)] if key == "buses" else [word.value]:
                self.engine.remember("bus", terminal.partition(".")[0])
        elif key in _COUNTS and (count := _whole(word.value)) is not None and count < _COUNTS[key]:
            raise InputError(f"{self._full_name} has {key}={word.value}; it needs at least {_COUNTS[key]}.")
        elif key in _LIBRARIES or key == "dynamiceq":
            self.engine.warn("User-written models are not loaded", self._full_name)
            return False
        elif key == "action" and self.kind not in SWITCHES:  # any other class's action may save a file
            return self.kind == "loadshape" and word.value.lower().startswith("n")  # normalize
        return key not in _LEFT_OUT

    def _check_lengths(self, words: list[Word]) -> None:
        """The engine fills a short list with zeros, or shortens the shape, and says nothing."""
        engine, name = self.engine, self._full_name
        if self.kind in ("line", "linecode"):
            for word in (word for word in words if word.name in _MATRICES):
                phases = int(engine.ask(name, "phases" if self.kind == "line" else "nphases"))
                rows = [len(split(row)) for row in word.value.split("|")]
                if len(rows) < phases or any(rows[row] <= row for row in range(phases)):
                    engine.warn(f"Too short a {word.name} is filled with zeros", f"{name} ({engine.place})")
        elif self.kind == "loadshape":
            for word in words:
                if word.name == "npts":
                    self._points[name.lower()] = _whole(word.value) or 0
                elif word.name in _SHAPE_DATA:
                    listed = word.quoted and "=" not in word.value
                    count = (
                        len(word.value.replace(",", " ").split()) if listed else int(engine.ask(name, "npts"))
                    )
                    if count < self._points.get(name.lower(), 0):
                        engine.warn("Shapes have fewer values than their npts", f"{name} ({engine.place})")


def _whole(text: str) -> int | None:
    try:
        return round(float(text))
    except (ValueError, OverflowError):
        return None
