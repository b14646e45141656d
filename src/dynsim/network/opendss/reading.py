"""An import as the caller sees it: from the cache, or from a process that may crash or hang."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from dynsim.base.errors import InputError
from dynsim.base.files.remote import carried
from dynsim.base.files.text import find_path, read_text
from dynsim.network.circuit import Network
from dynsim.network.opendss import cache
from dynsim.network.opendss.packing import unpack

# What the worker leaves in its scratch folder.
ANSWER, REFUSAL, PLACE = "answer", "refusal", "place"


@carried
def read_opendss(path: Path, *, time_limit_s: float = 600.0) -> Network:
    """The network that an OpenDSS script builds. Its `warnings` are for the caller to show."""
    master = find_path(path, Path()).absolute()
    if not master.is_file():
        if not master.exists():
            read_text(path)  # raises, offering the nearest name
        raise InputError(f"{path}: is not a file. Name the feeder's master script.")
    network = cache.fetch(master)
    if network is None:
        answer = _ask_worker(master, time_limit_s)
        cache.keep(master, answer)
        network = unpack(answer)["network"]
    network.origin = str(path)
    return network


def _ask_worker(master: Path, time_limit_s: float) -> bytes:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("DSS_")}
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
    with tempfile.TemporaryDirectory(prefix="dynsim-opendss-") as folder:
        scratch = Path(folder)
        try:
            ended = subprocess.run(
                [sys.executable, "-P", "-m", f"{__package__}.worker", str(master)],
                cwd=scratch,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                timeout=time_limit_s,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"{_last_place(scratch, master)}: OpenDSS had not finished after {time_limit_s:g} s. "
                "Leave out of the script whatever does not build the circuit."
            ) from None
        if (scratch / ANSWER).exists():
            return (scratch / ANSWER).read_bytes()
        if (scratch / REFUSAL).exists():
            raise InputError((scratch / REFUSAL).read_text("utf-8"))
        last_words = ended.stderr.decode(errors="replace").strip()
        unit = re.search(r"(\w+)\.pas\b", last_words)  # the engine's source files are named after its classes
        cause = (
            f"in {unit[1]}" if unit else last_words.rpartition("\n")[2] or f"exit status {ended.returncode}"
        )
        raise InputError(
            f"{_last_place(scratch, master)}: OpenDSS crashed ({cause}). "
            "Check the counts and lists given there, and in the objects they name."
        ) from RuntimeError(last_words)


def _last_place(scratch: Path, master: Path) -> str:
    trail = scratch / PLACE
    return (trail.read_text("utf-8", "replace").partition("\n")[0] if trail.exists() else "") or str(master)
