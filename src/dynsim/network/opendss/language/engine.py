"""The OpenDSS engine, fenced in, with what is known of the script that it runs."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from dss import DSS, DSSException

from dynsim.base.arrays import Phasors
from dynsim.base.errors import InputError, listing
from dynsim.network.opendss.language.syntax import Vocabulary, Word


class Engine:
    def __init__(self, master: Path, scratch: Path, trail: BinaryIO) -> None:
        DSS.AllowEditor = DSS.AllowChangeDir = DSS.AllowDOScmd = DSS.AllowForms = False
        DSS.DataPath = str(scratch)
        self.master = master
        self.circuit: Any = DSS.ActiveCircuit
        self.element: Any = self.circuit.ActiveCktElement  # whichever is active
        self.matrix: Any = DSS.YMatrix
        executive = DSS.Executive
        self.commands = Vocabulary("command", map(executive.Command, range(1, executive.NumCommands + 1)))
        self.options = Vocabulary("option", map(executive.Option, range(1, executive.NumOptions + 1)))
        self.classes = [name.lower() for name in DSS.Classes]
        self.place = str(master)
        self.places: dict[str, str] = {}  # where each "class.name" was defined
        self.written: set[tuple[str, str]] = set()  # each class and property that the script has set
        self.asked_kvar: dict[str, float] = {}  # of inverters; the engine tells only what their limits leave
        self._firsts: dict[str, str] = {}
        self._spellings: dict[str, str] = {}
        self._properties: dict[str, Vocabulary] = {}
        self._warnings: dict[str, dict[str, None]] = {}
        self._trail = trail
        self._apart = DSS.NewContext()
        self._apart.Text.Command = "new circuit.apart"
        self._apart.Text.Command = "new line.sample"  # a GICsource needs a line of its name

    @property
    def has_circuit(self) -> bool:
        return DSS.NumCircuits > 0

    def at(self, place: str) -> None:
        """Leave word of where we are, for the message that follows a crash."""
        self.place = place
        self._trail.seek(0)
        self._trail.write(place.encode(errors="replace") + b"\n")

    def where(self, full_name: str) -> str:
        return self.places.get(full_name.lower(), str(self.master))

    def first(self, what: str) -> str:
        """Where something that may come many times came first."""
        return self._firsts.setdefault(what, self.place)

    def place_of(self, cause: str) -> str:
        """Where to look for the cause of an error. Building the matrix, the engine names only an element."""
        named = re.search(r'Matrix Inversion Error for (\w+) "([^"]+)"', cause)
        return self.places.get(f"{named[1]}.{named[2]}".lower(), self.place) if named else self.place

    def warn(self, message: str, subject: str = "") -> None:
        """Subjects of one message are listed together, after it."""
        self._warnings.setdefault(message, {})[subject] = None

    def warnings(self) -> list[str]:
        return [
            f"{message}: {listing(subjects)}." if any(subjects) else f"{message}."
            for message, subjects in self._warnings.items()
        ]

    def remember(self, kind: str, name: str) -> None:
        """OpenDSS forgets letter case. `kind` is a class, or "bus"."""
        self._spellings.setdefault(f"{kind}.{name}".casefold(), name)

    def spelt(self, kind: str, name: str) -> str:
        return self._spellings.get(f"{kind}.{name}".casefold(), name)

    def title(self, full_name: str) -> str:
        """OpenDSS's "Line.r1_r2" as "line.R1_R2"."""
        kind, _, name = full_name.partition(".")
        return f"{kind.lower()}.{self.spelt(kind, name)}"

    def forget(self) -> None:
        self.places.clear()
        self.asked_kvar.clear()
        self._spellings.clear()

    def run(self, command: str) -> None:
        try:
            DSS.Text.Command = command
        except DSSException as error:
            raise InputError(complaint(error)) from None

    def option(self, name: str) -> str:
        self.run(f"get {name}")
        return DSS.Text.Result.lower()

    def value_of(self, word: Word) -> float:
        """A number, which the script may have written as arithmetic."""
        self._sample("load")
        self._apart.Text.Command = f"edit load.sample {word._replace(name='%mean')}"
        return float(self._sample("load").Properties("%mean").Val)

    def edit(self, full_name: str, properties: str) -> None:
        self.run(f"edit {Word('', full_name)} {properties}")

    def ask(self, full_name: str, key: str) -> str:
        """A property of any object. It makes that object the active one."""
        kind, _, name = full_name.partition(".")  # the command `?` fails on a name with a dot in it
        self.circuit.SetActiveClass(kind)
        self.circuit.ActiveClass.Name = name
        return self.circuit.ActiveDSSElement.Properties(key).Val

    def ask_numbers(self, full_name: str, key: str) -> list[float]:
        return _numbers(self.ask(full_name, key))

    def text(self, key: str) -> str:
        """A property of the active element, in lower case."""
        return self.element.Properties(key).Val.lower()

    def number(self, key: str) -> float:
        return float(self.text(key))

    def flag(self, key: str) -> bool:
        return self.text(key).startswith(("y", "t"))

    def numbers(self, key: str) -> list[float]:
        return _numbers(self.text(key))

    def names(self, kind: str) -> list[str]:
        self.circuit.SetActiveClass(kind)
        members = self.circuit.ActiveClass
        return [f"{kind}.{name}" for name in members.AllNames] if members.Count else []

    def each(self, kind: str, enabled: bool = True) -> Iterator[str]:
        """Make each element of a class active in turn, and give its full name."""
        for full_name in self.names(kind):
            self.select(full_name)
            if self.element.Enabled == enabled:
                self.at(self.where(full_name))
                yield full_name
        self.at(str(self.master))

    def select(self, full_name: str) -> None:
        self.circuit.SetActiveElement(full_name)

    def admittance(self) -> Phasors:
        """Of the active element, as of the last `rebuild`."""
        flat = np.asarray(self.element.Yprim).view(complex)
        size = round(len(flat) ** 0.5)
        return flat.reshape(size, size).T.copy()

    def rebuild(self) -> None:
        self.circuit.Solution.BuildYMatrix(2, True)  # the whole matrix, with room for new nodes

    def properties(self, kind: str) -> Vocabulary:
        if kind not in self._properties:
            self._properties[kind] = Vocabulary(f"{kind} property", self._sample(kind).AllPropertyNames)
        return self._properties[kind]

    def default(self, kind: str, key: str) -> str:
        return self._sample(kind).Properties(key).Val.lower()

    def _sample(self, kind: str) -> Any:
        """Only an object tells its class's properties, so one is made in an engine apart."""
        apart = self._apart
        apart.SetActiveClass(kind)
        if not apart.ActiveClass.Count:
            with contextlib.suppress(DSSException):  # a control complains that it controls nothing
                apart.Text.Command = f"new {kind}.sample"
            apart.SetActiveClass(kind)
        _ = apart.ActiveClass.First
        return apart.ActiveCircuit.ActiveDSSElement


def _numbers(text: str) -> list[float]:
    return [float(item) for item in re.findall(r"[^\s,\[\]()]+", text)]


def complaint(error: DSSException) -> str:
    """The engine's message, on one line."""
    message = " ".join(str(error.args[-1]).split())
    message = re.sub(r"Error \d+ Reported From OpenDSS Intrinsic Function: |Error Description: ", "", message)
    if re.search("access violation|range check|invalid pointer|out of memory", message, re.IGNORECASE):
        return "OpenDSS crashed. Check the counts and lists given here, and in the objects they name."
    return f"OpenDSS says: {message.rstrip('.')}."
