import os
import shutil
import subprocess
import sys
import tempfile
from collections import namedtuple
from functools import partial
from pathlib import Path
from unittest.mock import Mock

import filelock
import numba
import pytest
from samples import charger, stiff

import dynsim
from dynsim.base.paths import cache_folder
from dynsim.case.scenario import resolve
from dynsim.engine.codegen import waiting
from dynsim.engine.codegen.cache import compiled
from dynsim.engine.codegen.machine_code import load
from dynsim.simulation.simulation import Simulation


def test_several_processes_fill_one_cache_at_once(tmp_path):
    (tmp_path / "small.py").write_text(
        "from numba import types\n"
        "from dynsim.engine.codegen.cache import compiled\n"
        "def helper(n):\n    return 3 * n\n"
        "def triple(n):\n    return helper(n)\n"
        "print(compiled(triple, (types.int64,), 'a test', inline=True).call(14))\n"
    )
    options = {"env": os.environ | {"DYNSIM_CACHE": str(tmp_path / "cache")}, "text": True}
    command = [sys.executable, tmp_path / "small.py"]
    together = [subprocess.Popen(command, stdout=subprocess.PIPE, **options) for _ in range(3)]
    assert [process.communicate()[0] for process in together] == ["42\n"] * 3
    later = subprocess.run(command, capture_output=True, **options)
    assert (later.stdout, later.stderr) == ("42\n", "")


