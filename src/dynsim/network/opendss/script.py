"""Running a script: each line is parsed here, and OpenDSS is given only what builds the circuit.

The engine never sees the user's text or paths. It gets commands written anew from the parsed words, with
every name in full, so no abbreviation, variable or quote can carry a command past the lists below.
"""

import re
from pathlib import Path

from dynsim.base.errors import InputError
from dynsim.base.files.text import read_text
from dynsim.network.opendss.components import solving
from dynsim.network.opendss.language.definitions import DECIMAL_COMMAS, Definitions
from dynsim.network.opendss.language.engine import Engine
from dynsim.network.opendss.language.files import Files, is_foreign
from dynsim.network.opendss.language.syntax import Word, join, lines, split

DEEPEST_NESTING = 32

# They change the circuit and touch no file.
_BUILDING = {
    *("enable", "disable", "open", "close", "remove", "reconductor", "reduce", "makeposseq", "reset"),
    *("setkvbase", "setloadandgenkv", "allocateloads", "makebuslist", "reprocessbuses", "next"),
}
# They may fail without harm to the circuit.
_OPTIONAL = {
    *("calcvoltagebases", "buildy", "init", "setbusxy", "interpolate", "rotate", "_initsnap"),
    *("_solvenocontrol", "_samplecontrols", "_docontrolactions", "_solvedirect", "_solvepflow"),
}
# Left out like every report and plot, but what follows them may count on their work.
_MISSED = {"doscmd", "distribute", "rephase", "alignfile", "cvrtloadshapes", "capacity", "obfuscate"}
_OPTIONS = {
    *("hour", "sec", "year", "time", "stepsize", "h", "number", "frequency", "basefrequency"),
    *("defaultbasefrequency", "tolerance", "maxiterations", "miniterations", "algorithm", "controlmode"),
    *("maxcontroliter", "loadmodel", "loadmult", "genmult", "%growth", "loadshapeclass", "defaultdaily"),
    *("defaultyearly", "allocationfactors", "cfactors", "numallociterations", "pricesignal", "pricecurve"),
    *("voltagebases", "cktmodel", "earthmodel", "longlinecorrection", "%normal", "terminal"),
    *("reduceoption", "keeplist", "keepload", "zmag", "zonelock"),
}
_DECIMAL_COMMA = re.compile(r"= *-?\d+,\d+(\s|$)|[\[(]( *-?\d+(,\d+)? +)+-?\d+,\d+[ \])]")
_VARIABLE = re.compile(r"(?<![^\s,|=])@[^\s,|.^]+")


class Script:
    def __init__(self, engine: Engine, files: Files) -> None:
        self.engine = engine
        self.files = files
        self.definitions = Definitions(engine, files)
        self._variables: dict[str, Word] = {}
        self._open: list[Path] = []
        self._in_study = False  # in a mode such as harmonics, whose solutions are not run

    def run(self, path: Path) -> None:
        if path in self._open:
            raise InputError(f"{path.name} redirects to itself, directly or through other files.")
        if len(self._open) == DEEPEST_NESTING:
            raise InputError(f"redirects are nested more than {DEEPEST_NESTING} deep.")
        self._open.append(path)
        self.files.folder = path.parent
        for number, line in lines(read_text(path)):
            words = split("~ " + line[1:] if line.startswith("~") else line)
            if words and words[0].value:
                self.engine.at(f"{path}, line {number}")
                if _DECIMAL_COMMA.search(line.partition("!")[0]):
                    self.engine.warn(DECIMAL_COMMAS, self.engine.place)
                self._obey(words)
        self._open.pop()

    def _obey(self, words: list[Word]) -> None:
        first, *rest = map(self._substituted, words)
        if first.name:
            self.definitions.assign(first, rest)
            return
        command = self.engine.commands.full(first.value)
        argument = rest[0].value if rest else ""
        match command:
            case "new" | "edit" | "batchedit" | "select":
                self.definitions.obey(command, rest)
            case "more" | "m" | "~":
                self.definitions.more(rest)
            case "redirect" | "compile" if argument:
                self._redirect(argument, come_back=command == "redirect")
            case "cd":
                self._change_folder(argument)
            case "var":
                self._variables |= {word.name.lower(): word for word in rest if word.name}
            case "set":
                self._set(rest)
            case "solve" | "solveall":
                self._set(rest)
                if not self._in_study:
                    solving.solve_as_scripted(self.engine)
            case "clear" | "clearall":
                self.engine.run("clear")
                self.engine.forget()
                self._in_study = False
            case "buscoords" | "latlongcoords":
                self._coordinates(command, argument)
            case "estimate":  # the same, and then a report
                self.engine.run("allocateloads")
            case _ if command in _BUILDING:
                self.engine.run(f"{command} {join(rest)}")
            case _ if command in _OPTIONAL:
                self._attempt(f"{command} {join(rest)}")
            case _ if command in _MISSED:
                self.engine.warn(f"The command {command!r} is not run", self.engine.place)

    def _substituted(self, word: Word) -> Word:
        if "@" not in word.value:
            return word
        value = _VARIABLE.sub(
            lambda found: self._variables.get(found[0].lower(), Word("", found[0])).value, word.value
        )
        return Word(word.name, value, self._variables.get(word.value.lower(), word).quoted or word.quoted)

    def _redirect(self, written: str, come_back: bool) -> None:
        path, before = self.files.file(written), self.files.folder
        if is_foreign(written):
            self.engine.warn("Paths that do not exist here are read from beside the script", written)
        self.run(path)
        self.files.folder = before if come_back else path.parent

    def _change_folder(self, written: str) -> None:
        folder = self.files.find(written)
        if folder and folder.is_dir():
            self.files.folder = folder
        else:
            self.engine.warn("Folders that do not exist are passed over", written)

    def _set(self, words: list[Word]) -> None:
        for word in self.engine.options.named(word for word in words if word.value):
            if word.name == "datapath":
                self._change_folder(word.value)
            elif word.name == "allowduplicates":
                self.definitions.duplicates_allowed = word.value.lower().startswith(("y", "t"))
            elif word.name in ("object", "element"):
                self.definitions.obey("select", [Word("", word.value)])
            elif word.name in ("class", "type"):
                self.definitions.kind = word.value.lower()
            elif word.name == "mode":
                self._in_study = not solving.is_power_flow(word.value)
                if self._in_study:
                    self.engine.warn("Solutions other than power flows are not run", f"mode={word.value}")
                else:
                    self.engine.run(f"set {word}")
            elif word.name in _OPTIONS and not (self._in_study and word.name == "frequency"):
                self.engine.run(f"set {self.definitions.with_copied_file(word)}")

    def _coordinates(self, command: str, written: str) -> None:
        path = self.files.find(written)
        if path is None or not path.is_file():
            self.engine.warn("Files of coordinates are missing", written)
            return
        # One heading or bad row would make the engine give up the whole file.
        rows = (split(line)[:3] for _, line in lines(read_text(path)))
        good = [join(row) for row in rows if len(row) == 3 and all(_is_number(w.value) for w in row[1:])]
        (self.files.scratch / "coordinates").write_text("\n".join(good) + "\n", "utf-8")
        self._attempt("makebuslist")
        self._attempt(f"{command} coordinates")

    def _attempt(self, command: str) -> None:
        try:
            self.engine.run(command)
        except InputError as error:
            self.engine.warn(f"A command failed and is passed over ({error})", self.engine.place)


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) is not None
