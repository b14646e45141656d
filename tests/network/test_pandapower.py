"""pandapower's networks, against its own balanced and three-phase power flows."""

import json

import numpy as np
import pandapower as pp
import pandapower.networks as published
import pytest

import dynsim

pytestmark = pytest.mark.filterwarnings("ignore")
TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))


def with_zero_sequence(net):
    """What pandapower's three-phase flow needs, and CIGRE's networks lack."""
    net.ext_grid[["x0x_max", "r0x0_max"]] = 1.3, 0.2
    for column, times in (("r{}_ohm_per_km", 2.5), ("x{}_ohm_per_km", 3.5), ("c{}_nf_per_km", 0.6)):
        net.line[column.format(0)] = times * net.line[column.format("")]
    net.trafo["vk0_percent"], net.trafo["vkr0_percent"] = 0.9 * net.trafo.vk_percent, net.trafo.vkr_percent
    net.trafo[["vector_group", "mag0_percent", "mag0_rx", "si0_hv_partial"]] = "Dyn", 300.0, 0.2, 0.7
    net.sgen["type"] = "wye"  # its three-phase flow leaves out any other
    return net


def unbalanced(net):
    random = np.random.default_rng(0)
    for bus, mw in zip(net.load.bus, net.load.p_mw, strict=True):
        powers = random.uniform(0, 0.15 * min(mw, 1), 6)
        pp.create_asymmetric_load(net, bus, *powers, type=random.choice(["wye", "delta"]), scaling=0.9)
    pp.create_asymmetric_sgen(net, bus, p_b_mw=0.3 * mw)
    return with_zero_sequence(net)


def error_pu(net, three_phase, subject=None):
    """The greatest, among the phasors of all live buses."""
    flow = dynsim.powerflow(net if subject is None else subject)
    ours = (flow.nodes["v_pu"] * np.exp(1j * np.radians(flow.nodes["angle_deg"]))).reshape(-1, 3)
    if three_phase:
        pp.runpp_3ph(net, numba=False, max_iteration=100, tolerance_mva=1e-9)
        at = net.res_bus_3ph.loc[net.bus.index]
        theirs = np.transpose(
            [at[f"vm_{k}_pu"] * np.exp(1j * np.radians(at[f"va_{k}_degree"])) for k in "abc"]
        )
    else:
        pp.runpp(net, numba=False, max_iteration=50, tolerance_mva=1e-9)
        at = net.res_bus.loc[net.bus.index]
        theirs = np.outer(at.vm_pu * np.exp(1j * np.radians(at.va_degree)), TURNS)
    return abs(ours[: len(theirs)] - np.nan_to_num(theirs)).max()


def small(**transformer):
    net = pp.create_empty_network()
    high, low, end = (
        pp.create_bus(net, kv, name) for kv, name in ((20, "mv"), (0.4, "lv"), (0.4, "end 1.a"))
    )
    pp.create_ext_grid(net, high, 1.02, 10, s_sc_max_mva=50, rx_max=0.3)
    pp.create_transformer_from_parameters(net, high, low, 0.4, 20.5, 0.41, 1.2, 5, 2, 1.5, 150)
    pp.create_line(net, low, end, 0.2, "NAYY 4x150 SE", parallel=2)
    pp.create_load(net, end, 0.12, 0.03, name="street")
    with_zero_sequence(net)
    for column, value in transformer.items():
        net.trafo[column] = value
    return net


@pytest.mark.parametrize(
    "make",
    [
        published.create_cigre_network_lv,
        lambda: published.create_cigre_network_mv("all"),
        published.mv_oberrhein,
        published.create_kerber_dorfnetz,
        published.case33bw,
        published.example_simple,
    ],
)
def test_published_networks_give_the_balanced_flow(make, tmp_path):
    pp.to_json(net := make(), str(tmp_path / "net.json"))
    assert error_pu(net, False, tmp_path / "net.json") < 1e-5


@pytest.mark.parametrize(
    "make",
    [
        lambda: unbalanced(published.create_cigre_network_lv()),
        lambda: unbalanced(published.create_cigre_network_mv("pv_wind")),
        lambda: published.ieee_european_lv_asymmetric("on_peak_566"),
        lambda: published.ieee_european_lv_asymmetric("off_peak_1440"),
    ],
)
def test_published_networks_give_the_three_phase_flow(make):
    assert error_pu(make(), True) < 1e-5


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize(
    "group, shift", [("Dyn", 150), ("Dyn", 330), ("YNyn", 0), ("YNyn", 180), ("Yzn", 150)]
)
def test_vector_groups_and_taps(group, shift, side):
    tap = {
        "tap_side": side,
        "tap_pos": 2,
        "tap_neutral": -1,
        "tap_step_percent": 1.5,
        "tap_changer_type": "Ratio",
    }
    net = small(vector_group=group, shift_degree=shift, parallel=2, pfe_kw=0.0, i0_percent=0.0, **tap)
    pp.create_asymmetric_load(net, 2, p_a_mw=0.04, q_c_mvar=0.01)
    assert error_pu(net, True) < 1e-5


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize(
    "kind, percent, degrees", [("Ratio", 2, 40), ("Ideal", 2, 0), ("Ideal", 0, 3), (None, 2, 0)]
)
def test_tap_changers_of_each_kind(kind, percent, degrees, side):
    steps = {"tap_step_percent": percent, "tap_step_degree": degrees}
    assert (
        error_pu(small(tap_side=side, tap_pos=-2, tap_neutral=0, tap_changer_type=kind, **steps), False)
        < 1e-5
    )


