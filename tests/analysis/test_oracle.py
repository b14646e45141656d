import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

VALIDATION = Path(__file__).resolve().parents[2] / "validation"
sys.path.insert(0, str(VALIDATION))

import oracle  # noqa: E402


def table(path):
    return path.read_text("utf-8").partition("\n")[0].split(","), np.loadtxt(path, delimiter=",", skiprows=1)


@pytest.mark.parametrize("name", ["fault_smart", "load_step_smart"])
def test_it_reproduces_the_reference(name):
    columns, reference = table(VALIDATION / name / "reference.csv")
    channels = oracle.run(name)
    for column, expected in zip(columns, reference.T, strict=True):
        # Six decimals are printed. The powers also carry the two integrators' own errors.
        tolerance = 2e-6 if column.endswith(("p_kw", "q_kvar")) else 6e-7
        assert abs(channels[column][: len(expected)] - expected).max() < tolerance, column


def test_the_command_regenerates_a_reference(tmp_path):
    command = [sys.executable, VALIDATION / "oracle/regenerate.py", "fault_uncontrolled", "-o", "out.csv"]
    subprocess.run(command, cwd=tmp_path, check=True)
    columns, values = table(tmp_path / "out.csv")
    expected_columns, expected = table(VALIDATION / "fault_uncontrolled/reference.csv")
    assert columns == expected_columns
    assert abs(values - expected).max() < 1.5e-6  # the last digit may round the other way


@pytest.mark.parametrize("name", ["lot_3_steps", "motor_start"])
def test_the_command_regenerates_the_lot_and_the_motor(name, tmp_path):
    command = [sys.executable, VALIDATION / "oracle/regenerate.py", name, "-o", "out.csv"]
    subprocess.run(command, cwd=tmp_path, check=True)
    columns, values = table(tmp_path / "out.csv")
    expected_columns, expected = table(VALIDATION / name / "reference.csv")
    assert columns == expected_columns
    for column, error in zip(columns, abs(values - expected).max(axis=0), strict=True):
        # Powers and currents magnify the integrators' errors in the voltage behind a small reactance.
        assert error < (1e-5 if column.endswith(("p_kw", "q_kvar", "i_a")) else 1.5e-6), column


def test_the_lot_takes_its_energy_from_the_batteries():
    channels = oracle.run_lot(duration_s=0.5)
    for name in ("ev1", "ev2", "ev3"):
        soc = channels[f"{name}.soc"]
        drawn_kwh = channels[f"{name}.p_kw"].mean() * 0.5 / 3600
        assert (soc[-1] - soc[0]) * 32 == pytest.approx(drawn_kwh, rel=1e-4)


def test_with_losses_it_stays_at_its_operating_point():
    losses = {"r_ac_ohm": 0.1, "r_dc_pu": 0.02, "g_dc_pu": 0.01}
    channels = oracle.run("fault_uncontrolled", shunts=[], duration_s=0.2, **losses)
    assert abs(channels["ev14.p_kw"] - 1.92).max() < 1e-7
    assert abs(channels["ev14.vdc_pu"] - 1).max() < 1e-7


def test_chargers_recover_from_a_bolted_fault():
    bolted = oracle.fault("N1.1", r_ohm=1e-3, at_s=0.1, duration_s=0.1)
    channels = oracle.run("fault_smart", shunts=[bolted], duration_s=0.6, rtol=1e-6)
    assert channels["N1.1.v_pu"][20] < 1e-3
    for house in range(5, 15):
        power_kw = channels[f"ev{house}.p_kw"]
        assert power_kw[-1] == pytest.approx(power_kw[0], rel=0.05)
