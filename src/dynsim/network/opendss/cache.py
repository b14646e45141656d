"""Imports kept on disk: an entry a master script, good while every file it read is unchanged."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import tempfile
from pathlib import Path

from dynsim.base.paths import PACKAGE, cache_folder
from dynsim.network.circuit import Network
from dynsim.network.opendss.language.files import unchanged
from dynsim.network.opendss.packing import unpack

MOST_ENTRIES = 200


def fetch(master: Path) -> Network | None:
    try:
        answer = unpack(_entry(master).read_bytes())
    except (OSError, ValueError):
        return None
    return answer["network"] if unchanged(answer["lookups"]) else None


def keep(master: Path, answer: bytes) -> None:
    entry = _entry(master)
    with contextlib.suppress(OSError):  # a full disk costs only the next import's time
        with tempfile.TemporaryDirectory(dir=entry.parent) as folder:
            draft = Path(folder) / entry.name
            draft.write_bytes(answer)
            draft.replace(entry)
        for old in sorted(entry.parent.glob("*.network"), key=os.path.getmtime)[:-MOST_ENTRIES]:
            old.unlink()


def _entry(master: Path) -> Path:
    key = hashlib.sha256(_importer_digest() + os.fsencode(master)).hexdigest()[:32]
    return cache_folder("opendss") / f"{key}.network"


@functools.cache
def _importer_digest() -> bytes:
    """Of all the code that shapes an entry, the OpenDSS engine's version included."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    sources += [PACKAGE / "network/circuit.py", PACKAGE / "base/files/text.py"]
    sources += [PACKAGE / "base/profile.py", PACKAGE / "base/time_current.py"]
    engine = importlib.util.find_spec("dss")
    if engine and engine.origin:
        sources += Path(engine.origin).parent.glob("_version.py")
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()
