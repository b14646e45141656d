"""The files that a script names: finding them, copying them, and noticing when they change."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from dynsim.base.errors import InputError, suggestion
from dynsim.base.text import decode, find_path, read_bytes

# A name as written, the folders it was sought in, and the fingerprint of what was found.
Lookup = tuple[str, list[str], str]


class Files:
    """Reads on a script's behalf, and remembers each lookup for the cache."""

    def __init__(self, master: Path, scratch: Path) -> None:
        self.home = master.parent
        self.folder = master.parent  # where relative names start
        self.scratch = scratch
        self.lookups: list[Lookup] = []
        self._copies: dict[Path, str] = {}

    def find(self, written: str) -> Path | None:
        """The file or folder that `written` means."""
        folders = [str(self.folder), str(self.home)]
        found = locate(written, folders)
        self.lookups.append((written, folders, fingerprint(found)))
        return found

    def file(self, written: str) -> Path:
        found = self.find(written)
        if found is None or not found.is_file():
            sought = find_path(written, self.folder)
            beside = [other.name for other in sought.parent.glob(f"*{sought.suffix}")]
            hint = f" {suggestion(sought.name, beside)}" if beside else ""
            raise InputError(f"there is no file '{written}' in {self.folder}.{hint}")
        return found

    def copy(self, path: Path, binary: bool = False) -> str:
        """The name of a copy in the scratch folder; text becomes UTF-8 with no mark."""
        if path not in self._copies:
            raw = read_bytes(path)
            self._copies[path] = name = f"data{len(self._copies)}"
            (self.scratch / name).write_bytes(raw if binary else (decode(raw).rstrip() + "\n").encode())
        return self._copies[path]


def is_foreign(written: str) -> bool:
    """Whether a path is an absolute one of another computer."""
    return (written[1:2] == ":" or written.startswith(("/", "\\"))) and not _exists(written, "")


def locate(written: str, folders: list[str]) -> Path | None:
    names = [written]
    if is_foreign(written):  # the feeder has moved since: its path's tail may still hold
        parts = written.replace("\\", "/").strip("/").split("/")
        names = ["/".join(parts[first:]) for first in range(1, len(parts))]
    found = (_exists(name + end, folder) for name in names for folder in folders for end in ("", ".dss"))
    return next(filter(None, found), None)


def _exists(name: str, folder: str) -> Path | None:
    try:
        path = find_path(name, Path(folder))
        return path.resolve() if path.exists() else None
    except (OSError, RuntimeError):  # too long a name, a loop of links, an unknown "~user"
        return None


def fingerprint(path: Path | None) -> str:
    if path is None or not path.is_file():
        return str(path)
    return f"{path} {hashlib.sha256(read_bytes(path)).hexdigest()}"


def unchanged(lookups: Iterable[Lookup]) -> bool:
    try:
        return all(fingerprint(locate(written, folders)) == found for written, folders, found in lookups)
    except (OSError, InputError):
        return False
