"""Reading text files as people save them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from dynsim.base.carried import carried
from dynsim.base.errors import InputError, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes) -> str:
    """UTF-8, UTF-16 or cp1252, with or without a mark, to text whose lines end in a line feed."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = raw.decode(encoding or "cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@carried
def read_text(path: Path) -> str:
    try:
        return decode(path.read_bytes())
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        hint = f" {suggestion(path.name, beside)}" if beside else ""
        raise InputError(f"{path}: there is no such file.{hint}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None


@carried
def absolute(path: Path) -> Path:
    """Carried, since another computer has another working folder."""
    return path.absolute()


@carried
def find_path(written: str | Path, folder: Path) -> Path:
    """The file that a path written on any system means: backslashes and letter case are forgiven."""
    path = folder / Path(str(written).replace("\\", "/")).expanduser()
    if path.exists():
        return path
    found = Path(path.anchor)
    for part in path.parts[1 if path.anchor else 0 :]:
        if not (found / part).exists() and found.is_dir():
            part = next(
                (e.name for e in sorted(found.iterdir()) if e.name.casefold() == part.casefold()), part
            )
        found /= part
    return found
