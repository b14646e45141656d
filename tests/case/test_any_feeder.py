"""Placing devices on feeders as they are published. The inputs are in tests/inputs/networks."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from opendss_peer import compiled

import dynsim
from dynsim.base.errors import InputError
from dynsim.case.scenario import resolve

INPUTS = Path(__file__).parents[1] / "inputs/networks"
IEEE_123 = "feeders/ieee123/123Bus/IEEE123Master.dss"


@pytest.fixture
def inputs(shared, tmp_path):
    """A copy that names the public feeders where they lie."""
    folder = Path(shutil.copytree(INPUTS, tmp_path / "networks"))
    for file in folder.glob("*/*.toml"):
        file.write_text(file.read_text("utf-8").replace("../../../", f"{shared.resolve().as_posix()}/"))
    return folder


def own_devices(case, type):
    """The terminals, by name."""
    case = case if isinstance(case, dynsim.Case) else dynsim.load_case(case)
    sets = (some for some in resolve(case).devices if some.type == type)
    return {name: bus for some in sets for name, bus in zip(some.names, some.buses, strict=True)}


def voltages(flow):
    return dict(zip(flow.nodes["node"], flow.nodes["v_pu"], strict=True))


def test_cars_go_behind_service_transformers_and_check_says_so(inputs, run, cli):
    said = cli("check", inputs / "lumped_loads/case.toml")
    assert "91 lumped loads count as 698 homes" in said  # 3,490 kW at 5 kW each
    assert "split-phase service transformers" in said and "140 ev_charger" in said
    results = run(inputs / "lumped_loads/case.toml")
    assert all(0.9 < results[f"ev{k}.v_pu"][0] < 1.05 < 10 * results[f"ev{k}.p_kw"][0] for k in range(1, 141))


@pytest.mark.parametrize("kind", ["split_phase", "four_wire"])
@pytest.mark.parametrize("feeder", ["ieee13", "ieee34", "ieee123"])
def test_services_barely_change_the_feeder_s_flow(shared, feeder, kind):
    index = json.loads((shared / "feeders/index.json").read_text("utf-8"))
    master = shared / "feeders" / next(entry["master"] for entry in index if entry["name"] == feeder)
    lumped = dynsim.Case(network=str(master), run={"duration": 1, "controls": False})
    served = lumped.copy()
    served.services = {"kind": kind, "all_homes": True}
    served.fleets = [{"type": "load", "kv": 0.235, "kw": 0, "count": 1}]
    before, after = (voltages(dynsim.powerflow(case)) for case in (lumped, served))
    assert len(after) > 3 * len(before)
    assert max(abs(after[node] - v_pu) for node, v_pu in before.items()) < 0.004


def test_an_edit_of_a_lumped_load_reaches_its_homes(shared, run):
    case = dynsim.Case(
        network=str(shared / IEEE_123),
        run={"duration": 1, "mode": "quasi_static"},
        record={"channels": ["source.*.p_kw"]},
        fleets=[{"type": "load", "name": "car", "kv": 0.24, "kw": 0, "share": 0.5}],
        events=[{"type": "disconnect", "at": 0.5, "target": "load.S*[abc]"}],
    )
    supplied_kw = abs(run(case)["source.source.p_kw"])
    assert supplied_kw[-1] == pytest.approx(105 + 210, rel=0.1)  # the loads S47 and S48


def test_an_extension_is_what_opendss_makes_of_the_same_transformer(inputs, shared):
    with (inputs / "extend_opendss/net.toml").open("a") as file:
        file.write('[[load]]\nname = "buses"\nbus = "depot"\nkv = 0.48\nkw = 600\nkvar = 0\n')
    case = dynsim.Case(
        network=str(inputs / "extend_opendss/net.toml"), run={"duration": 1, "controls": False}
    )
    flow = dynsim.powerflow(case)
    with compiled(shared / IEEE_123) as engine:
        for line in (
            "solve",
            "new transformer.depot buses=[67 depot] conns=[delta wye] kvs=[4.16 0.48] kvas=[2500 2500] "
            "xhl=5.75 %rs=[0.5 0.5]",
            "new load.buses bus1=depot kv=0.48 kw=600 kvar=0 vminpu=0.7",
            "set controlmode=off tolerance=1e-9",
            "solve",
        ):
            engine.Text.Command = line
        engine.ActiveCircuit.SetActiveBus("depot")
        theirs = np.asarray(engine.ActiveCircuit.ActiveBus.VMagAngle)[::2]
    ours = [flow.nodes["v_volts"][flow.nodes["node"].index(f"depot.{k}")] for k in (1, 2, 3)]
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def test_count_with_bus_makes_equal_devices(inputs, run):
    fleet = {"type": "ev_charger", "preset": "dc_fast_150kw", "kv": 0.48, "bus": "depot", "count": 4}
    case = dynsim.Case(
        network=str(inputs / "extend_opendss/net.toml"),
        run={"duration": 1, "mode": "quasi_static"},
        record={"channels": ["ev*.p_kw", "transformer.depot.p_kw"]},
        fleets=[fleet],
    )
    results = run(case)
    assert [results[f"ev{k}.p_kw"][0] for k in (1, 2, 3, 4)] == pytest.approx([150] * 4, rel=0.05)
    assert results["transformer.depot.p_kw"][0] == pytest.approx(4 * results["ev1.p_kw"][0], rel=0.01)


def test_pv_on_two_legs_is_one_inverter(run):
    assert own_devices(INPUTS / "two_leg_pv/case.toml", "pv_inverter") == {"pvsystem.roof": "home.1.2"}
    results = run(INPUTS / "two_leg_pv/case.toml", {"record.channels": ["pvsystem.roof.*"]})
    np.testing.assert_allclose(results["pvsystem.roof.p_kw"], -5, rtol=1e-3)
    np.testing.assert_allclose(results["pvsystem.roof.i_a"], 5000 / 240, rtol=0.01)


def test_a_charger_at_another_voltage_is_the_same_per_unit(run):
    case = dynsim.load_case(INPUTS / "other_voltage/case.toml")
    case.events = [{"type": "set", "at": 1, "target": "grid", "values": {"v_pu": 0.9}}]
    at_208 = run(case, {"device.d.resize": True})
    np.testing.assert_allclose(run(case)["d.p_kw"][[0, -1]], at_208["d.p_kw"][[0, -1]], rtol=0.01)
    case.devices[0]["kv"] = case.network["source"][0]["kv"] = 0.12
    for key in ("r_ohm", "x_ohm"):
        case.network["line"][0][key] *= (120 / 208) ** 2
    at_120 = run(case)
    for signal in ("v_pu", "p_kw", "q_kvar", "vdc_pu"):
        np.testing.assert_allclose(at_208[f"d.{signal}"], at_120[f"d.{signal}"], atol=1e-4)


def test_phases_of_277_volts_do_not_suit_inverters_of_240(run):
    terminals = own_devices(INPUTS / "wrong_voltage_level/case.toml", "pv_inverter")
    assert terminals and not [bus for bus in terminals.values() if bus.startswith("634.")]
    case = dynsim.load_case(INPUTS / "wrong_voltage_level/case.toml")
    case.fleets[0]["among"] = "634*"
    with pytest.raises(InputError, match=r"none of the 1 customers suits kv = 0.24.*0.277 kV to neutral"):
        run(case)


def test_a_terminal_without_a_return_path_does_not_suit(run):
    with pytest.raises(InputError, match="no return path"):
        run(INPUTS / "unearthed_delta/case.toml")
    case = dynsim.load_case(INPUTS / "unearthed_delta/case.toml")
    case.fleets[0] |= {"preset": "level2_7kw", "kv": 0.22}
    assert own_devices(case, "ev_charger")["ev1"] in ("h1.1.2", "h1.1.3", "h1.2.3")
    np.testing.assert_allclose(run(case)["ev1.p_kw"], 7.2, rtol=0.05)


def test_an_empty_fleet_is_warned_of():
    with pytest.warns(dynsim.DynsimWarning, match="places no device. Give a count"):
        assert own_devices(INPUTS / "empty_fleet/case.toml", "ev_charger") == {}


def test_a_motor_is_placed_on_three_phases():
    assert own_devices(INPUTS / "motor_by_rule/case.toml", "induction_motor") == {"m1": "634.1.2.3"}


def test_a_bus_that_looks_like_a_number_is_a_name(inputs, cli):
    assert "97.1: fault" in cli("check", inputs / "numeric_bus/case.toml", "--set", "event.1.bus=97.1")


@pytest.mark.parametrize("pu, drp, drc", [(0.98, 0, 0), (0.96, 100, 0), (0.94, 0, 100), (1.055, 100, 0)])
def test_ansi_bands_above_600_volts(run, pu, drp, drc):
    case = dynsim.load_case(INPUTS / "medium_voltage_band/case.toml")
    case.edits = [{"target": "source.source", "values": {"v_pu": pu}}]
    customers = run(case).summary["compliance"]["customers"]
    assert (customers["drp_percent"], customers["drc_percent"]) == (drp, drc)
