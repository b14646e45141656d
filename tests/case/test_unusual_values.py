"""Values that are rarely written: TOML's own times, numpy's numbers, odd file names, empty lists."""

import datetime
from pathlib import Path

import numpy as np
import pytest

import dynsim
from dynsim.base.errors import InputError
from dynsim.base.files.text import find_path
from dynsim.case.profiles.reader import ProfileReader
from dynsim.case.scenario import resolve
from dynsim.case.schema import Run
from dynsim.simulation.checkpoint import checkpoint_path
from dynsim.simulation.identity import Identity
from dynsim.simulation.powerflow import as_case


def identity(duration=7200, at=1):
    event = {"type": "disconnect", "target": "line.*", "at": at}
    case = dynsim.Case(network="split_phase_lv", run={"duration": duration}, events=[event])
    return Identity(resolve(case)).hashes["case"]


def test_cases_that_differ_in_an_unquoted_clock_time_are_told_apart():
    assert identity(at=datetime.time(0, 30)) != identity(at=datetime.time(1, 30))


def test_cases_that_differ_in_a_numpy_integer_are_told_apart():
    assert identity(duration=np.int64(10)) == identity(duration=10) != identity(duration=np.int64(20))


def test_a_file_name_may_begin_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("~old case.toml").write_text('network = "split_phase_lv"')
    assert find_path("~old case.toml", tmp_path) == tmp_path / "~old case.toml"
    assert dynsim.load_case("~old case.toml").network == "split_phase_lv"


def test_a_profile_with_an_empty_list_of_times_is_refused():
    with pytest.raises(InputError, match="each value needs a time"):
        ProfileReader(Run(duration=1), None)({"times": [], "values": [1.0]}, Path(), "profile")


@pytest.fixture
def home(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    return tmp_path


def test_a_result_in_the_home_folder_has_its_checkpoint_beside_it(home):
    assert checkpoint_path(Path("~/out.h5")) == home / "out.h5.checkpoint"


def test_a_power_flow_finds_a_case_in_the_home_folder(home):
    (home / "mine.toml").write_text('network = "split_phase_lv"')
    assert as_case("~/mine.toml").network == "split_phase_lv"
