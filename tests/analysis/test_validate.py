"""The validation folders, and the command that runs them."""

import shutil

import numpy as np
import pytest
from samples import ROOT, VALIDATION

from dynsim import InputError
from dynsim.analysis.comparing.oscillation import least_damped_mode
from dynsim.analysis.validation import find_folders, read_expected, validate

LOSSES = 'kind = "published"\nnote = ""\ncase = "baran_wu_33"\nsteady_state = true\n[[figure]]\n'
LOSSES += 'channel = "losses_kw"\n'


@pytest.mark.parametrize("folder", find_folders(), ids=lambda folder: folder.name)
def test_no_folder_fails_and_the_manual_has_its_verdicts(folder, request):
    if (playin := read_expected(folder).playin) and playin.shared:
        request.getfixturevalue("shared")
    checks = validate(folder)
    assert checks and [check for check in checks if check.verdict == "FAIL"] == []
    page = (ROOT / "docs/reference/validation.md").read_text(encoding="utf-8").splitlines()
    for check in checks:
        start = f"| `{check.folder}` | {check.what} |"
        rows = [line for line in page if line.startswith(start) and line.endswith(f"| {check.verdict} |")]
        assert rows, "run docs/refresh.py --validation"


def test_a_missed_figure_fails_unless_it_has_a_reason(cli, tmp_path):
    (tmp_path / "mine").mkdir()
    file = tmp_path / "mine/expected.toml"
    file.write_text(LOSSES + "value = 210\ntolerance = 1\n")
    assert "2 passed, 1 failed" in cli("validate", "mine", "baran_wu_33", status=1)
    file.write_text(file.read_text("utf-8") + 'not_reproduced = "A misprint."\n')
    assert "losses_kw: A misprint." in cli("validate", "mine")
    assert "Did you mean 'ieee13'" in cli("validate", "iee13", status=2)


def test_a_match_on_an_assumed_input_is_a_comparison_and_a_miss_still_fails(cli, tmp_path):
    file = tmp_path / "expected.toml"
    file.write_text('assumed = "The load is a guess."\n' + LOSSES + "above = 200\n")
    said = cli("validate", tmp_path)
    assert "0 passed, 0 failed" in said and "is a comparison: The load is a guess." in said
    file.write_text(file.read_text("utf-8").replace("above", "below"))
    assert [check.verdict for check in validate(tmp_path)] == ["FAIL"]


@pytest.mark.parametrize(("own_kw", "verdict"), [(202.68, "not reproduced"), (203, "FAIL")])
def test_a_reason_does_not_excuse_a_change_in_the_own_value(tmp_path, own_kw, verdict):
    keys = f'above = 210\nnot_reproduced = "A misprint."\nown_value = {own_kw}'
    (tmp_path / "expected.toml").write_text(LOSSES + keys)
    assert [check.verdict for check in validate(tmp_path)] == [verdict]


def test_published_figures_are_cited_and_missed_ones_are_pinned():
    for folder in find_folders():
        expected = read_expected(folder)
        assert expected.source or expected.kind != "published", folder.name
        assert all("own_value" in keys for keys in expected.figure if "not_reproduced" in keys), folder.name


@pytest.mark.filterwarnings("ignore:.*never happens")
def test_a_reference_that_the_run_does_not_cover_fails(tmp_path):
    folder = shutil.copytree(VALIDATION / "fault_smart", tmp_path / "short")
    file = folder / "expected.toml"
    file.write_text('set = { "run.duration" = 0.5 }\n' + file.read_text("utf-8"))
    assert [check.what for check in validate(folder) if check.verdict == "FAIL"] == ["every sample"]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("value = 1", "figure 1: give value with tolerance"),
        ("abve = 1", "Did you mean 'above'"),
        ('take = "growth"\nbelow = 0', "give band_hz"),
    ],
)
def test_a_wrong_figure_is_explained(tmp_path, keys, said):
    (tmp_path / "expected.toml").write_text(LOSSES + keys)
    with pytest.raises(InputError, match=said):
        validate(tmp_path)


def test_a_measurement_that_is_absent_is_not_run(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("DYNSIM_SHARED", str(tmp_path))
    said = cli("validate", "inverter_ride_through")
    assert "not run" in said and "0 passed, 0 failed" in said


def test_a_play_in_is_judged_by_its_recording(tmp_path):
    """The load takes 2 kW times the voltage squared. The meter's power falls a sample late."""
    (tmp_path / "lab.csv").write_text("t,v_pu,P\n0,1,2000\n0.1,1,2000\n0.2,0.5,2000\n0.3,0.5,500\n")
    (tmp_path / "expected.toml").write_text(
        'kind = "measured"\nnote = ""\nset = { kv = 0.23, kw = 2, model = "impedance" }\n'
        'playin = { device = "load", recording = "lab.csv", map = { p_kw = ["P", 0.001] } }\nfigure = [\n'
        '{ channel = "p_kw", crosses = 1, tolerance = 0.05 }, { channel = "p_kw", tolerance = 0.01 },\n'
        '{ channel = "p_kw", take = "rms_error", below = 1 }, { channel = "p_kw", crosses = 9, below = 1 }]'
    )
    checks = validate(tmp_path)
    assert [check.verdict for check in checks] == ["FAIL", "pass", "pass", "FAIL"]
    assert [check.found for check in checks[:3]] == pytest.approx([0.2, 0.5, 0.75], rel=1e-3)
    assert checks[0].reference == "0.3"


def test_a_mode_is_told_from_a_stronger_one_beside_it():
    time = np.arange(0, 0.2, 2e-4)
    values = 5 + np.exp(-3 * time) * np.cos(20 * time) + np.exp(-90 * time) * np.cos(395 * time)
    values += 0.1 * np.exp(-40 * time) * np.sin(390 * time)
    assert least_damped_mode(time, values, 50, 70) == pytest.approx(-40 + 390j, rel=1e-4)
    for samples, band_hz in ((values, (100, 200)), (0 * values, (50, 70)), (values[:20], (50, 70))):
        assert np.isnan(least_damped_mode(time[: len(samples)], samples, *band_hz))
