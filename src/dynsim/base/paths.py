"""Where the bundled data and the caches are."""

import os
import tempfile
from functools import cache
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).resolve().parents[1]


def bundled(folder: str) -> Path:
    """One of `devices`, `networks`, `examples`, `validation`: inside a wheel, or at a checkout's root."""
    installed = PACKAGE / "data" / folder
    return installed if installed.is_dir() else PACKAGE.parents[1] / folder


@cache
def library(folder: str) -> dict[str, Path]:
    """The bundled `devices` or `networks`, by name."""
    return {file.stem: file for file in sorted(bundled(folder).glob("*.toml"))}


def cache_home() -> Path:
    """It may not exist, or be for reading only."""
    return Path(os.environ.get("DYNSIM_CACHE") or platformdirs.user_cache_dir("dynsim"))


def cache_folder(purpose: str) -> Path:
    """A writable folder under `DYNSIM_CACHE` or the user's cache; a temporary one where neither is."""
    folder = cache_home() / purpose
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(_scratch().name) / purpose
        folder.mkdir(parents=True, exist_ok=True)
    return folder


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="dynsim-")
