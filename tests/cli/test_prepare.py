import warnings

import pytest

from dynsim.case.scenario import resolve
from dynsim.devices import METERS, NETWORK_TYPES, PARTS, TYPES
from dynsim.simulation.stepping.layout import description_of
from dynsim.studies.jobs.preparation import built_in_cases


def test_the_built_in_cases_have_every_model_and_law(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        batches = [b for case in built_in_cases(tmp_path) for b in description_of(resolve(case)).batches]
    models = {base for batch in batches for base in batch.keys._declared.__mro__}
    assert [name for name, model in (TYPES | NETWORK_TYPES | PARTS).items() if model not in models] == []
    assert [name for name, meter in METERS.items() if not any(b.equations is meter for b in batches)] == []
    laws = {batch.keys.control for batch in batches if batch.type == "ev_charger"}
    assert laws == set(TYPES["ev_charger"].laws)


def test_a_prepared_case_compiles_nothing(cli):
    assert "ready" in cli("prepare", "fault_smart", "load_step_smart", "--workers", 2)
    assert "Compiling" not in cli("run", "fault_smart", "--set", 'record.channels=["ev*.*"]')


@pytest.mark.parametrize(
    ("cache", "case", "cause"), [("file", "fault_smart", "DYNSIM_CACHE"), ("c", "absent", "absent")]
)
def test_preparing_in_vain_is_refused(cli, tmp_path, monkeypatch, cache, case, cause):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DYNSIM_CACHE", str(tmp_path / cache))
    assert cause in cli("prepare", case, status=2)
