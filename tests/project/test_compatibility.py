"""What users have written and stored keeps working. The files in `released` are only ever added to."""

import inspect
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import typer

import dynsim
import dynsim.modelling
import dynsim.parts
from dynsim.cli.app import app
from dynsim.devices import TYPES

RELEASED = Path(__file__).parents[1] / "released"


def public_surface():
    """Python names with their arguments, commands with their flags, and the device types' keys."""
    surface = [f"dynsim.modelling.{name}" for name in dynsim.modelling.__all__]
    surface += [f"dynsim.parts.{name}" for name in dynsim.parts.__all__]
    for name in dynsim.__all__:
        value = getattr(dynsim, name)
        surface.append(f"dynsim.{name}")
        if inspect.isfunction(value) or value is dynsim.Case:
            surface += [f"dynsim.{name}({argument})" for argument in inspect.signature(value).parameters]
        if inspect.isclass(value):
            members = {
                member
                for kind in value.__mro__
                if kind.__module__.startswith("dynsim")
                for member in (*vars(kind), *getattr(kind, "__annotations__", ()))
            }
            surface += [f"dynsim.{name}.{member}" for member in members if member[0] != "_"]
    for name, command in typer.main.get_command(app).commands.items():
        surface += [
            f"{name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-"
        ] + [name]
    return sorted(
        surface + [f"{type}: {key}" for type, declared in TYPES.items() for key in declared.model_fields]
    )


def test_the_public_surface_is_the_one_on_record():
    on_record, now = set(json.loads((RELEASED / "surface.json").read_text("utf-8"))), set(public_surface())
    assert on_record - now == set(), "these were public, and must stay"
    assert now - on_record == set(), "if these are meant to be public for good, add them to surface.json"


@pytest.fixture
def version_1(tmp_path):
    return shutil.copytree(RELEASED / "version_1", tmp_path / "version_1")


def test_a_result_of_version_1_opens_whole(version_1):
    results = dynsim.open_results(version_1 / "interrupted.h5")
    assert (results.status, results.channels[0], results.case["run"]["duration"]) == (
        "interrupted",
        "car.p_kw",
        3600,
    )
    assert results.events == [(900, "car", "running"), (1800, "home", "set kw = 5")]
    assert results["car.p_kw"].tolist() == pytest.approx([0, 0, 1.92])
    assert results.time.tolist() == [0, 600, 1200] and results.network["customers"]


@pytest.mark.filterwarnings("ignore:.*another version")
@pytest.mark.parametrize("resume", [False, True], ids=["case", "checkpoint"])
def test_a_case_and_a_checkpoint_of_version_1_run(version_1, resume):
    results = dynsim.run(version_1 / "case.toml", version_1 / "interrupted.h5", resume=resume)
    np.testing.assert_allclose(
        results["car.soc"], 0.5 + np.maximum(results.time - 900, 0) * 1.92 / 3600 / 26.96
    )
    np.testing.assert_allclose(results["home.p_kw"], [2, 2, 2, 5, 5, 5, 5], rtol=1e-5)


@pytest.mark.parametrize("file", ["interrupted.h5", "interrupted.h5.checkpoint", "case.toml"])
def test_a_file_from_a_newer_version_is_refused(version_1, file):
    if file == "case.toml":
        (version_1 / file).write_text(
            (version_1 / file).read_text("utf-8").replace("format_version = 1", "format_version = 2")
        )
    else:
        with h5py.File(version_1 / file, "r+") as stored:
            stored.attrs["format_version"] = 2
    with pytest.raises(dynsim.InputError, match=r"(?i)newer|upgrade"):
        dynsim.run(version_1 / "case.toml", version_1 / "interrupted.h5", resume=True)


def test_after_a_full_disk_the_status_is_true_and_the_run_resumes(tmp_path, monkeypatch):
    case, out = dynsim.load_case("fault_smart"), tmp_path / "out.h5"
    monkeypatch.setattr("dynsim.simulation.running.CHECKPOINT_EVERY_WALL_S", 0)

    def no_room(*_):
        raise OSError(28, "No space left on device")

    def fill_the_disk(time_s, _):
        if time_s > 1.2:
            full.setattr("dynsim.results.storage.disk.reserve", no_room)

    with monkeypatch.context() as full, pytest.raises(dynsim.SimulationError, match="no space left"):
        dynsim.run(case, out, progress=fill_the_disk)
    assert dynsim.open_results(out).status == "failed"
    resumed, whole = dynsim.run(case, out, resume=True), dynsim.run(case, tmp_path / "whole.h5")
    np.testing.assert_array_equal(resumed["ev5.p_kw"], whole["ev5.p_kw"])