def test_a_cache_that_cannot_be_written_falls_back_on_a_temporary_one(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DYNSIM_CACHE", str(tmp_path / "file"))
    assert cache_folder("compiled").is_dir()


@pytest.mark.skipif(sys.platform == "win32", reason="a link needs a privilege there")
def test_the_package_works_through_a_link(tmp_path):
    (tmp_path / "linked").symlink_to(Path(dynsim.__file__).parents[1], target_is_directory=True)
    script = (
        "import dynsim\n"
        "from numba import types\n"
        "from dynsim.engine.codegen import cache, user_defined\n"
        "from dynsim.modelling import exp\n"
        "def rounded(n):\n    return int(exp(1.0 * n))\n"
        "print('linked' in dynsim.__file__, user_defined.is_user_defined(exp))\n"
        "print(cache.compiled(rounded, (types.int64,), 'a test', inline=True).call(3))\n"
    )
    (tmp_path / "small.py").write_text(script)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "linked")}
    done = subprocess.run(
        [sys.executable, tmp_path / "small.py"], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "True False\n20\n", done.stderr


def test_other_named_tuples_in_the_process_gain_no_methods(run):
    run(stiff(charger(), duration=0))
    with pytest.raises(numba.TypingError, match="_replace"):
        numba.njit(lambda point: point._replace(x=2.0))(namedtuple("Point", "x y")(0.0, 1.0))


def test_the_ordinary_compiler_serves_where_a_private_hook_of_numba_s_is_missing(tmp_path):
    (tmp_path / "small.py").write_text(
        "from numba import types\n"
        "from dynsim.engine.codegen import linking\n"
        "from dynsim.engine.codegen.cache import compiled\n"
        "linking._CODEGEN_HOOKS += ('_gone',)\n"
        "def helper(n):\n    return 3 * n\n"
        "def triple(n):\n    return helper(n)\n"
        "print(compiled(triple, (types.int64,), 'a test', inline=False).call(14))\n"
        "print(linking.helper_compiler().__name__)\n"
    )
    env = os.environ | {"DYNSIM_CACHE": str(tmp_path / "cache")}
    output = subprocess.run([sys.executable, tmp_path / "small.py"], capture_output=True, text=True, env=env)
    assert output.stdout.split() == ["42", "Compiler"]


def test_a_copy_of_the_package_uses_the_cache_until_it_is_edited(tmp_path):
    script = (
        "from numba import types\n"
        "from dynsim.engine.codegen.cache import compiled\n"
        "from dynsim.engine.solver.loop import MOST_HALVINGS\n"
        "def times(n):\n    return MOST_HALVINGS * n\n"
        "print(compiled(times, (types.int64,), 'a test', inline=True).call(2))\n"
    )

    def run_in(place):
        env = os.environ | {"DYNSIM_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(place)}
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=env)
        return done.stdout, "Compiling" in done.stderr

    package = Path(dynsim.__file__).parent
    copy = shutil.copytree(package, tmp_path / "other" / "dynsim")
    assert run_in(package.parent) == ("24\n", True)
    assert run_in(copy.parent) == ("24\n", False)
    with (copy / "engine" / "solver" / "loop.py").open("a") as file:
        file.write("MOST_HALVINGS = 5\n")
    assert run_in(copy.parent) == ("10\n", True)


def test_a_damaged_file_is_compiled_again(tmp_path, monkeypatch):
    def double(n):
        return 2 * n

    monkeypatch.setenv("DYNSIM_CACHE", str(tmp_path))
    compiled(double, (numba.int64,), "a test", inline=True)
    (file,) = tmp_path.rglob("*.code")
    file.write_bytes(file.read_bytes()[:-100])
    assert load(file, 1) is None
    assert compiled(double, (numba.int64,), "a test", inline=True).call(4) == 8
    assert load(file, 1).call(5) == 10


def test_a_prepared_cache_is_read_where_nothing_can_be_written(tmp_path, monkeypatch, capsys):
    def treble(n):
        return 3 * n

    monkeypatch.setenv("DYNSIM_CACHE", str(tmp_path))
    compiled(treble, (numba.int64,), "a first test", inline=True)
    assert "Compiling a first test" in capsys.readouterr().err
    monkeypatch.setattr(tempfile, "TemporaryFile", Mock(side_effect=PermissionError))
    assert tmp_path not in cache_folder("compiled").parents
    assert compiled(treble, (numba.int64,), "a second test", inline=True).call(2) == 6
    assert capsys.readouterr().err == ""


def test_a_second_model_of_the_same_name_is_announced_too(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("DYNSIM_CACHE", str(tmp_path))
    for law in (lambda n: n + 1, lambda n: n + 2):
        law.__name__ = "law"
        waiting.build_all(partial(compiled, law, (numba.int64,), "a model", inline=True), ())
    assert capsys.readouterr().err.count("Compiling a model") == 2


def test_a_process_that_keeps_its_lock_only_delays_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(waiting, "PATIENCE_S", 0.05)
    monkeypatch.setenv("DYNSIM_CACHE", str(tmp_path))

    def negated(n):
        return -n

    compiled(negated, (numba.int64,), "a test", inline=True)
    (file,) = tmp_path.rglob("*.code")
    file.unlink()
    with filelock.FileLock(file.with_suffix(".lock")):
        assert compiled(negated, (numba.int64,), "a test", inline=True).call(3) == -3


@pytest.mark.parametrize(
    ("cores", "python", "made_elsewhere"), [(2, "", True), (1, "", False), (2, "gone", False)]
)
def test_another_process_compiles_meanwhile_where_it_can(tmp_path, cores, python, made_elsewhere):
    (tmp_path / "parts.py").write_text(
        "from numba import types\n"
        "from dynsim.engine.codegen.cache import compiled\n"
        "def half(n):\n    return n // 2\n"
        "def third(n):\n    return n // 3\n"
        "def loop():\n    return compiled(half, (types.int64,), 'the loop', inline=True)\n"
        "def model():\n    return compiled(third, (types.int64,), 'the model', inline=True)\n"
    )
    (tmp_path / "small.py").write_text(
        "import pathlib, sys, time, parts\n"
        "from dynsim.engine.codegen import waiting\n"
        f"waiting.cores = lambda: {cores}\n"
        f"sys.executable += {python!r}\n"
        "def model():\n"
        "    parts.model()\n"
        f"    for _ in range({600 * made_elsewhere}):\n"
        "        time.sleep(0.1 * (not list(pathlib.Path('cache').rglob('half*.code'))))\n"
        "waiting.build_all(model, [parts.loop])\n"
        "print(parts.loop().call(12), parts.model().call(12))\n"
    )
    env = os.environ | {"DYNSIM_CACHE": "cache"}
    done = subprocess.run([sys.executable, "small.py"], cwd=tmp_path, capture_output=True, text=True, env=env)
    assert done.stdout == "6 4\n", done.stderr
    assert ("the loop" not in done.stderr) == made_elsewhere


def test_a_number_that_now_differs_between_devices_needs_no_other_kernel():
    def kernels(*batteries_kwh):
        case = dynsim.load_case("fault_smart")
        table = [{"name": f"car{k}", "battery_kwh": kwh} for k, kwh in enumerate(batteries_kwh)]
        case.fleets, case.record = [{"type": "ev_charger", "bus": "R1.1", "table": table}], {}
        struct = Simulation(resolve(case)).system.group_of("ev_charger", "car0").struct
        return struct.predict, struct.correct, struct.steady, struct.switch

    assert kernels(24, 24) == kernels(24, 60)
