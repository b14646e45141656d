"""Every command and code block of the manual runs, each page's in their order, in a folder of its own."""

import gc
import json
import re
import shlex
import shutil
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from samples import ROOT, VALIDATION

import dynsim
from dynsim.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
# Setting up is what .ci/run does; a cluster is started by test_studies.py; benchmarks are not tests.
# Filling a cache is tested by test_prepare.py.
NOT_RUN = re.compile(r"python3? |pip |dask |export |dynsim prepare|.*--scheduler")

pytestmark = pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")


@pytest.fixture(scope="module")
def users_files(tmp_path_factory):
    """What the pages take the reader to have."""
    folder = tmp_path_factory.mktemp("files")
    dynsim.run("fault_uncontrolled", folder / "fault_uncontrolled.h5")
    run = {"duration": "20 min", "mode": "quasi_static"}
    loads = [{"type": "load", "name": "house", "bus": "R14.2", "kv": 0.12, "kw": 2}]
    record = {"every": "1 min", "channels": ["*.v_neutral_pu"]}
    dynsim.run(
        dynsim.Case(network="split_phase_lv", run=run, record=record, devices=loads), folder / "evening.h5"
    )
    results = dynsim.run("fault_smart", folder / "fault_smart.h5")
    results.export(folder / "fault.csv", "ev5.*")
    time, v_pu, p_kw = results.time, results["ev5.v_pu"], results["ev5.p_kw"]
    lab = np.c_[time, 120 * v_pu, v_pu, 1e3 * p_kw]
    np.savetxt(folder / "lab.csv", lab, delimiter=",", header="time_s,U,v_pu,P", comments="")

    fine = np.arange(5000) / 2000
    wave = np.sqrt(2) * np.cos(120 * np.pi * fine)
    volts, amperes = (wave * np.interp(fine, time, rms) for rms in (120 * v_pu, -p_kw / 0.12 / v_pu))
    channels = [
        f"{k},{name},A,,{unit},0.01,0,0,-99999,99999,1,1,P"
        for k, name, unit in ((1, "VA", "V"), (2, "IA", "A"))
    ]
    stamp = "01/01/2030,00:00:00.000000"
    (folder / "relay.cfg").write_text(
        "\n".join(["lab,1,1999", "2,2A,0D", *channels, "60", "1", "2000,5000", stamp, stamp, "ASCII", "1"])
    )
    np.savetxt(
        folder / "relay.dat", np.c_[1 : len(fine) + 1, 1e6 * fine, 100 * volts, 100 * amperes], "%d", ","
    )
    shutil.copytree(VALIDATION / "fault_smart", folder / "validation/fault_smart")
    return folder


def command(line, monkeypatch):
    words = shlex.split(line, comments=True)
    assert words[0] == "dynsim", line
    monkeypatch.setattr(sys, "argv", words)
    thresholds = gc.get_threshold()
    with warnings.catch_warnings(), pytest.raises(SystemExit) as ending:
        main()
    gc.set_threshold(*thresholds)
    assert ending.value.code in ((0, 1) if words[1] == "compare" else (0,)), line


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def follow(steps, monkeypatch):
    monkeypatch.setattr("dynsim.cli.options.Allowed.code", False)
    names = {"dynsim": dynsim, "__name__": __name__}
    for language, title, text in steps:
        if title:
            Path(title).write_text(text, encoding="utf-8")
        if language == "toml":
            assert tomllib.loads(text)
        elif language == "python":
            exec(compile(text, "<manual>", "exec"), names)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if not NOT_RUN.match(line):
                    command(line, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_blocks_run(page, users_files, tmp_path, monkeypatch):
    shutil.copytree(users_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    follow(blocks(page), monkeypatch)


@pytest.mark.parametrize(
    "feeder", ["ieee13", "ieee34", "ieee123", "european_lv", "brazil_ulas628", "brazil_alpe"]
)
def test_the_tutorial_runs_on_published_feeders(feeder, shared, tmp_path, monkeypatch):
    index = json.loads((shared / "feeders/index.json").read_text("utf-8"))
    master = shared.resolve() / "feeders" / next(one["master"] for one in index if one["name"] == feeder)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Master.dss").write_text(f'compile "{master}"')
    follow(
        [block for block in blocks(ROOT / "docs/tutorials/tutorial.md") if block[1] != "Master.dss"],
        monkeypatch,
    )
    smart, night = dynsim.open_results("smart.h5"), dynsim.open_results("night.h5")
    assert smart["ev1.v_pu"].min() < smart["ev1.v_pu"][0] - 0.001
    assert all(night[f"ev{k}.soc"][-1] > night[f"ev{k}.soc"][0] + 0.1 for k in (1, 2, 3))
