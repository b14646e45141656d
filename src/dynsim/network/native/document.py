"""What the user wrote: the top-level keys, and named entries by kind, with any file that it extends."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import PositiveFloat

from dynsim.base.checking import Table, check_format_version
from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.text import find_path, read_toml
from dynsim.base.paths import library
from dynsim.network.importing import is_native
from dynsim.network.native.keys import T, read_keys

Made = TypeVar("Made")

FORMAT_VERSION = 1

KINDS = (
    "bus",
    "source",
    "wire",
    "cable",
    "line_code",
    "line",
    "switch",
    "reactor",
    "earthing",
    "transformer",
    "regulator",
    "capacitor",
    "capacitor_control",
    "load",
    "curve",
    "fuse",
    "recloser",
    "relay",
)


class Header(Table):
    format_version: Literal[1] = 1
    extends: str | None = None
    frequency_hz: PositiveFloat = 60.0
    controls_on: bool = True


class Entry(NamedTuple):
    where: str  # the file and the element, for messages
    written: Mapping[str, Any]
    folder: Path  # which its paths start from


@dataclass
class Document:
    header: Header
    entries: dict[str, dict[str, Entry]]  # by kind, then by name in folded case
    imported: Path | None = None  # another program's network, which the entries add to

    def each(self, kind: str, table: type[T], make: Callable[[T], Made]) -> dict[str, Made]:
        """What `make` makes of each entry of a kind. Its errors gain the file and the element."""
        made = {}
        for name, (where, written, _) in self.entries[kind].items():
            entry = read_keys(table, written, where)
            try:
                made[name] = make(entry)
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
        return made


def read_document(
    tables: Mapping[str, Any], origin: str, folder: Path, trail: tuple[Path, ...] = ()
) -> Document:
    """`trail` holds the files that extend this one."""
    header = _header(tables, origin)
    entries = {kind: _entries(kind, tables.get(kind, []), origin, folder) for kind in KINDS}
    if header.extends is None:
        return Document(header, entries)
    path = _extended_file(header.extends, origin, folder)
    if not is_native(path):
        return Document(header, entries, path)
    if path in trail:
        raise InputError(f"{origin}: extends = {header.extends!r} makes a loop: a file cannot extend itself.")
    parent = read_document(read_toml(path), str(path), path.parent, (*trail, path))
    return Document(
        parent.header.model_copy(update=header.model_dump(exclude_unset=True)),
        {kind: parent.entries[kind] | entries[kind] for kind in KINDS},
        parent.imported,
    )


def _header(tables: Mapping[str, Any], origin: str) -> Header:
    check_format_version(tables.get("format_version", FORMAT_VERSION), FORMAT_VERSION, origin)
    known = [*KINDS, *Header.model_fields]
    for key in tables:
        if key not in known:
            raise InputError(f"{origin}: unknown key {key!r}. {suggestion(str(key), known)}")
    return read_keys(Header, {key: tables[key] for key in tables if key not in KINDS}, origin)


def _entries(kind: str, listed: Any, origin: str, folder: Path) -> dict[str, Entry]:
    if not isinstance(listed, list | tuple):
        raise InputError(f"{origin}: {kind} should be a list of tables. Head each with [[{kind}]].")
    entries = {}
    for place, written in enumerate(listed, 1):
        name = written.get("name") if isinstance(written, (dict, Mapping)) else None
        if not isinstance(name, str) or not name or "." in name:
            found = "the key 'name' is missing" if name is None else f"name = {name!r} will not do"
            raise InputError(
                f"{origin}: {kind} number {place}: {found}. A name is text in quotes, with no dot."
            )
        where, folded = f"{origin}: {kind}.{name}", name.casefold()
        if folded in entries:
            raise InputError(f"{where}: the name is used twice (case does not count). Rename one.")
        entries[folded] = Entry(where, written, folder)
    return entries


def _extended_file(name: str, origin: str, folder: Path) -> Path:
    path = library("networks").get(name.casefold()) or find_path(name, folder)
    if not path.is_file():
        hint = suggestion(name, [*library("networks"), *(other.name for other in folder.glob("*.toml"))])
        raise InputError(f"{origin}: extends = {name!r} is neither a library network nor a file. {hint}")
    return path.resolve()
