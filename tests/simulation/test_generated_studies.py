"""A slice of `benchmarks/hard_studies.py`, and the main job on public feeders."""

import numpy as np
import pytest
from generated_machine_studies import generated_machine_study
from generated_studies import generated_study
from invariants import Run, judge, power_balances, same_operations, same_when_resumed, within_limits

import dynsim


@pytest.mark.parametrize("seed", range(24))
def test_a_generated_study_keeps_the_invariants(seed):
    verdict = judge(generated_study(seed))
    assert verdict.wrong + verdict.failed == []


@pytest.mark.parametrize("seed", [1, 3, 5, 13, 15, 23, 28, 37])
def test_a_generated_study_of_protection_and_machines_keeps_the_invariants(seed):
    verdict = judge(generated_machine_study(seed))
    assert verdict.wrong + verdict.failed == []


def test_the_invariants_notice_a_late_operation_and_a_run_that_resumes_otherwise():
    study = generated_machine_study(11)
    run, late = Run(study), Run(study)
    late.trace.summary["protection"]["sequence"][-1]["time_s"] += 0.03
    late["shop.p_kw"][-1] *= 1.0001
    assert len(list(same_operations(run, late))) == 1
    assert list(same_when_resumed(late)) == ["resumed, shop.p_kw differs"]


def test_the_invariants_notice_a_wrong_current_and_a_wrong_power():
    study = generated_study(4)
    run = Run(study)
    run["ev.i_a"][:] *= 3
    run["ev.p_kw"][:] *= 1.05
    assert list(within_limits(study, run)) and list(power_balances(study, run))


@pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")
@pytest.mark.parametrize(
    ("master", "preset", "limit_a"),
    [
        ("european_lv/Master.dss", "level2_7kw", 45),
        ("ieee8500_unbal/Master-unbal.dss", "level2_7kw", 45),
        ("brazil_alpe/000_master.dss", "level2_4kw", 1.5 * 4000 / 220),
        ("brazil_ulas628/Master_ULAS628_DU.dss", "level2_4kw", 1.5 * 4000 / 220),
    ],
)
def test_a_car_at_every_customer_goes_through_an_unbalanced_fault(run, shared, master, preset, limit_a):
    case = dynsim.Case(network=shared / "feeders" / master, run={"duration": 2})
    case.record = {"every": "10 ms", "channels": ["ev*.i_a", "ev*.p_kw", "ev*.vdc_pu"]}
    fleet = {"type": "ev_charger", "name": "ev", "preset": preset, "control": "smart", "departure": "10:00"}
    case.fleets = [fleet | {"share": 1}]
    buses = dynsim.powerflow(case.network).buses["bus"]
    case.events = [
        {"type": "fault", "at": 0.1, "duration": 0.1, "bus": f"{buses[len(buses) // 8]}.1", "r_ohm": 0.01}
    ]
    results = run(case)

    i_a, p_kw, vdc_pu = (
        np.array([results[c] for c in results.select(f"*.{s}")]) for s in ("i_a", "p_kw", "vdc_pu")
    )
    assert 0.9 * limit_a < i_a.max() < 1.021 * limit_a and abs(vdc_pu - 1).max() < 0.2
    tripped = p_kw[:, -1] == 0
    assert tripped.sum() == results.summary["trips"]
    assert p_kw[:, 9] == pytest.approx(p_kw[:, 0], abs=0.01)
    if not tripped.any():
        assert p_kw[:, -1] == pytest.approx(p_kw[:, 0], abs=0.05)
