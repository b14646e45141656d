"""Steady states against OpenDSS and published solutions."""

import csv
import json

import numpy as np
import pytest
from opendss_peer import compiled, opendss_answer, read_answer, settle, solve_closely
from samples import ROOT

import dynsim
from dynsim.simulation.powerflow import as_case

pytestmark = pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")

FEEDERS = [
    *(
        "ieee4_yy_bal",
        "ieee4_dy_bal",
        "ieee4_yd_bal",
        "ieee4_grdyd_bal",
        "ieee4_oyod_unbal",
        "ieee13",
        "ieee34",
    ),
    *("ieee123", "ieee8500_unbal", "european_lv", "nev", "brazil_alpe", "brazil_ulas628"),
]


def master(shared, name):
    index = json.loads((shared / "feeders/index.json").read_text("utf-8"))
    return shared / "feeders" / next(entry["master"] for entry in index if entry["name"] == name)


def phasors(flow):
    nodes = flow.nodes
    return nodes["v_volts"] * np.exp(1j * np.radians(nodes["angle_deg"]))


def worst_error_pu(flow, answer):
    network = flow._network
    theirs = np.array([answer.volts.get(name.lower(), 0) for name in flow.nodes["node"]])
    return (abs(phasors(flow) - theirs) / network.base_volts[network.node_bus]).max()


def by_name(table, column):
    return dict(zip(next(iter(table.values())), table[column], strict=True))


@pytest.mark.parametrize("name", FEEDERS)
def test_public_feeders_give_opendss_s_answer(shared, name):
    answer = opendss_answer(master(shared, name))
    frozen = dynsim.powerflow(master(shared, name), controls=False)
    assert worst_error_pu(frozen, answer) < 1e-6
    if np.isfinite(answer.losses_kw) and name != "nev":  # OpenDSS leaves out the losses in its pole earths
        assert frozen.losses_kva.real == pytest.approx(answer.losses_kw, rel=1e-4)
    assert frozen.supplied_kva.real == pytest.approx(
        frozen.losses_kva.real + frozen.devices["p_kw"].sum(), rel=1e-6
    )
    if answer.taps:
        taps = dynsim.powerflow(master(shared, name)).taps
        assert {name.partition(".")[2].lower(): tap for name, tap in taps.items()} == pytest.approx(
            answer.taps, abs=1
        )


@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee123", "ieee8500_unbal"])
def test_regulators_settle_from_neutral_as_opendss_s_do(shared, name, tmp_path, run):
    script = tmp_path / "neutral.dss"
    answer = opendss_answer(master(shared, name))
    lines = [f'redirect "{master(shared, name)}"', "set controlmode=off"]
    script.write_text("\n".join(lines + [f"regcontrol.{control}.tapnum=0" for control in answer.taps]))
    assert set(dynsim.powerflow(script).taps.values()) == {0}

    case = dynsim.Case(
        network=script, run={"duration": 0, "controls": True}, record={"channels": "regulator.*"}
    )
    results = run(case)
    for regulator in dynsim.powerflow(script)._network.regulators:
        tap, volts = (results[f"{regulator.name}.{signal}"][0] for signal in ("tap", "v_control_volts"))
        assert abs(volts - regulator.v_set_volts) <= regulator.band_volts / 2 or abs(tap) == 16
        assert abs(tap - answer.taps[regulator.name.partition(".")[2].lower()]) <= 1


@pytest.mark.parametrize("v_pu", [0.4, 0.6, 0.9, 1.0, 1.1])
def test_every_opendss_load_model_in_and_out_of_its_band(tmp_path, v_pu):
    lines = [f"new circuit.c basekv=0.4 pu={v_pu} bus1=s r1=0.001 x1=0.001 r0=0.001 x0=0.001"]
    for model in range(1, 9):
        lines += [f"new line.l{model} bus1=s bus2=b{model} r1=0.05 x1=0.05 r0=0.1 x0=0.1 length=1"]
        for k, terminal in enumerate(["phases=3", "phases=3 conn=delta", "phases=2", "phases=1 conn=delta"]):
            extra = "cvrwatts=0.7 cvrvars=2.5 zipv=[.2 .3 .5 .6 -.1 .5 .6]"
            lines += [
                f"new load.m{model}_{k} bus1=b{model} {terminal} kv=0.4 kw=4 kvar=2 model={model} {extra}"
            ]
    script = tmp_path / "loads.dss"
    script.write_text("\n".join([*lines, "set voltagebases=[0.4]", "calcv"]))
    assert worst_error_pu(dynsim.powerflow(script), opendss_answer(script)) < 1e-7


