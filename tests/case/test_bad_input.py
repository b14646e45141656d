"""Each mistake is named with its place, and the nearest right thing is offered."""

import shutil

import pytest
from samples import VALIDATION

import dynsim


@pytest.fixture
def edited(tmp_path):
    def edited(old, new, file="case.toml"):
        shutil.copytree(VALIDATION / "load_step_smart", tmp_path, dirs_exist_ok=True)
        text = (tmp_path / file).read_text("utf-8")
        assert old in text
        (tmp_path / file).write_text(text.replace(old, new, 1))
        return tmp_path / "case.toml"

    return edited


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("duration =", "durration =", ["[run]", "'durration'", "'duration'"]),
        ("[record]", "[records]", ["'records'", "'record'"]),
        ("soc_target", "soc_traget", ["[[fleet]] 1", "'soc_traget'", "'soc_target'"]),
        ("table =", "tabel =", ["[[fleet]] 1", "'tabel'", "'table'"]),
        ('"split_phase_lv"', '"split_phase"', ["'split_phase'", "'split_phase_lv'"]),
        ('"level1"', '"levle1"', ["'levle1'", "'level1'"]),
        ('"ev_charger"', '"evcharger"', ["'evcharger'", "'ev_charger'"]),
        ('"smart"', '"smrat"', ["control", "'smrat'", "'smart'"]),
        ('"dynamic"', '"dinamic"', ["'dinamic'", "'dynamic'"]),
        ('"1 ms"', '"1 parsec"', ["step", "'1 parsec'"]),
        ('"1 ms"', "-0.001", ["step", "negative"]),
        ('"11:00"', '"11:75"', ["departure", "'11:75'"]),
        ("= 0.9", "= 90", ["soc_target = 90", "1"]),
        ("= 0.9", "= true", ["soc_target = true", "number"]),
        ("kw = 6000", "kw = nan", ["[[device]] 1", "kw", "finite"]),
        ("kw = 6000\n", "", ["'kw' is missing"]),
        ("N1.1.2.3", "N11.1.2.3", ["block", "'N11'", "'N1'"]),
        ("N1.1.2.3", "N1.1.2.5", ["N1.5", "N1.3"]),
        ("N1.1.2.3", "N1.1.1.3", ["twice"]),
        ("kw = 6000", "kw = 6000000", ["block", "not W"]),
        ("soc_target", "rating_kva = 1920\nsoc_target", ["ev5", "not W"]),
        ("duration = 4.0", 'duration = "9 year"', ["steps", "limit"]),
        ("kv = 12.47", "kv = 12470", ["kv = 12470", "12.5 kV"]),
        ('name = "block"', 'name = "EV7"', ["duplicate", "line 4"]),
        ('"connect"', '"conect"', ["[[event]] 1", "'conect'", "'connect'"]),
        ('target = "block"', 'target = "blok"', ["[[event]] 1", "'blok'", "'block'"]),
        ('"connect"', '"set"\nvalues = { kws = 1 }', ["[[event]] 1", "'kws'", "'kw'"]),
        ('"connect"', '"set"\nvalues = { bus = "R1" }', ["'bus' cannot be set"]),
        ("ev*.p_kw", "ev*.p_kv", ["[record]", "'ev*.p_kv'", "'ev*.p_kw'"]),
        ("ev*.p_kw", "ew5.p_kw", ["'ew5'", "'ev5'"]),
        ("[[event]]", '[[stop]]\nchannel = "R4.1.vpu"\nbelow = 1\n[[event]]', ["[[stop]] 1", "'R4.1.v_pu'"]),
        ("[[event]]", '[[stop]]\nchannel = "R4.1.v_pu"\n[[event]]', ["'below' or 'above'"]),
        ("[[fleet]]", "[fleet]", ["[[fleet]]"]),
        ("[run]", "[run", ["TOML", "line 4"]),
    ],
)
def test_in_the_case(edited, tmp_path, old, new, said):
    with pytest.raises(dynsim.InputError) as error:
        dynsim.run(edited(old, new), tmp_path / "out.h5")
    assert [part for part in (str(tmp_path), *said) if part not in str(error.value)] == [], error.value
    assert not (tmp_path / "out.h5").exists()


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("R7.1,0.8", "R7.1,80", ["line 4", "soc = 80"]),
        ("R7.1,0.8", "R7.1,full", ["line 4", "soc = 'full'"]),
        ("R7.1", "R77.1", ["line 4", "'R77'", "'R7'"]),
        ("R7.1", "R7", ["line 4", "'R7.1'"]),
        ("R7.1", "N1.1", ["line 4", "kv = 0.12", "7.2 kV"]),
        ("ev7,", "ev6,", ["line 4", "duplicate", "line 3"]),
        ("ev7,", ",", ["line 4", "'name' is missing"]),
        (",soc", ",sock", ["'sock'", "'soc'"]),
        ("R7.1,0.8", "R7.1,0,8", ["line 4", "4 cells"]),
    ],
)
def test_in_a_table(edited, tmp_path, old, new, said):
    with pytest.raises(dynsim.InputError) as error:
        dynsim.run(edited(old, new, "ten_chargers.csv"), tmp_path / "out.h5")
    assert [part for part in ("ten_chargers.csv", *said) if part not in str(error.value)] == [], error.value


def test_a_row_overrides_the_fleet_which_overrides_the_preset(run):
    rows = [{"name": "a", "bus": "R5.1"}, {"name": "b", "bus": "R6.1", "rating_kva": 1.0}]
    case = dynsim.Case(network="split_phase_lv", run={"duration": 0})
    case.fleets = [{"type": "ev_charger", "preset": "level1", "rating_kva": 1.5, "table": rows}]
    case.devices = [{"type": "ev_charger", "preset": "level1", "name": "c", "bus": "R7.1"}]
    results = run(case)
    assert [results[f"{name}.p_kw"][0] for name in "abc"] == pytest.approx([1.5, 1.0, 1.92])


def test_an_event_after_the_end_is_warned_of(run):
    with pytest.warns(dynsim.DynsimWarning, match=r"\[\[event\]\] 1: never happens"):
        run("fault_smart", {"run.duration": 0.5})


def test_an_opendss_script_beyond_the_size_limit_is_refused(tmp_path):
    (tmp_path / "master.dss").write_text("new circuit.a\nredirect huge.dss\n")
    with (tmp_path / "huge.dss").open("wb") as huge:
        huge.truncate(300 << 20)
    with pytest.raises(dynsim.InputError, match=r"huge\.dss.*beyond the limit"):
        dynsim.powerflow(tmp_path / "master.dss")
