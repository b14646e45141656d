"""Whole commands against importing the libraries that any such simulator needs."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from measuring import in_turns, main, report

import dynsim
from dynsim.base.paths import bundled

IMPORTS = ("-c", "import numba, scipy.sparse.linalg, h5py")
RUN = ("-m", "dynsim", "run", "fault_smart")
OTHER_LAW = (*RUN, "--set", "fleet.control=droop")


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


def cpu_s() -> float:
    """Of the processes that have ended. Windows does not tell."""
    return os.times().children_user + os.times().children_system


def cold() -> None:
    """An empty cache, then another law with the same cache, then a copy of the package with it."""

    def in_order() -> list[tuple[float, float]]:
        times = []
        with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as other:
            copy = shutil.copytree(Path(dynsim.__file__).parent, Path(other, "dynsim"))
            for data in ("devices", "networks", "examples"):
                shutil.copytree(bundled(data), copy / "data" / data, dirs_exist_ok=True)
            compileall.compile_dir(copy, quiet=1)
            for words, more in ((IMPORTS, {}), (RUN, {}), (OTHER_LAW, {}), (RUN, {"PYTHONPATH": other})):
                before_s = cpu_s()
                times.append((wall_s(words, DYNSIM_CACHE=cache, **more), cpu_s() - before_s))
        return times

    imports, *runs = zip(*in_turns(in_order)[0], strict=True)
    for work, times in zip(("The first run", "Another law", "A second environment"), runs, strict=True):
        wall, cpu = zip(*times, strict=True)
        detail = f"{median(wall):.1f} s, and {median(cpu):.1f} s of CPU time."
        report(f"{work} against the imports", list(wall), [one for one, _ in imports], detail)


def prepare() -> None:
    with tempfile.TemporaryDirectory() as cache:
        before_s, waited_s = cpu_s(), wall_s(("-m", "dynsim", "prepare"), DYNSIM_CACHE=cache)
        print(f"Preparing every model: {waited_s:.0f} s, and {cpu_s() - before_s:.0f} s of CPU time.")


if __name__ == "__main__":
    main({"warm": warm, "cold": cold, "prepare": prepare})
