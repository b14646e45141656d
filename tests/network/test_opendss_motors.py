"""Dynamic motors in place of OpenDSS's IndMach012. Expected values are OpenDSS's own."""

import numpy as np
import pytest
from opendss_peer import compiled, solve_closely

import dynsim

SCRIPT = """New Circuit.Test bus1=Head basekv=12.47
New Line.Main bus1=Head bus2=Mid length=5 units=km r1=0.3 x1=0.6 r0=0.7 x0=1.9
New Load.Lopsided bus1=Mid.1 phases=1 kv=7.2 kw=900
New IndMach012.Pump bus1=Mid kv=12.47 kw=200 kva=250 h=2
New IndMach012.Turbine bus1=Mid kv=12.47 kw=-300 kva=400 purr=0.012 puxm=3 conn=wye
Set voltagebases=[12.47]
Calcvoltagebases
"""

pytestmark = pytest.mark.filterwarnings("ignore:.*unless a fleet")


@pytest.fixture
def case(tmp_path):
    (tmp_path / "Master.dss").write_text(SCRIPT)
    fleet = {"type": "induction_motor", "replaces": "indmach012.*"}
    record = {"channels": ["indmach012.*"]}
    return dynsim.Case(
        network=str(tmp_path / "Master.dss"), run={"duration": 1}, record=record, fleets=[fleet]
    )


def test_motors_and_generators_keep_their_slips_and_unbalanced_currents(run, case, tmp_path):
    results = run(case)
    assert len(results.select("*.p_kw")) == 2  # the frozen loads are gone
    with compiled(tmp_path / "Master.dss") as engine:
        solve_closely(engine)
        for name in ("indmach012.Pump", "indmach012.Turbine"):
            engine.ActiveCircuit.SetActiveElement(name)
            element = engine.ActiveCircuit.ActiveCktElement
            amperes = abs(np.asarray(element.Currents).view(complex))[:3]
            assert np.ptp(amperes) > 0.05 * amperes.max()
            assert [results[f"{name}.i{k}_a"][-1] for k in (1, 2, 3)] == pytest.approx(amperes, rel=1e-4)
            slip = float(element.Properties("slip").Val)
            assert 1 - results[f"{name}.speed_pu"] == pytest.approx(slip, rel=1e-4)


def test_its_inertia_constant_sets_how_fast_it_slows(run, case):
    case.events = [{"type": "disconnect", "at": 0.5, "target": "indmach012.Pump"}]
    speed = run(case)["indmach012.Pump.speed_pu"]
    assert speed[0] - speed[-1] == pytest.approx(0.5 * (200 / 250) / (2 * 2), rel=0.01)
