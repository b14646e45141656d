"""Reading text files as people save them."""

import codecs
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from dynsim.base import limits
from dynsim.base.errors import InputError, advice, suggestion
from dynsim.base.files.remote import carried

_FILE_NAME = re.compile(r'"[^"\n]*\.(?:csv|tsv|txt|xlsx|dss|toml|py:\w+)"', re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("dynsim-cp1252", _as_cp1252)


def decode(raw: bytes) -> str:
    """UTF-8, UTF-16 or cp1252, with or without a mark, to text whose lines end in a line feed."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # What is not UTF-8 is cp1252, byte by byte: a file edited on two systems can hold both.
    text = raw.decode(encoding or "utf-8", errors="replace" if "16" in (encoding or "") else "dynsim-cp1252")
    return tidied(text)


def tidied(text: str) -> str:
    text = unicodedata.normalize("NFC", text)  # macOS writes an accent apart from its letter
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    return decode(read_bytes(path))


@carried
def read_bytes(path: Path) -> bytes:
    try:
        limits.within(path.stat().st_size, limits.FILE_BYTES, "bytes", path)
        with path.open("rb") as file:
            raw = file.read(path.stat().st_size + 1 if path.is_file() else limits.FILE_BYTES + 1)
        limits.within(len(raw), limits.FILE_BYTES, "bytes or more", path)  # a pipe has no size
        if raw.startswith(b"\x89HDF"):
            raise InputError(f"{path}: this is a result. It is for `dynsim plot`, `report` or `export`.")
        return raw
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        hint = f" {suggestion(path.name, beside)}" if beside else ""
        raise InputError(f"{path}: there is no such file.{hint}") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read: {getattr(error, 'strerror', error)}{advice(error)}."
        ) from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_with_windows_paths(read_text(path).lstrip("\ufeff").removesuffix("\x1a")))
    except (tomllib.TOMLDecodeError, ValueError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply.") from None


def _with_windows_paths(text: str) -> str:
    """In a file's name, TOML would take the backslash of "data\\ten.csv" for the start of a tab."""

    def with_slashes(name: re.Match[str]) -> str:
        text = name[0].replace("\\\\", "/")
        return text.replace("\\", "/") if re.search(r"\\(?!u[0-9a-fA-F]{4})", text) else text

    return _FILE_NAME.sub(with_slashes, text)


def with_home(path: str | os.PathLike[str]) -> Path:
    """With `~` as the home folder. `Path.expanduser` would raise on a name such as "~old.csv"."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


@carried
def absolute(path: Path) -> Path:
    """Carried, since another computer has another working folder."""
    return path.absolute()


@carried
def find_path(written: str | Path, folder: Path) -> Path:
    """The file that a path written on any system means: backslashes and letter case are forgiven."""
    path = folder / with_home(str(written).replace("\\", "/"))
    if path.exists():
        return path
    found = Path(path.anchor)
    for part in path.parts[1 if path.anchor else 0 :]:
        if not (found / part).exists() and found.is_dir():
            part = next((e.name for e in sorted(found.iterdir()) if _folded(e.name) == _folded(part)), part)
        found /= part
    return found


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