def test_branch_currents_are_opendss_s(shared):
    flow = dynsim.powerflow(master(shared, "ieee13"))
    ours = {name.lower(): i_a for name, i_a in by_name(flow.branches, "i_a").items()}
    loading = {name.lower(): percent for name, percent in by_name(flow.branches, "loading_percent").items()}
    with compiled(master(shared, "ieee13")) as engine:
        settle(engine)
        for line in engine.ActiveCircuit.Lines:
            i_a = engine.ActiveCircuit.ActiveCktElement.CurrentsMagAng[::2][: line.Phases].max()
            assert ours[f"line.{line.Name}"] == pytest.approx(i_a, abs=1e-4)
            assert np.isnan(loading[f"line.{line.Name}"])  # the script states no rating


@pytest.mark.parametrize(
    ("nodes", "between", "theirs"),
    [
        ("1", False, "phases=1 bus1=675.1"),
        ("2.3", False, "phases=2 bus1=675.2.3"),
        ("1.2.3", False, "phases=3 bus1=675"),
        ("1.3", True, "phases=1 bus1=675.1 bus2=675.3"),
        ("1.2.3", True, "phases=3 bus1=675.1.2.3 bus2=675.2.3.1"),
    ],
)
@pytest.mark.parametrize("r_ohm", [1e-4, 2.0])
def test_fault_currents_are_opendss_s(shared, run, nodes, between, theirs, r_ohm):
    fault = {"type": "fault", "at": 0.01, "bus": f"675.{nodes}", "r_ohm": r_ohm, "between_phases": between}
    case = dynsim.Case(network=master(shared, "ieee13"), run={"duration": 0.02}, events=[fault])
    results = run(case, {"record.channels": "692675.i?_a"})
    with compiled(master(shared, "ieee13")) as engine:
        settle(engine)
        engine.Text.Command = f"new fault.f {theirs} r={r_ohm}"
        solve_closely(engine)
        assert len(read_answer(engine).volts) == 41
        engine.ActiveCircuit.SetActiveElement("line.692675")
        expected = engine.ActiveCircuit.ActiveCktElement.CurrentsMagAng[:6:2]
    assert [results[f"line.692675.i{k}_a"][-1] for k in (1, 2, 3)] == pytest.approx(expected, rel=1e-5)


def test_ieee13_gives_its_published_solution(cli, tmp_path):
    said = cli("powerflow", "ieee13", "-o", "v.csv", "--branches", "b.csv", "--plot")
    with (tmp_path / "v.csv").open() as file:
        v_pu = {row["node"]: float(row["v_pu"]) for row in csv.DictReader(file)}
    published = {"675.1": 0.9835, "675.2": 1.0553, "675.3": 0.9758, "611.3": 0.9738, "652.1": 0.9825}
    assert {node: v_pu[node] for node in published} == pytest.approx(published, abs=0.001)
    assert (
        "Taps: " in said
        and (tmp_path / "v.png").exists()
        and "loss_kw" in (tmp_path / "b.csv").read_text("utf-8")
    )

    flow = dynsim.powerflow("ieee13")
    assert list(flow.taps.values()) == [10, 8, 11]
    assert (flow.losses_kva.real, flow.losses_kva.imag) == pytest.approx((111.06, 324.65), rel=0.01)
    assert by_name(flow.buses, "unbalance_percent")["675"] == pytest.approx(2.052, abs=0.02)


def test_the_33_bus_feeder_gives_its_published_losses():
    flow = dynsim.powerflow("baran_wu_33")
    assert flow.losses_kva.real == pytest.approx(202.68, abs=0.01)
    assert by_name(flow.nodes, "v_pu")["18.1"] == pytest.approx(0.9131, abs=1e-4)


