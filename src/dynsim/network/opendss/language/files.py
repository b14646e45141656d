"""The files that a script names: finding them, copying them, and noticing when they change."""

import hashlib
import re
from collections.abc import Callable, Iterable
from itertools import pairwise, takewhile
from pathlib import Path

from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.text import decode, find_path, read_bytes

# A name as written, the folders it was sought in, and the fingerprint of what was found.
Lookup = tuple[str, list[str], str]
_WORDS = re.compile(r"""(?i)[\s"']*((?!nan|inf)[^\W\d]|#\s|[!/`])""")
_NUMBER_AND_WORDS = re.compile(r"\s*[^\s,;!/]+ +[^\W\d]")  # "2024 loads", which OpenDSS would read as 2024
_FRACTION = re.compile(r"\s*[-+]?\d*\.\d+ ")  # "0.5 peak" is no title


class Files:
    """Reads on a script's behalf, and remembers each lookup for the cache."""

    def __init__(self, master: Path, scratch: Path) -> None:
        self.home = master.parent
        self.folder = master.parent  # where relative names start
        self.scratch = scratch
        self.lookups: list[Lookup] = []
        self._copies: dict[tuple[Path, bool], str] = {}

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

    def copy(self, path: Path, binary: bool, bare: bool, check: Callable[[str], None]) -> str:
        """The name of a copy in the scratch folder; text is made plain, and if `bare` loses any header.

        `check` is shown a text the first time that it is copied.
        """
        if (path, bare) not in self._copies:
            content = read_bytes(path)
            if not binary:
                check(table := decode(content))
                content = _plain(table, bare).encode()
            self._copies[path, bare] = name = f"data{len(self._copies)}"
            (self.scratch / name).write_bytes(content)
        return self._copies[path, bare]

    def with_own_names(self, message: str) -> str:
        """A message of the engine's, which knows only the copies."""
        names = {copy: path.name for (path, _), copy in self._copies.items()}
        message = re.sub(
            r"(?s)Error reading (\d+)-th numeric.*", r"value \1 of the file is no number", message
        )
        return re.sub(r"\bdata\d+\b", lambda copy: names.get(copy[0], copy[0]), message)


def _plain(table: str, bare: bool) -> str:
    """OpenDSS would take an empty line for a zero, and knows no semicolons."""
    lines = _rows(table)
    if bare:
        lines = lines[len(_headings(lines)) :]
    if all(";" in line for line in lines):
        lines = [line.replace(",", ".").replace(";", ",") for line in lines]
    return "\n".join(lines) + "\n"


def _rows(table: str) -> list[str]:
    return [line for line in table.split("\n") if line.strip(" \t,;") and not re.match('(?i)"?sep=', line)]


def _headings(lines: list[str]) -> list[str]:
    def is_heading(line: str) -> bool:
        stands_out = _NUMBER_AND_WORDS.match(line) and not _NUMBER_AND_WORDS.match(lines[-1])
        return bool(_WORDS.match(line) or (stands_out and not _FRACTION.match(line)))

    return list(takewhile(is_heading, lines))


def numbered_titles(table: str) -> list[str]:
    """The rows that are left out as headings although they start with a number."""
    return [line.strip() for line in _headings(_rows(table)) if not _WORDS.match(line)]


def has_decimal_commas(table: str) -> bool:
    """Whether it looks like one column of them. Two columns would start with rising hours."""
    rows = [line.strip().split(",") for line in _plain(table, bare=True).split("\n")[:-1]]
    if not all(len(row) < 3 and all(re.fullmatch(r"-?\d+", cell) for cell in row) for row in rows):
        return False
    return any(row[1:] for row in rows) and not all(int(a[0]) < int(b[0]) for a, b in pairwise(rows))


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