@pytest.mark.parametrize("side, at_star_point", [("hv", False), ("mv", False), ("lv", True)])
def test_every_other_element(side, at_star_point):
    net = published.example_multivoltage()
    net.xward["in_service"] = False
    net.trafo3w[["tap_side", "tap_pos", "tap_at_star_point", "tap_step_degree"]] = side, 2, at_star_point, 0.0
    net.line.loc[net.line.index[-1], "in_service"] = False
    bus = net.load.bus.iloc[6]
    pp.create_ward(net, bus, 0.1, 0.05, 0.2, -0.1)
    pp.create_motor(net, bus, 0.2, 0.85, 92, loading_percent=70)
    pp.create_storage(net, bus, -0.1, 1)
    assert error_pu(net, False) < 1e-5


def test_voltage_dependent_loads_a_switch_s_impedance_and_a_bus_out_of_service():
    net = small()
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 40.0, 70.0
    beyond, dead = pp.create_buses(net, 2, 0.4, in_service=[True, False])
    pp.create_switch(net, 2, beyond, "b", z_ohm=0.05)
    pp.create_line(net, beyond, dead, 0.1, "NAYY 4x50 SE")
    pp.create_loads(net, [beyond, dead], 0.03)
    assert error_pu(net, False) < 1e-5


def test_the_grid_s_impedance_decides_a_fault_s_current(run):
    net = small()
    fault = {"type": "fault", "at": 0.01, "bus": "mv.1.2.3", "r_ohm": 1e-4}
    results = run(
        dynsim.Case(
            network=net, run={"duration": 0.02}, events=[fault], record={"channels": ["source.0.i_a"]}
        )
    )
    assert results["source.0.i_a"][-1] == pytest.approx(1.02 * 50e3 / 1.1 / (3**0.5 * 20), rel=3e-3)


@pytest.mark.parametrize(
    "make, bus",
    [
        (published.create_cigre_network_lv, "Bus R9"),
        (published.create_cigre_network_mv, "Bus 5"),
        (published.ieee_european_lv_asymmetric, "280"),
    ],
)
def test_chargers_ride_through_a_fault(run, make, bus, tmp_path):
    pp.to_json(make(), str(tmp_path / "net.json"))
    case = dynsim.Case(
        network=str(tmp_path / "net.json"),
        run={"duration": 1.5},
        fleets=[{"type": "ev_charger", "preset": "level2_7kw", "count": 5}],
        events=[{"type": "fault", "at": 0.1, "duration": 0.06, "bus": f"{bus}.1.2.3", "r_ohm": 0.3}],
        record={"channels": ["ev*.p_kw", f"{bus}.1.v_pu"]},
    )
    results = run(case)
    assert results[f"{bus}.1.v_pu"].min() < 0.9 * results[f"{bus}.1.v_pu"][0]
    for number in range(1, 6):
        p_kw = results[f"ev{number}.p_kw"]
        assert p_kw[0] > 6 and p_kw[-1] == pytest.approx(p_kw[0], rel=0.01)


def test_an_open_switch_closes_and_an_inverter_replaces_pv(run):
    net = published.create_cigre_network_mv("pv_wind")
    case = dynsim.Case(
        network=net,
        run={"duration": 0.5},
        fleets=[{"type": "pv_inverter", "replaces": "pvsystem.*"}],
        events=[{"type": "connect", "at": 0.1, "target": "switch.S1"}],
        record={"channels": ["Bus 8.1.v_pu", "pvsystem.PV 10.p_kw"]},
    )
    results = run(case)
    assert results["pvsystem.PV 10.p_kw"][0] == pytest.approx(-40, rel=0.02)
    for closed, sample in ((False, 0), (True, -1)):
        net.switch.loc[net.switch.name == "S1", "closed"] = closed
        pp.runpp(net, numba=False)
        assert results["Bus 8.1.v_pu"][sample] == pytest.approx(net.res_bus.vm_pu[8], abs=2e-4)


def test_assumed_data_is_said_and_a_file_can_be_extended(cli, tmp_path):
    pp.to_json(published.create_cigre_network_lv(), str(tmp_path / "net.json"))
    (tmp_path / "more.toml").write_text(
        'extends = "net.json"\n[[line]]\nname = "new"\nfrom_bus = "Bus R9"\nto_bus = "depot"\nr_ohm = 0.01'
    )
    said = " ".join(cli("powerflow", "more.toml").split())
    assert "Nodes: 135" in said and "4 times the positive" in said and "taken as Dyn" in said


@pytest.mark.parametrize(
    "spoil, message",
    [
        (
            lambda net: pp.create_xward(net, 2, 0, 0, 0, 0, 1, 1, 1, name="x"),
            r"xward 0 \(x\): .*replace_xward",
        ),
        (
            lambda net: net.trafo.replace({"Dyn": "Dx"}, inplace=True),
            "trafo 0: vector_group = 'Dx' is unknown",
        ),
        (lambda net: net.bus.drop(2, inplace=True), "line 0: to_bus = 2, but net.bus has no such row"),
        (lambda net: net.line.replace({0.2: np.nan}, inplace=True), "line 0: length_km is empty"),
        (lambda net: net.ext_grid.drop(0, inplace=True), "no ext_grid is in service"),
    ],
)
def test_what_cannot_be_imported_is_named_with_its_mend(spoil, message):
    spoil(net := small())
    with pytest.raises(dynsim.InputError, match=message):
        dynsim.powerflow(net)


@pytest.mark.parametrize(
    "text, message",
    [
        ("{\n[", "line 2: this is not JSON"),
        ("[1]", "holds no pandapower net"),
        (json.dumps({"bus": 3}), "'bus' cannot be read"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(dynsim.InputError, match=message):
        dynsim.powerflow(tmp_path / "net.json")
