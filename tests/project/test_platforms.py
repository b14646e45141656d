"""What differs on Windows and on network drives, imitated here."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from samples import ROOT

import dynsim
from dynsim.results import ResultWriter, Series
from dynsim.results.export.files import write_columns

# Other people's packages rightly choose by `sys.platform`, so only the project's own imports are refused.
WITHOUT_POSIX = """
import builtins, importlib, os, pkgutil, signal, sys, types
import pytest

def without(module, lacking):
    copy = types.ModuleType(module.__name__)
    vars(copy).update({name: value for name, value in vars(module).items() if not lacking(name)})
    return copy

SIGNALS = "SIGABRT SIGFPE SIGILL SIGINT SIGSEGV SIGTERM SIG_DFL SIG_IGN".split()
CALLS = "fork geteuid getuid killpg mkfifo posix_fallocate sched_getaffinity setsid sysconf wait4".split()
reduced = {
    "signal": without(signal, lambda name: name.startswith("SIG") and name not in SIGNALS),
    "os": without(os, CALLS.__contains__),
}
reduced["os"].name = "nt"
usual, own = builtins.__import__, tuple(sys.argv[1:])

def importing(name, globals=None, *more, **keys):
    if str((globals or {}).get("__file__")).startswith(own):
        if name in ("fcntl", "grp", "pty", "pwd", "resource", "termios"):
            raise ModuleNotFoundError(name)
        if name in reduced:
            return reduced[name]
    return usual(name, globals, *more, **keys)

builtins.__import__ = importing
import dynsim
for module in pkgutil.walk_packages(dynsim.__path__, "dynsim."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
sys.exit(pytest.main(["--collect-only", "-qq", "--assert=plain", "-p", "no:cacheprovider"]))
"""

WRITE_AND_READ = """
import numpy as np
from dynsim.results import ResultWriter, Series, open_results
for value in (1.0, 2.0):
    series = [Series("load", "p_kw", "kW", ["house"])]
    with ResultWriter("out.h5", series, case="{}", details={}, expected_samples=1) as writer:
        writer.append(np.zeros(1), [np.full((1, 1), value)])
    first, second = open_results("out.h5"), open_results("out.h5")
    print(second.status, first["house.p_kw"][0])
"""


def write_result(path):
    series = [Series("load", "p_kw", "kW", ["house"])]
    ResultWriter(path, series, case="{}", details={}, expected_samples=1).close("complete")


def test_the_source_imports_and_the_tests_collect_without_posix():
    own = Path(dynsim.__file__).parent, ROOT / "tests", ROOT / "validation"
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_POSIX, *own], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="replaces a call of Linux")
@pytest.mark.parametrize("refusal", ["ENOLCK", "ENOSYS", "EOPNOTSUPP"])
def test_results_on_a_drive_without_locks(tmp_path, refusal):
    source = f"#include <errno.h>\nint flock(int file, int how) {{ errno = {refusal}; return -1; }}"
    library = tmp_path / "no_locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=source, text=True, check=True)
    environment = os.environ | {"LD_PRELOAD": str(library)}
    done = subprocess.run(
        [sys.executable, "-c", WRITE_AND_READ], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == ["complete 1.0", "complete 2.0"], done.stderr
    assert f"{tmp_path}: this drive has no file locks" in done.stderr
    assert {file.name for file in tmp_path.iterdir()} == {"no_locks.so", "out.h5"}


@pytest.mark.parametrize(
    ("name", "write"), [("out.h5", write_result), ("out.csv", lambda path: write_columns(path, {"a": [1]}))]
)
def test_a_file_that_is_open_elsewhere_stays_and_gets_advice(tmp_path, monkeypatch, name, write):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    write(path := tmp_path / name)
    before = path.read_bytes()
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(dynsim.InputError, match=f"{name}.*open in another program, close it"):
        write(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_the_lock_of_another_program_is_respected(tmp_path):
    write_result(path := tmp_path / "out.h5")
    reading = "import sys, dynsim; dynsim.open_results(sys.argv[1])"
    with h5py.File(path, "r+"):
        done = subprocess.run([sys.executable, "-c", reading, path], capture_output=True, text=True)
    assert "open in another program, close it" in done.stderr


def test_the_help_is_shown(cli):
    """It is where an old typer meets a new click."""
    assert "powerflow" in cli("--help") and "--resume" in cli("run", "--help")
