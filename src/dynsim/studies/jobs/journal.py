"""The progress file of a study: a line of JSON for each finished run, under a hash of all that it read."""

import base64
import dataclasses
import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dynsim.base.errors import InputError, advice
from dynsim.base.version import __version__

PROGRESS = "progress.jsonl"


def fingerprint(*things: Any) -> str:
    def plain(thing: Any) -> Any:
        if isinstance(thing, np.ndarray | np.generic):
            return hashlib.sha256(thing.tobytes()).hexdigest()
        if isinstance(thing, partial):
            return [thing.func, thing.args, thing.keywords]
        if hasattr(thing, "__qualname__"):
            return [thing.__module__, thing.__qualname__]
        if dataclasses.is_dataclass(thing):
            return [type(thing), vars(thing)]
        return dict(thing) if isinstance(thing, Mapping) else repr(thing)

    return hashlib.sha256(json.dumps([__version__, things], default=plain).encode()).hexdigest()


def recall(folder: Path) -> dict[str, Any]:
    """The values of the finished runs, by fingerprint."""
    finished = {}
    with suppress(FileNotFoundError), (folder / PROGRESS).open("rb") as lines:
        for line in lines:
            with suppress(ValueError, KeyError, TypeError):  # cut short; that run is made again
                entry = json.loads(line, object_hook=_unpacked)
                finished[entry["run"]] = entry["value"]
    return finished


def note(folder: Path, run: str, value: Any) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / PROGRESS).open("a", encoding="utf-8") as file:
            # The line feed comes first, to end a line that was cut short.
            file.write("\n" + json.dumps({"run": run, "value": value}, default=_packed))
    except OSError as error:
        raise InputError(
            f"{folder / PROGRESS}: cannot be written: {error.strerror}{advice(error)}."
        ) from None


def _packed(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == np.float64:
        return {"float64": base64.b64encode(value.astype("<f8").tobytes()).decode(), "shape": value.shape}
    return value.tolist()


def _unpacked(table: dict[str, Any]) -> Any:
    if table.keys() == {"float64", "shape"}:
        return np.frombuffer(base64.b64decode(table["float64"]), "<f8").reshape(table["shape"]).copy()
    return table
