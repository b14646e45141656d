"""The arguments of the commands that take a recording."""

import math
import re
from pathlib import Path
from typing import Annotated

import typer

from dynsim.base.errors import InputError

RECORDING_HELP = "A table, a result, or a COMTRADE, MATLAB, PSCAD, SPICE or oscilloscope file."
Blank = Annotated[str, typer.Option(metavar="TIME", help="Leave out this long on each side of events.")]
Pairs = Annotated[
    list[str] | None, typer.Option(metavar="CURRENT=VOLTAGE", help="The waves that make a power. Repeatable.")
]

_SCALED = re.compile(r"(-?)(.+?)(?:\s*([*/])\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))?")


def keyed(flag: str, words: list[str] | None, example: str) -> dict[str, str]:
    values = {}
    for word in words or ():
        key, _, value = (part.strip() for part in word.rpartition("="))
        if not key or not value:
            raise InputError(f"{flag} {word}: write it as in {flag} {example}.")
        values[key] = value
    return values


def scaled_name(text: str) -> str | tuple[str, float]:
    """`NAME`, `-NAME`, `NAME*2` or `-NAME/120`."""
    parts = _SCALED.fullmatch(text)
    if not parts or not (parts[1] or parts[3]):
        return text
    factor = float(parts[4] or 1)
    if parts[3] == "/":
        factor = 1 / factor if factor else math.inf
    return parts[2], -factor if parts[1] else factor


def flag_seconds(flag: str, text: str) -> float:
    from dynsim.base.times import seconds

    try:
        return -seconds(text[1:]) if text.startswith("-") else seconds(text)
    except ValueError as error:
        raise InputError(f"{flag} {text}: {error}.") from None


def keep_recording(recording: Path, out: Path | None) -> None:
    if out and out.resolve() == recording.resolve():
        raise InputError(f"{out}: this is the recording, so it is not overwritten. Choose another name.")
