"""The wheel holds all that a run needs."""

import os
import subprocess
import sys

from samples import ROOT


def test_the_example_runs_from_a_wheel_outside_the_checkout(tmp_path):
    def python(*words, **options):
        return subprocess.run(
            [sys.executable, *words], check=True, capture_output=True, text=True, **options
        ).stdout

    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    python("-m", "zipfile", "-e", next(tmp_path.glob("*.whl")), tmp_path / "site")
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert python("-c", "import dynsim; print(dynsim.__file__)", **outside).startswith(str(tmp_path))
    assert "Lowest voltage: 0.852" in python("-m", "dynsim", "run", "fault_smart", **outside)