def test_the_four_wire_feeder_gives_its_published_voltages():
    a, b = (
        by_name(dynsim.powerflow(name).nodes, "v_neutral_pu") for name in ("four_wire_5", "four_wire_5_b")
    )
    assert [a["3.3"], a["4.2"], a["5.1"]] == pytest.approx([1.018, 1.070, 1.036], abs=6e-4)
    published = [1.001, 1.003, 1.046, 0.985, 1.007, 1.069, 0.950, 0.994, 1.076, 0.938, 0.988, 1.077]
    assert [b[f"{bus}.{node}"] for bus in range(2, 6) for node in (1, 2, 3)] == pytest.approx(
        published, abs=6e-4
    )


def overloaded(**keys):
    case = as_case("baran_wu_33")
    case.devices = [{"type": "load", "name": "mill", "bus": "18", "kv": 12.66, "kw": 9000, **keys}]
    return case


def test_a_feeder_with_no_solution_names_its_weakest_nodes():
    with pytest.raises(dynsim.SimulationError, match=r"no operating point.*weakest nodes are 18\.\d"):
        dynsim.powerflow(overloaded(v_min_pu=0))
    with pytest.warns(dynsim.DynsimWarning, match=r"at 18\.\d.*cannot carry its load"):
        dynsim.powerflow(overloaded())


def test_a_case_is_solved_with_its_devices():
    flow = dynsim.powerflow(ROOT / "validation/fault_smart/case.toml")
    assert by_name(flow.nodes, "v_pu")["R4.1"] == pytest.approx(0.953435, abs=1e-6)


@pytest.mark.parametrize(
    "lines",
    [
        "new generator.g bus1=b kv=0.48 kw=40 kvar=10 model=2",
        "new reactor.l bus1=b bus2=c x=1 r=0\nnew reactor.c bus1=c bus2=d x=-1 r=0\n"
        "new load.l bus1=d kv=0.48 kw=30",
        "new transformer.t buses=[b d] conns=[delta delta] kvs=[.48 .48]\n"
        "new generator.g bus1=d kv=0.48 kw=40",
    ],
    ids=["negative impedance", "series resonance", "wye generator on a delta"],
)
def test_awkward_admittances(tmp_path, lines):
    script = tmp_path / "awkward.dss"
    start = "new circuit.c basekv=0.48 bus1=s\nnew line.l bus1=s bus2=b r1=0.1 x1=0.1 r0=0.1 x0=0.1"
    script.write_text(f"{start}\n{lines}\nset voltagebases=[0.48]\ncalcv")
    assert worst_error_pu(dynsim.powerflow(script), opendss_answer(script)) < 1e-6


def test_an_imported_pv_system_can_become_an_inverter(tmp_path):
    script = tmp_path / "pv.dss"
    script.write_text(
        "new circuit.c basekv=0.48 bus1=s\nnew line.l bus1=s bus2=b r1=0.1 x1=0.1 r0=0.1 x0=0.1\n"
        "new pvsystem.roof bus1=b kv=0.48 kva=60 pmpp=50 irradiance=0.8 pf=0.95\n"
        "new pvsystem.shed bus1=b.2 phases=1 kv=0.277 kva=5 pmpp=4\nset voltagebases=[0.48]\ncalcv"
    )
    case = as_case(script)
    case.fleets = [{"type": "pv_inverter", "replaces": "shed"}]
    assert worst_error_pu(dynsim.powerflow(case), opendss_answer(script)) < 1e-6
    flow = dynsim.powerflow(case.set("fleet.replaces", "pvsystem.*"))
    assert (flow.devices["p_kw"], flow.devices["q_kvar"]) == (
        pytest.approx([-40, -4]),
        pytest.approx([-13.147, 0], abs=1e-3),
    )


def test_exporting_an_unknown_table_suggests_one(tmp_path):
    with pytest.raises(dynsim.InputError, match=r"no table 'node'.*nodes"):
        dynsim.powerflow("split_phase_lv").export(tmp_path / "out.csv", "node")
