import os
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest
from hypothesis import settings

import dynsim

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared():
    """Other people's feeders and recordings, which lie beside the checkout and are read in place."""
    folder = Path(os.environ.get("DYNSIM_SHARED", ROOT.parent / "shared"))
    if not (folder / "feeders").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no public feeders at {folder}")
    return folder


@pytest.fixture
def run(tmp_path):
    """Run a case into a scratch file, after setting keys: `run(case, {"run.step": 0.002})`."""
    numbers = count()

    def run(case, settings=None):
        case = case.copy() if isinstance(case, dynsim.Case) else dynsim.load_case(case)
        for key, value in (settings or {}).items():
            case.set(key, value)
        return dynsim.run(case, tmp_path / f"{next(numbers)}.h5")

    return run


@pytest.fixture
def cli(tmp_path):
    """Run the command in a scratch folder, as a user would."""

    def cli(*words, status=0):
        done = subprocess.run(
            [sys.executable, "-m", "dynsim", *map(str, words)], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done.stdout + done.stderr

    return cli
