import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from samples import charger, reference, stiff

import dynsim


def test_run_export_and_plot_an_example(cli, tmp_path):
    said = cli("run", "fault_smart", "--plot")
    assert "Lowest voltage: 0.852" in said and "at R14.1" in said and "Trips: none" in said
    assert (tmp_path / "fault_smart.png").read_bytes().startswith(b"\x89PNG")

    cli("export", "fault_smart.h5", "--channels", "ev5.*_k*", "EV6.v_pu", "-o", "some.csv")
    table = np.genfromtxt(tmp_path / "some.csv", delimiter=",", names=True, deletechars="")
    assert set(table.dtype.names) == {"time_s", "ev5.p_kw", "ev5.q_kvar", "ev6.v_pu"}
    assert table["ev5.p_kw"][:-1] == pytest.approx(reference("fault_smart")["ev5.p_kw"], abs=2e-3)

    cli(
        "run",
        "fault_smart",
        "-o",
        "other.h5",
        "--set",
        "fleet.control=uncontrolled",
        "--set",
        "run.step=0.5 ms",
    )
    assert dynsim.open_results(tmp_path / "other.h5").summary["steps"] == 5000
    cli("plot", "fault_smart.h5", "other.h5", "-o", "both.svg")
    assert "<svg" in (tmp_path / "both.svg").read_text("utf-8")


def test_an_example_is_copied_out_and_checked(cli, tmp_path):
    assert "fault_smart " in cli("examples")
    cli("examples", "fault_smart", "--copy", "mine")
    said = cli("check", "mine/fault_smart.toml")
    assert "10 ev_charger (smart)" in said and "1.5 s: N1.1: fault cleared" in said

    (tmp_path / "mine/fault_smart.toml").write_text("edited")
    assert "is there already" in cli("examples", "fault_smart", "--copy", "mine", status=2)
    assert (tmp_path / "mine/fault_smart.toml").read_text("utf-8") == "edited"


def test_bad_input_exits_with_2(cli):
    assert "'fault_smart'" in cli("run", "fault_smrat", status=2)
    assert "'step'" in cli("run", "fault_smart", "--set", "run.stp=1", status=2)
    assert "no such file" in cli("export", "missing.h5", status=2)


def test_divergence_exits_with_3_and_leaves_a_readable_file(cli):
    said = cli("run", "fault_smart", "--set", "fleet.kp_pll=1e9", status=3)
    assert "diverged at t = " in said and ", in ev" in said
    assert "'failed'" in cli("export", "fault_smart.h5")


def test_a_terminal_shows_progress(tmp_path):
    reader, terminal = pytest.importorskip("pty").openpty()
    command = [sys.executable, "-m", "dynsim", "run", "fault_smart"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how a terminal ends
            while more := os.read(reader, 4096):
                shown += more
    assert b"fault_smart" in shown and b"100%" in shown


def test_the_default_record_is_bounded(run):
    case = dynsim.load_case("fault_smart")
    case.record = {}
    results = run(case, {"run.duration": 20})
    assert {"ev5.soc", "ev5.p_kw", "R4.1.v_pu"} <= set(results.channels)
    assert len(results.time) == 4001


def test_export_does_not_take_the_name_of_a_table_unasked(cli, run, tmp_path):
    results = run(stiff(charger(), duration=0.01))
    table = results.path.with_suffix(".csv")
    cli("export", results.path)
    cli("export", results.path)
    table.write_text("name,bus\nev,b.1\n")
    assert "-o" in cli("export", results.path, status=2)
    assert table.read_text("utf-8").startswith("name")


def test_a_device_may_be_named_like_its_bus(run):
    results = run(stiff(charger("b"), duration=0.01, channels="*.f_hz"))
    assert sorted(results.channels) == ["b.1.f_hz", "b.f_hz"]
    assert results["b.f_hz"] == pytest.approx(60)
