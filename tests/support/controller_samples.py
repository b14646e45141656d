"""The example's PI controller in each of its forms, and a plant whose gain is known."""

import os
import runpy
import shutil
import zipfile
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from samples import ROOT, load

import dynsim

EXAMPLE = ROOT / "examples/fmu_controller"
FORMS = ["python", "fmi2", "fmi3"]
X_OHM = 0.144
PU_PER_KVAR = 1e3 * X_OHM / 120**2  # exact for a reactive current behind a reactance


@cache
def _folder():
    return TemporaryDirectory()


@cache
def body(form):
    if form == "python":
        return f"{EXAMPLE}/pi.py:PI"
    if not shutil.which(os.environ.get("CC", "cc")):
        pytest.skip("building the example's FMU needs a C compiler")
    build = runpy.run_path(EXAMPLE / "build.py")["build"]
    return str(build(Path(_folder().name, f"{form}.fmu"), int(form[-1])))


def altered(form, path, *, old="", new="", rename=lambda name: name, binary=None):
    """A copy of an FMU with another description, other names or another binary."""
    with zipfile.ZipFile(body(form)) as source, zipfile.ZipFile(path, "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            is_text = name.endswith(".xml")
            copy.writestr(rename(name), content.decode().replace(old, new) if is_text else binary or content)
    return str(path)


def pi(form, period, delay=0.0, target="load.kvar", **parameters):
    return {
        "name": "pi",
        "body": body(form),
        "period": period,
        "delay": delay,
        "inputs": {"v_pu": f"{target.partition('.')[0]}.v_pu"},
        "outputs": {"q_kvar": target},
        "parameters": parameters,
    }


def reactive_load(*controllers, duration, every, **run):
    """Its voltage is 1 − PU_PER_KVAR kvar, at once."""
    source = {"name": "grid", "bus": "b.1", "kv": 0.12, "r_ohm": 0, "x_ohm": X_OHM}
    return dynsim.Case(
        network={"frequency_hz": 60, "source": [source]},
        run={"duration": duration, **run},
        record={"every": every, "channels": ["load.v_pu", "load.q_kvar"]},
        devices=[load(bus="b.1", kw=0, kvar=0, model="current")],
        controllers=list(controllers),
        allow_code=True,
    )
