"""Native network files: bases, loads, controls, extending, and mistakes."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from native_samples import (
    BANK,
    CONTROL,
    LINE,
    LOAD,
    REGULATOR,
    TRANSFORMER,
    WINDINGS,
    element,
    network,
    node_names,
)

from dynsim.base.errors import InputError
from dynsim.base.paths import bundled
from dynsim.network.circuit import EARTH
from dynsim.network.native import build_native, read_native


def test_bases_follow_the_feeding_winding_and_pass_through_a_regulator():
    def single(name, high, low, kv):
        return TRANSFORMER | {"name": name, "windings": [{"bus": high, "kv": 7.2}, {"bus": low, "kv": kv}]}

    units = [single("reg", "b.1", "r.1", 7.2), single("open", "r.1", "d.1.2", 4.16), TRANSFORMER]
    net = network(line=[LINE], transformer=units)
    kv = dict(zip(net.buses, net.base_volts * 3**0.5 / 1e3, strict=True))
    assert kv == pytest.approx({"a": 12.47, "b": 12.47, "r": 12.47, "d": 4.16, "c": 0.48})


def test_an_island_takes_a_stated_base_and_keeps_first_spellings():
    lines = [LINE | {"from_bus": "Main.1", "to_bus": "bay.1"}, LINE | {"name": "x", "from_bus": "BAY.1"}]
    net = network(source=[], line=lines, bus=[{"name": "main", "base_volts": 127, "x": 1, "y": 2}])
    assert (net.buses, list(net.base_volts)) == (["Main", "bay", "b"], [127] * 3)
    np.testing.assert_equal(net.coordinates, [[1, 2], [np.nan] * 2, [np.nan] * 2])


def test_a_stated_base_outranks_the_source():
    net = network(line=[LINE], bus=[{"name": "b", "base_kv": 12}])
    assert net.base_volts == pytest.approx([12e3 / 3**0.5] * 2)


@pytest.mark.parametrize(
    ("given_keys", "kw", "kvar"),
    [({"kva": 5, "power_factor": 0.8}, 4, 3), ({"kw": 4, "power_factor": -0.8}, 4, -3)],
)
def test_power_factor(given_keys, kw, kvar):
    net = network(load=[{"name": "n", "bus": "a", "kv": 12.47, "model": "current", **given_keys}])
    expected = {"name": "load.n", "bus": "a", "kv": 12.47, "model": "current", "kw": kw, "kvar": kvar}
    assert net.customers[0].keys == pytest.approx(expected)


def test_a_distributed_load_has_the_drop_and_loss_of_an_even_spread():
    line = LINE | {"from_bus": "a.1", "to_bus": "b.2", "r_ohm": 6, "x_ohm": 0}
    net = network(line=[line], load=[LOAD | {"bus": "a.1", "along": "AB", "kw": 1}])
    assert [customer.keys["bus"] for customer in net.customers] == ["ab_quarter.1", "b.2"]
    near, far = (customer.keys["kw"] for customer in net.customers)
    ohms = np.array([1 / element(net, name).admittance[0, 0] for name in ("line.ab", "line.ab_rest")])
    amperes = np.array([near + far, far])
    assert (ohms @ amperes, ohms @ amperes**2) == pytest.approx((6 / 2, 6 / 3))


def test_extending_replaces_entries_by_name_and_paths_start_at_their_own_file(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/day.toml").write_text(
        'extends = "ieee13"\nload = [{ name = "645", bus = "645.2", kv = 2.4, kw = 1, profile = "day.csv" }]'
    )
    (tmp_path / "frozen.toml").write_text('extends = "sub/day.toml"\ncontrols_on = false')
    original, net = read_native(bundled("networks") / "ieee13.toml"), read_native(tmp_path / "frozen.toml")
    assert original.controls_on and not net.controls_on
    assert [regulator.tap for regulator in net.regulators] == [10, 8, 11]
    assert len(net.customers) == len(original.customers)
    keys = next(customer.keys for customer in net.customers if customer.keys["name"] == "load.645")
    assert (keys["kw"], Path(keys["profile"])) == (1, tmp_path / "sub/day.csv")


def test_a_file_cannot_extend_itself(tmp_path):
    (tmp_path / "loop.toml").write_text('extends = "loop.toml"')
    with pytest.raises(InputError, match="makes a loop"):
        read_native(tmp_path / "loop.toml")


@pytest.mark.parametrize(("name", "kw", "kvar"), [("ieee13", 3466, 2102), ("baran_wu_33", 3715, 2300)])
def test_library_loads_add_up_to_the_published_totals(name, kw, kvar):
    loads = [customer.keys for customer in read_native(bundled("networks") / f"{name}.toml").customers]
    assert (sum(k["kw"] for k in loads), sum(k["kvar"] for k in loads)) == pytest.approx((kw, kvar))


def test_the_manuals_examples_build():
    manual = (Path(__file__).parents[2] / "docs/reference/networks.md").read_text(encoding="utf-8")
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    examples = [text for text in examples if "Master.dss" not in text]  # that feeder is the reader's own
    assert examples and all(build_native(tomllib.loads(text), "manual").elements for text in examples)


def test_what_a_regulator_measures():
    regulators = [REGULATOR | {"phase": 2, "remote_bus": "d"}]
    lines = [LINE, LINE | {"name": "cd", "from_bus": "c", "to_bus": "d"}]
    net = network(line=lines, transformer=[TRANSFORMER], regulator=regulators)
    (control,) = net.regulators
    assert node_names(net, control.element.nodes[control.measured[:1]].ravel()) == ["c.2", None]
    assert node_names(net, control.remote[0]) == ["d.2", None]


def test_a_controlled_bank_is_all_steps():
    bank = BANK | {"steps": 3, "steps_on": 2}
    table = {"name": "c", "capacitor": "bank", "on_kvar": 300, "off_kvar": -100, "element": "line.ab"}
    net = network(line=[LINE], capacitor=[bank], capacitor_control=[table | {"terminal": 2, "phase": "mean"}])
    (control,) = net.capacitor_controls
    fixed = element(network(line=[LINE], capacitor=[bank]), "capacitor.bank")
    np.testing.assert_allclose(control.admittance_at(control.steps_on), fixed.admittance)
    assert not control.admittance_at(0).any()
    assert (control.watches, control.on, control.off, control.monitored_terminal) == ("kvar", 300, -100, 1)
    assert control.measured == [(3, EARTH), (4, EARTH), (5, EARTH)]


# Mistakes

CODED = {"name": "ab", "from_bus": "a", "to_bus": "b", "code": "main", "length_m": 10}
CODE = {"name": "main", "r_ohm_per_km": [[1], [0, 1], [0, 0, 1]]}
WIRE = {"name": "w", "r_ohm_per_km": 1, "diameter_mm": 10}
PLACE = {"wire": "w", "x_m": 0, "height_m": 9}

MISTAKES = [
    ({"lines": []}, "unknown key 'lines'. Did you mean 'line'"),
    ({"format_version": 2, "novelty": 1}, "format_version = 2 needs a newer"),
    ({"format_version": "1"}, "Write format_version = 1"),
    ({"extends": "ieee_13"}, "Did you mean 'ieee13'"),
    ({"source": [], "line": [], "capacitor": [], "transformer": []}, "the network is empty"),
    ({"line": LINE}, "Head each with [[line]]"),
    ({"line": [{"from_bus": "a"}]}, "line number 1: the key 'name' is missing"),
    ({"line": [LINE, LINE | {"name": "AB"}]}, "line.AB: the name is used twice"),
    ({"line": [LINE | {"r_ohms": 1}]}, "line.ab: unknown key 'r_ohms'. Did you mean 'r_ohm'"),
    ({"line": [LINE | {"r_ohm": 0, "x_ohm": 0}]}, "line.ab: the impedance is zero"),
    ({"line": [LINE | {"r_ohm": -1}]}, "line.ab: the resistance is negative"),
    ({"line": [LINE | {"r_ohm": float("nan")}]}, "line.ab: r_ohm = nan: it should be a number"),
    ({"line": [LINE | {"r_ohm": [[1], [1, 1]], "x_ohm": 0}]}, "line.ab: the impedance matrix is singular"),
    ({"line": [LINE | {"r_ohm": [[1], [0, 1, 2]]}]}, "its rows hold [1, 3] numbers"),
    ({"line": [LINE | {"r_ohm": [[1, 0], [0.5, 1]]}]}, "should be symmetric"),
    ({"line": [LINE | {"r_ohm": [[1]], "x_ohm": [[1], [0, 1]]}]}, "r_ohm is 1 by 1, x_ohm is 2 by 2"),
    ({"line": [LINE | {"to_bus": "b.x"}]}, "line.ab: 'b.x' is not a terminal"),
    ({"line": [LINE | {"to_bus": "A"}]}, "line.ab: both ends are on 'a.1.2.3'"),
    ({"line": [CODED | {"to_bus": "b.1.2"}]}, "line.ab: 'b.1.2' names 2 nodes, for 3 conductors"),
    ({"line": [CODED | {"code": "mian"}]}, "line.ab: there is no line code 'mian'. Did you mean 'main'"),
    ({"line": [CODED | {"length_m": -3}]}, "line.ab: length_m = -3: it should be greater than 0"),
    ({"line": [CODED | {"length_ft": 3}]}, "line.ab: length_ft is given twice"),
    ({"line": [CODED | {"length_m": None}]}, "line.ab: a line with a code needs a length"),
    ({"line": [CODED | {"r_ohm": 3}]}, "line.ab: r_ohm cannot be given together with a code"),
    ({"line": [LINE, LINE | {"name": "x", "from_bus": "p", "to_bus": "q"}]}, "nothing joins 'p', 'q'"),
    ({"line_code": [CODE | {"kept_conductors": 4}]}, "line_code.main: kept_conductors = 4"),
    ({"line_code": [CODE | {"r0_ohm_per_km": 4}]}, "line_code.main: zero-sequence values go with plain"),
    (
        {"line_code": [{"name": "g", "geometry": [PLACE, PLACE]}]},
        "conductors 1 and 2 of the geometry overlap",
    ),
    ({"line_code": [{"name": "g", "geometry": [{"wire": "w"}]}]}, "line_code.g: conductor 1: the key 'x_m'"),
    ({"wire": [WIRE | {"gmr_mm": 6}]}, "wire.w: the geometric mean radius exceeds"),
    ({"load": [LOAD | {"bus": "bb.1"}]}, "load.home: no source, line or transformer is on the bus 'bb'. Did"),
    ({"load": [LOAD | {"bus": "b.1.4"}]}, "load.home: the bus 'b' has no node 4. Its nodes are 1, 2, 3"),
    ({"load": [LOAD | {"kva": 3}]}, "load.home: kva cannot be given without power_factor"),
    ({"load": [LOAD | {"along": "abb"}]}, "load.home: there is no line 'abb'. Did you mean 'ab'"),
    ({"load": [LOAD | {"along": "ab", "bus": "c.1"}]}, "should name nodes at one end of line.ab"),
    ({"bus": [{"name": "bb", "base_kv": 1}]}, "bus.bb: no source, line or transformer"),
    ({"earthing": [{"name": "e", "bus": "b", "r_ohm": 1}]}, "earthing.e: bus = 'b' should name the one node"),
    ({"earthing": [{"name": "e", "bus": "b.1"}]}, "earthing.e: the impedance is zero"),
    (
        {"capacitor": [BANK | {"connection": "detla"}]},
        "capacitor.bank: connection = 'detla' is not known. Did",
    ),
    ({"capacitor": [BANK | {"bus": "b.1.1"}]}, "puts both ends of a phase on the same node"),
    ({"transformer": [TRANSFORMER | {"x_percent": [1, 2]}]}, "transformer.t: x_percent needs one value"),
    ({"transformer": [TRANSFORMER | {"windings": [*WINDINGS, {"kV": 1}]}]}, "t: winding 3: unknown key 'kV'"),
    ({"regulator": [REGULATOR | {"transformer": "tt"}]}, "regulator.r: there is no transformer 'tt'. Did"),
    ({"regulator": [REGULATOR | {"tap": 17}]}, "regulator.r: tap = 17 is outside"),
    ({"regulator": [REGULATOR | {"compensator_r_volts": 3}]}, "a compensator needs ct_primary_a"),
    ({"regulator": [REGULATOR, REGULATOR | {"name": "s"}]}, "both control transformer.t"),
    ({"capacitor_control": [CONTROL | {"on_volts": 130}]}, "on_volts should be under off_volts"),
    ({"capacitor_control": [CONTROL | {"on_a": 130}]}, "give exactly one pair of settings"),
    ({"capacitor_control": [CONTROL | {"element": "line.ba"}]}, "Did you mean 'line.ab'"),
]


@pytest.mark.parametrize(("tables", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_named(tables, message):
    sound = {"line": [LINE], "line_code": [CODE], "wire": [WIRE], "transformer": [TRANSFORMER]}
    with pytest.raises(InputError, match=rf"^test\.toml: .*{re.escape(message)}"):
        network(**sound | {"capacitor": [BANK]} | tables)
