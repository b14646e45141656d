"""Users' own laws and devices, as the tutorial shows them."""

import math
import re
from types import ModuleType

import numpy as np
import pytest
from samples import ROOT, assert_within, at, charger, reference, stiff, tolerances, validation_case

import dynsim

EXAMPLE = ROOT / "examples/own_models"


def my_smart(t, x, p, knee_pu=0.5):
    hours = max(p.departure_s - t, 1) / 3600
    p_ref = p_c = min(max((p.soc_wanted - x.soc) * p.battery_kwh / hours / p.rating_kva, 0.0), 1.0)
    if x.v_m > knee_pu:
        p_ref = p_c + x.v_m * (1 - math.exp(-30 * (x.v_m - knee_pu) * (1 - p_c)))
    if x.v_m < 0.92:
        p_ref = p_c + (x.v_m + p_c) * (math.exp(-70 * (0.92 - x.v_m) * (1 - p_c)) - 1)
    p_ref = min(max(p_ref, -1.0), 1.0)
    return p_ref, -math.sqrt(1 - p_ref**2)


def test_the_smart_law_as_a_user_s_gives_the_reference(run):
    results = run(validation_case("fault_smart"), {"fleet.control": my_smart, "fleet.knee_pu": 0.94})
    assert_within(results, reference("fault_smart"), tolerances("fault_smart"))


def test_a_file_of_models_runs_again_from_another_folder(cli):
    for folder in ("first", "second"):
        cli("examples", "own_models", "--copy", folder)
        assert "Lowest" in cli("run", f"{folder}/own_models.toml", "--allow-code").title()


def test_the_tutorial_s_file_runs_only_when_allowed(cli, tmp_path):
    cli("examples", "own_models", "--copy", "mine")
    assert "--allow-code" in cli("run", "mine/own_models.toml", status=2)
    cli("run", "mine/own_models.toml", "--allow-code", "--set", "record.channels=*")
    assert not (tmp_path / "mine/__pycache__").exists()
    results = dynsim.open_results(tmp_path / "own_models.h5")
    for time_s in (0, 0.74):
        v_car, v_statcom = at(results, "ev14.v_m", time_s), at(results, "statcom.v_pu", time_s)
        assert at(results, "ev14.p_ref_kw", time_s) == pytest.approx(
            1.92 * np.tanh(25 * (v_car - 0.92)), abs=0.01
        )
        assert at(results, "statcom.q_kvar", time_s) == pytest.approx(
            -10 * v_statcom * min(10 - 10 * v_statcom, 1), abs=0.01
        )


def test_the_tutorial_shows_the_example_s_code():
    blocks = re.findall(
        r"```(?:python|toml)\n(.*?)```", (ROOT / "docs/how-to/own_models.md").read_text("utf-8"), re.DOTALL
    )
    files = (EXAMPLE / "my_models.py").read_text("utf-8") + (EXAMPLE / "own_models.toml").read_text("utf-8")
    assert len(blocks) >= 3 and [block for block in blocks if block not in files] == []


def test_an_edited_helper_is_compiled_again(run, tmp_path):
    case = stiff(charger(control=f"{tmp_path}/law.py:law"), duration=0)
    case.allow_code = True
    for share in (0.25, 0.5):
        (tmp_path / "law.py").write_text(
            f"def helper():\n    return {share}\ndef law(t, x, p):\n    return helper(), 0.0"
        )
        assert run(case)["ev.p_kw"] == pytest.approx(1.92 * share)


@pytest.mark.parametrize(
    ("body", "said"),
    [
        (
            "return x.v_mm, 0.0",
            r"law.py, line 2: Unknown attribute 'v_mm'. Did you mean 'v_m'.*The names are .*soc",
        ),
        (
            "return p.no_such_key, 0.0",
            r"law.py, line 2: Unknown attribute 'no_such_key'.*The names are .*soc_wanted",
        ),
        ("return p.battery, 0.0", r"law.py, line 2: p.battery is text"),
        ("return tanh(t), 0.0", r"law.py, line \d: .*Import it from dynsim.modelling"),
        ("return undefined(t), 0.0", r"law.py, line \d: .*'undefined'.*The names are law"),
        ("return float(open('f').read()), 0.0", r"law.py, line 2: .*open"),
        ("return 1.0", r"law.py, line 1"),
        ("return (1.0", r"law.py, line 2: SyntaxError"),
    ],
)
def test_what_cannot_be_compiled_is_explained(run, tmp_path, body, said):
    (tmp_path / "law.py").write_text(f"def law(t, x, p):\n    {body}\n")
    case = stiff(charger(control=f"{tmp_path}/law.py:law"))
    case.allow_code = True
    with pytest.raises(dynsim.InputError, match=said) as error:
        run(case)
    assert len(str(error.value).splitlines()) <= 4


def test_a_law_follows_every_function_and_constant_that_it_reaches(run):
    settings = ModuleType("settings")
    settings.inner = ModuleType("settings.inner")
    notebook = {"__name__": "__main__", "settings": settings}
    cells = [
        ("settings.inner.SHARE = 1.0\nGAIN = 0.5\ndef helper(): return 1.0", 0.96),
        ("GAIN = 0.25\nsettings.inner.SHARE = 0.8\ndef helper(): return 0.5 * settings.inner.SHARE", 0.192),
        ("settings.inner.SHARE = 0.4", 0.096),
    ]
    exec("def law(t, x, p): return GAIN * helper(), 0.0", notebook)
    for cell, kw in cells:
        exec(cell, notebook)
        case = stiff(charger(control=notebook["law"]), duration=0, channels="ev.p_kw")
        assert run(case)["ev.p_kw"] == pytest.approx(kw)
