"""Checking devices' keys, a column at a time, so that a fleet of any size costs little."""

from collections import ChainMap, defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from dynsim.base import limits
from dynsim.base.checking import explain
from dynsim.base.errors import InputError, suggestion
from dynsim.base.profile import Profile
from dynsim.case.dates import seconds_of_date
from dynsim.case.fleets.distributions import Distribution
from dynsim.case.fleets.resizing import resized
from dynsim.case.fleets.user_defined import OWN_PART_KEYS, declared_by, is_own
from dynsim.case.fleets.validators import warn_unless
from dynsim.case.library import preset_layers
from dynsim.case.profiles.reader import ProfileReader
from dynsim.case.schema import Run
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.case.wiring.stacks import Stacks
from dynsim.case.wiring.terminals import Buses
from dynsim.devices import NETWORK_TYPES
from dynsim.modelling import Parameters
from dynsim.modelling.batch import defaults_of, profile_keys

IDENTITY = ("type", "name", "bus", "preset")


@dataclass
class Rows:
    """Devices as written. A column overrides `shared` wherever it does not hold None."""

    shared: dict[str, Any]
    where: str
    folder: Path
    count: int = 1
    columns: dict[str, list[Any]] = field(default_factory=dict)
    where_row: Callable[[int], str] | None = None
    columns_folder: Path | None = None
    of_network: bool = False

    def column(self, key: str) -> list[Any]:
        shared = self.shared.get(key)
        return [shared if cell is None else cell for cell in self.columns.get(key, [None] * self.count)]

    def first(self, count: int) -> "Rows":
        return replace(self, count=count, columns={key: cells[:count] for key, cells in self.columns.items()})

    def place(self, row: int) -> str:
        return self.where_row(row) if self.where_row else self.where


@cache
def _adapter(declared: type[Parameters], key: str) -> TypeAdapter[Any]:
    declaration = declared.model_fields[key]
    kind = Annotated[declaration.annotation, *declaration.metadata, None]  # type: ignore[name-defined]
    return TypeAdapter(list[kind], config=ConfigDict(allow_inf_nan=False))


@cache
def _required(declared: type[Parameters]) -> list[str]:
    return [key for key, info in declared.model_fields.items() if info.is_required()]


def _layers(
    declared: type[Parameters], kind: str, preset: Any, written: Container[str], folder: Path, where: str
) -> list[tuple[dict[str, Any], str]]:
    """The presets under a device's `written` keys, the lowest first, each with its place for messages."""

    def of(name: Any) -> list[tuple[dict[str, Any], str]]:
        found = [] if name is None else preset_layers(name, kind, folder, where)
        return [(layer, f"{where}, preset {name!r}") for layer in found]

    named = of(preset)
    given = (written, *(layer for layer, _ in named))
    stands_alone = any(key in keys for key in declared.keys_without_preset for keys in given)
    return named if stands_alone or preset == declared.default_preset else of(declared.default_preset) + named


def _doubts_of_presets(some: DeviceSet, layers: list[dict[str, Any]]) -> Iterator[tuple[Any, str]]:
    """A preset departs from the one that it builds on as a device does. Each doubt comes once."""
    holding: dict[str, Any] = {}
    for count in range(min(len(layers), 1), len(layers) + 1):
        for holds, otherwise in some.keys.doubts_of_preset(ChainMap(*layers[:count][::-1], *layers[count:])):
            holding[otherwise] = np.logical_and(holding.get(otherwise, True), holds)
    return ((holds, otherwise) for otherwise, holds in holding.items())


