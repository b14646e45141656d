"""A case as it is written: the tables of a case file, to be read and edited in Python."""

import copy
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dynsim.base.checking import check_format_version
from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.text import read_toml, with_home
from dynsim.base.paths import bundled

FORMAT_VERSION = 1
_LISTS = {
    "device": "devices",
    "fleet": "fleets",
    "transfer": "transfers",
    "shedding": "sheddings",
    "controller": "controllers",
    "edit": "edits",
    "event": "events",
    "stop": "stops",
}
_KEYS = ("network", "title", "run", "record", "compliance", "services", *_LISTS, "format_version")
_OF_A_CONTROLLER = ("parameters.", "inputs.", "outputs.")


@dataclass(kw_only=True)
class Case:
    """The description of one simulation, with the tables of a case file as dictionaries and lists.

    You can edit the tables freely. Their keys are checked when the case is run.

    Attributes:
        network: A library name, a path, the tables of a network file, or a pandapower net.
        title: The title for summaries, figures and reports.
        run: The table `[run]`, with the duration, the mode and the time steps.
        record: The table `[record]`, with the channels and the sampling interval.
        devices: The `[[device]]` tables.
        fleets: The `[[fleet]]` tables.
        transfers: The `[[transfer]]` tables, which describe transfer switches.
        sheddings: The `[[shedding]]` tables, which describe load-shedding relays.
        controllers: The `[[controller]]` tables, which describe sampled controllers.
        edits: The `[[edit]]` tables, which are applied before the operating point is found.
        events: The `[[event]]` tables.
        stops: The `[[stop]]` tables, with the conditions that end the run early.
        compliance: The table `[compliance]`. Even an empty one makes the run keep compliance statistics.
        services: The table `[services]`. Even an empty one lets a rule place devices on lumped loads.
        allow_code: Whether the case may run the Python files and FMUs that it names.
        path: The file that the case was read from. Paths in the case are relative to this file.
    """

    network: Any
    title: str = ""
    run: dict[str, Any] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    devices: list[dict[str, Any]] = field(default_factory=list)
    fleets: list[dict[str, Any]] = field(default_factory=list)
    transfers: list[dict[str, Any]] = field(default_factory=list)
    sheddings: list[dict[str, Any]] = field(default_factory=list)
    controllers: list[dict[str, Any]] = field(default_factory=list)
    edits: list[dict[str, Any]] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    stops: list[dict[str, Any]] = field(default_factory=list)
    compliance: dict[str, Any] | None = None
    services: dict[str, Any] | None = None
    allow_code: bool = False
    path: Path | None = None

    def set(self, key: str, value: Any) -> "Case":
        """Change one key in place, as the flag `--set` does, and return the case.

        Args:
            key: The table and the key, as in `run.step`. Choose one of several tables by its name
                (`device.block.kw`) or by its number from 1 (`event.1.r_ohm`). With neither (`fleet.control`),
                every table of that kind is changed.
            value: The new value. It is checked when the case is run.

        Raises:
            InputError: The case has no such table.
        """
        head, _, rest = key.partition(".")
        if head in ("network", "title") and not rest:
            setattr(self, head, value)
        elif head in ("run", "record") and rest:
            _set_nested(getattr(self, head), rest, value)
        elif head in ("compliance", "services") and rest:
            setattr(self, head, getattr(self, head) or {})
            _set_nested(getattr(self, head), rest, value)
        elif head in _LISTS and rest:
            tables, rest = self._chosen(head, rest)
            for table in tables:
                _set_nested(table, rest, value)
        else:
            hint = "Write a table and a key, as in run.step." if head in _KEYS else suggestion(head, _KEYS)
            raise InputError(f"{self._origin}: cannot set {key!r}. {hint}")
        return self

    def copy(self) -> "Case":
        """Return an independent copy of the case."""
        return copy.deepcopy(self)

    def _chosen(self, kind: str, rest: str) -> tuple[list[dict[str, Any]], str]:
        tables = getattr(self, _LISTS[kind])
        if not tables:
            raise InputError(f"{self._origin}: cannot set {kind}.{rest}: the case has no [[{kind}]].")
        if "." not in rest or (kind == "controller" and rest.startswith(_OF_A_CONTROLLER)):
            return tables, rest
        labels = {str(number): table for number, table in enumerate(tables, 1)}
        labels |= {str(table["name"]): table for table in tables if "name" in table}
        for label, table in labels.items():
            if rest.casefold().startswith(f"{label.casefold()}."):
                return [table], rest[len(label) + 1 :]
        label = rest.partition(".")[0]
        raise InputError(f"{self._origin}: there is no [[{kind}]] {label!r}. {suggestion(label, labels)}")

    @property
    def _origin(self) -> str:
        return str(self.path) if self.path else "the case"

    @property
    def _folder(self) -> Path:
        return self.path.parent if self.path else Path()

    @property
    def _name(self) -> str:
        if self.path is None:
            return "case"
        return self.path.resolve().parent.name if self.path.name == "case.toml" else self.path.stem


def _set_nested(table: dict[str, Any], key: str, value: Any) -> None:
    head, dot, rest = key.partition(".")
    if dot and isinstance(table.setdefault(head, {}), dict):
        _set_nested(table[head], rest, value)
    else:
        table[key] = value


def examples() -> dict[str, Path]:
    """The bundled examples' files, by name."""
    files = sorted(bundled("examples").glob("*/*.toml"))
    return {file.parent.name: file for file in files if file.stem == file.parent.name}


def find_case(path: str | os.PathLike[str]) -> Path:
    """A file, or else the bundled example of that name."""
    file = with_home(path)
    if file.is_file():
        return file
    for inside in (file / f"{file.name}.toml", file / "case.toml"):
        if inside.is_file():
            return inside
    if file.suffix or len(file.parts) > 1:
        return file
    if str(path) not in examples():
        choices = [*examples(), *(other.name for other in Path().glob("*.toml"))]
        raise InputError(f"{path}: there is no such file or example. {suggestion(str(path), choices)}")
    return examples()[str(path)]


def load_case(path: str | os.PathLike[str], *, allow_code: bool = False) -> Case:
    """Read a case file, or a bundled example.

    Args:
        path: The path of a TOML case file or of its folder, or the name of an example.
        allow_code: Whether the case may run the Python files and FMUs that it names.

    Raises:
        InputError: The file cannot be read, or is not a case.
    """
    file = find_case(path)
    if file.suffix.lower() in (".dss", ".json"):
        raise InputError(
            f"{file}: this is a feeder, not a case. Solve it with `dynsim powerflow`, or write a case with "
            f'network = "{file.name}".'
        )
    case = case_from(read_toml(file), file)
    case.allow_code = allow_code
    return case


def case_from(tables: dict[str, Any], file: Path) -> Case:
    if "study" in tables:
        raise InputError(f"{file}: this is a study, not a case. Carry it out with `dynsim study`.")
    check_format_version(tables.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, file)
    for key, value in tables.items():
        if key not in _KEYS:
            raise InputError(f"{file}: unknown key {key!r}. {suggestion(key, _KEYS)}")
        if key in _LISTS and not (isinstance(value, list) and all(isinstance(one, dict) for one in value)):
            raise InputError(f"{file}: {key} must be a list of tables. Head each one [[{key}]].")
        if key in ("run", "record", "compliance", "services") and not isinstance(value, dict):
            raise InputError(f"{file}: {key} must be one table, headed [{key}].")
    if "network" not in tables:
        raise InputError(f"{file}: the key 'network' is missing. It goes at the top, before the first table.")
    return Case(**{_LISTS.get(key, key): value for key, value in tables.items()}, path=file)
