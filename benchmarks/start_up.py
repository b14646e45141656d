"""Whole commands against importing the libraries that any such simulator needs."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from measuring import in_turns, main, report

import dynsim

IMPORTS = ("-c", "import numba, scipy.sparse.linalg, h5py")
RUN = ("-m", "dynsim", "run", "fault_smart")


def wall_s(words: tuple[str, ...], **settings: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, *words], cwd=folder, env=os.environ | settings, capture_output=True, check=True
        )
        return time.perf_counter() - began


def warm() -> None:
    compileall.compile_dir(Path(dynsim.__file__).parent, quiet=1)  # as installing does
    wall_s(RUN)
    imports, run, help = in_turns(
        *(lambda w=w: wall_s(w) for w in (IMPORTS, RUN, ("-m", "dynsim", "--help")))
    )
    report(
        "A warm run against the imports",
        run,
        imports,
        f"{median(run):.2f} s against {median(imports):.2f} s.",
    )
    report("--help against the imports", help, imports, f"{median(help):.2f} s.")


def cold() -> None:
    with tempfile.TemporaryDirectory() as cache:
        print(f"The first run, with an empty cache: {wall_s(RUN, DYNSIM_CACHE=cache):.0f} s.")


if __name__ == "__main__":
    main({"warm": warm, "cold": cold})