class DeviceReader:
    def __init__(self, run: Run, buses: Buses, allow_code: bool) -> None:
        self._run, self.buses, self._allow_code = run, buses, allow_code
        self._count = 0
        self.profiles = ProfileReader(run, buses)
        self._presets: dict[Any, tuple[list[dict[str, Any]], dict[str, Any]]] = {}
        self._unchecked: list[tuple[DeviceSet, list[dict[str, Any]]]] = []  # each with its presets

    def values(
        self,
        declared: type[Parameters],
        key: str,
        written: Sequence[Any],
        folder: Path,
        where: Callable[[int], str],
    ) -> list[Any]:
        """Several values of one key, checked."""
        if key not in declared.model_fields:
            keys = [*declared.model_fields, *IDENTITY]
            raise InputError(f"{where(0)}: unknown key {key!r}. {suggestion(key, keys)}")
        if key in profile_keys(declared):
            return [
                w if w is None else self.profiles(w, folder, f"{where(k)}, {key}")
                for k, w in enumerate(written)
            ]
        if key.endswith("_profiles"):  # a list of them
            written = [
                [self.profiles(one, folder, f"{where(k)}, {key}") for one in w] if isinstance(w, list) else w
                for k, w in enumerate(written)
            ]
        context = {
            "start_s": self._run.start,
            "seconds_of_date": lambda one: seconds_of_date(one, self._run.calendar, where(0)),
        }
        try:
            values = _adapter(declared, key).validate_python(written, context=context)
        except ValidationError as failure:
            error = failure.errors()[0]
            row = int(error["loc"][0])
            cause = explain({**error, "input": written[row]}, key, ())
            if isinstance(written[row], Mapping) and written[row].keys() & Distribution.model_fields.keys():
                cause = (
                    f"{key} is a distribution, which only a fleet with a 'share' or a 'count' can have. "
                    "Otherwise give each device its own value, as in a column of the fleet's table."
                )
            raise InputError(f"{where(row)}: {cause}") from None
        for row, (given, value) in enumerate(zip(written, values, strict=True)):
            if isinstance(given, bool) and not isinstance(value, bool):
                raise InputError(f"{where(row)}: {key} = {str(given).lower()}: it should be a number.")
        return values

    def rating(self, rows: Rows, keys: Sequence[str]) -> tuple[type[Parameters], dict[str, Any]]:
        """The type that `rows` share, and some of its keys, before the devices have a bus."""
        where, kind = rows.where, rows.shared["type"]
        kind = kind if callable(kind) else str(kind)
        kind, declared, _ = declared_by(kind, {}, rows.folder, lambda _: where, self._allow_code)
        written = defaults_of(declared)
        for layer, _ in _layers(declared, kind, rows.shared.get("preset"), rows.shared, rows.folder, where):
            written |= layer
        written |= rows.shared
        for key in (key for key in keys if key not in written):
            raise InputError(
                f"{where}: the key {key!r} is missing. {declared.model_fields[key].description}."
            )
        return declared, {
            key: self.values(declared, key, [written[key]], rows.folder, lambda _: where)[0] for key in keys
        }

    def read(self, rows: Rows, fleet: str = "") -> list[DeviceSet]:
        sets = self.read_unchecked(rows, fleet)
        self.check_rules()
        return sets

    def read_unchecked(self, rows: Rows, fleet: str = "") -> list[DeviceSet]:
        """Each key is checked by itself. Call `check_rules` before the devices are used."""
        self._count += rows.count
        limits.within(self._count, limits.DEVICES, "devices and loads", rows.where)
        for key in ("type", "name", "bus"):
            for row, cell in enumerate(rows.column(key)):
                if cell is None or cell == "":
                    misspelt = [
                        k for k in (*rows.shared, *rows.columns) if suggestion(k, [key]).startswith("Did")
                    ]
                    hint = f" Did you mean it by {misspelt[0]!r}?" if misspelt and misspelt[0] != key else ""
                    raise InputError(f"{rows.place(row)}: the key {key!r} is missing.{hint}")
        alike = defaultdict(list)
        part_keys = [key for key in OWN_PART_KEYS if key in rows.shared or key in rows.columns]
        for row, choice in enumerate(zip(*map(rows.column, ("type", "preset", *part_keys)), strict=True)):
            kind, preset = (cell if callable(cell) or cell is None else str(cell) for cell in choice[:2])
            own = tuple(pair for pair in zip(part_keys, choice[2:], strict=True) if is_own(pair[1]))
            alike[kind, preset, own].append(row)
        return [
            some
            for choice, chosen in alike.items()
            for some in self._read_alike(rows, chosen, *choice, fleet)
        ]

    def check_rules(self) -> None:
        """Of all that has been read since the last call."""
        unchecked, self._unchecked = self._unchecked, []
        Stacks([some for some, _ in unchecked]).check(DeviceSet.check_rules)
        for some, layers in unchecked:
            warn_unless(some, _doubts_of_presets(some, layers))

    def _checked(
        self, declared: type[Parameters], written: dict[str, Any], folder: Path, where: str
    ) -> dict[str, Any]:
        return {
            key: self.values(declared, key, [value], folder, lambda _: where)[0]
            for key, value in written.items()
            if key not in IDENTITY
        }

    def _preset(
        self,
        declared: type[Parameters],
        kind: str,
        preset: Any,
        alone: tuple[str, ...],
        folder: Path,
        where: str,
    ) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """Its layers as written, and its checked keys over the defaults. A case reads each once."""
        if (choice := (declared, kind, preset, alone, folder)) not in self._presets:
            keys = defaults_of(declared) | ({"may_use_waves": True} if self._run.uses_waves else {})
            layers = _layers(declared, kind, preset, alone, folder, where)
            for layer, place in layers:
                keys |= self._checked(declared, layer, folder, place)
            self._presets[choice] = [layer for layer, _ in layers], keys
        return self._presets[choice]

    def _read_alike(
        self, rows: Rows, chosen: list[int], kind: Any, preset: Any, own_parts: Any, fleet: str
    ) -> list[DeviceSet]:
        def place_of(key: str) -> str:
            return rows.place(chosen[0]) if key in rows.columns else rows.where

        part_names: dict[str, str] = {}
        if rows.of_network and kind in NETWORK_TYPES:
            declared = NETWORK_TYPES[kind]
        else:
            kind, declared, part_names = declared_by(
                kind, dict(own_parts), rows.folder, place_of, self._allow_code
            )
        alone = {key: rows.column(key) for key in declared.keys_without_preset}
        kinds = defaultdict(list)
        for row in chosen if alone else ():
            kinds[tuple(key for key, cells in alone.items() if cells[row] is not None)].append(row)
        if len(kinds) > 1:
            choice = kind, preset, own_parts, fleet
            return [some for part in kinds.values() for some in self._read_alike(rows, part, *choice)]
        for key in OWN_PART_KEYS:
            if key in part_names or is_own(rows.shared.get(key)):  # a user's part goes by its name from here
                cells = [part_names.get(key, cell) for cell in rows.column(key)]
                keys = {other: value for other, value in rows.shared.items() if other != key}
                rows = replace(rows, shared=keys, columns=rows.columns | {key: cells})
        layers, of_preset = self._preset(
            declared, kind, preset, next(iter(kinds), ()), rows.folder, place_of("preset")
        )
        shared = of_preset | self._checked(declared, rows.shared, rows.folder, rows.where)

        columns = {
            key: self._column(declared, key, rows, chosen, shared)
            for key in rows.columns
            if key not in IDENTITY and (key in declared.model_fields or not rows.of_network)
        }
        for key in _required(declared):
            if key not in shared:
                lacking = [
                    row for row, cell in zip(chosen, columns.get(key, [None]), strict=False) if cell is None
                ]
                if lacking:
                    meaning = declared.model_fields[key].description
                    raise InputError(f"{rows.place(lacking[0])}: the key {key!r} is missing. {meaning}.")

        names, buses = ([str(column[row]) for row in chosen] for column in map(rows.column, ("name", "bus")))
        phases, connection = (
            columns.get(key, [shared[key]] * len(chosen)) for key in ("phases", "connection")
        )
        branches = []
        for k, row in enumerate(chosen):
            try:
                branches.append(self.buses.branches(buses[k], phases[k], connection[k]))
            except InputError as error:
                raise InputError(f"{rows.place(row)}: {names[k]}: {error}") from None

        parts = defaultdict(list)
        for k, shape in enumerate(
            zip(map(len, branches), *(map(_shape, c) for c in columns.values()), strict=True)
        ):
            parts[shape].append(k)
        sets = [
            DeviceSet(
                kind,
                declared,
                [names[k] for k in part],
                [buses[k] for k in part],
                np.array([branches[k] for k in part]),
                shared | {key: _packed([column[k] for k in part]) for key, column in columns.items()},
                lambda row, part=part: rows.place(chosen[part[row]]),  # type: ignore[misc]
                fleet,
                self.buses,
            )
            for part in parts.values()
        ]
        own = {key: [cell is not None for cell in rows.column(key)] for key in declared.sized_keys}
        for k, part in enumerate(parts.values()):
            written = {key: [cells[chosen[row]] for row in part] for key, cells in own.items()}
            values = self.profiles.at_buses(sets[k].values, sets[k].names, sets[k].buses)
            sets[k] = replace(sets[k], values=values)
            sets[k] = resized(sets[k], layers, written)
            self._unchecked.append((sets[k], layers))
        return sets

    def _column(
        self, declared: type[Parameters], key: str, rows: Rows, chosen: list[int], shared: dict[str, Any]
    ) -> list[Any]:
        cells = rows.columns[key]
        filled = [row for row in chosen if cells[row] is not None]
        if not filled:
            return [shared.get(key)] * len(chosen)
        folder = rows.columns_folder or rows.folder
        values = self.values(
            declared, key, [cells[row] for row in filled], folder, lambda k: rows.place(filled[k])
        )
        given = dict(zip(filled, values, strict=True))
        return [given.get(row, shared.get(key)) for row in chosen]


def _shape(value: Any) -> Any:
    """Devices go together if their values are all numbers, all profiles, or else equal."""
    return type(value) if isinstance(value, float | bool | Profile) else value


def _packed(values: list[Any]) -> Any:
    return np.array(values) if isinstance(values[0], float | bool | Profile) else values[0]
