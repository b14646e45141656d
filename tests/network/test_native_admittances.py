"""Native elements against OpenDSS and the IEEE's published matrices."""

import numpy as np
import pytest
from dss import DSS
from hypothesis import given
from hypothesis import strategies as st
from native_samples import LINE, REGULATOR, SOURCE, TRANSFORMER, element, network, node_names

from dynsim.base.paths import bundled
from dynsim.network.native import read_native

ENGINE = DSS.NewContext()
ENGINE.AllowChangeDir = False

frequencies = st.sampled_from([50, 60])
connections = st.sampled_from(["wye", "delta"])


def between(low, high):
    return st.floats(low, high).map(lambda value: round(value, 5))


def by_nodes(parts):
    """Primitive admittances, each with its node names, summed into a matrix over the sorted names."""
    names = sorted({name for nodes, _ in parts for name in nodes if name})
    total = np.zeros((len(names) + 1,) * 2, complex)
    for nodes, admittance in parts:
        rows = [names.index(name) if name else -1 for name in nodes]
        np.add.at(total, np.ix_(rows, rows), admittance)
    return names, total[:-1, :-1]


def run_opendss(script, frequency_hz=60):
    ENGINE.Text.Commands(f"clear\nset defaultbasefrequency={frequency_hz}\n{script}")
    ENGINE.ActiveCircuit.Solution.BuildYMatrix(2, True)
    return ENGINE.ActiveCircuit


def primitive(circuit, name):
    circuit.SetActiveElement(name)
    found = circuit.ActiveCktElement
    buses = np.repeat([bus.split(".")[0] for bus in found.BusNames], found.NumConductors)
    nodes = [f"{bus}.{node}" if node else None for bus, node in zip(buses, found.NodeOrder, strict=True)]
    return nodes, np.array(found.Yprim).view(complex).reshape(len(nodes), -1).T


def assert_as_opendss(net, name, script, theirs=None, admittance=None, rtol=1e-9):
    """The entries, and the row sums too: shunts are far smaller than the series terms that hide them."""
    ours = element(net, name)
    admittance = ours.admittance if admittance is None else admittance
    names, found = by_nodes([(node_names(net, ours.nodes), admittance)])
    script = script if "circuit." in script else f"new circuit.test bus1=a\n{script}"
    their_names, expected = by_nodes([primitive(run_opendss(script, net.frequency_hz), theirs or name)])
    assert names == their_names
    largest = abs(expected).max()
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=rtol * largest * 1e-3)
    np.testing.assert_allclose(found.sum(1), expected.sum(1), rtol=max(rtol, 1e-4), atol=1e-11 * largest)


def triangle(rows):
    return "[" + " | ".join(" ".join(map(str, row)) for row in rows) + "]"


@st.composite
def matrices(draw, size, own, mutual):
    return [[draw(own if i == j else mutual) for j in range(i + 1)] for i in range(size)]


def coded_line(code, frequency_hz=60, length=None, **tables):
    line = {"name": "ab", "from_bus": "a", "to_bus": "b", "code": "k", **(length or {"length_mi": 1})}
    return network(frequency_hz=frequency_hz, line_code=[{"name": "k", **code}], line=[line], **tables)


# Admittances against OpenDSS


@given(st.data(), st.integers(1, 5), st.sampled_from(["km", "mi", "kft"]), between(10, 9000), frequencies)
def test_line_from_matrices(data, size, unit, length_ft, frequency_hz):
    r = data.draw(matrices(size, between(0.3, 2), between(0, 0.05)))
    x = data.draw(matrices(size, between(0.8, 2), between(0, 0.15)))
    c = data.draw(matrices(size, between(10, 400), between(-2, 0)))
    reduced = size > 1 and data.draw(st.booleans())
    code = {f"r_ohm_per_{unit}": r, f"x_ohm_per_{unit}": x, f"c_nf_per_{unit}": c}
    net = coded_line(code | {"kept_conductors": size - reduced}, frequency_hz, {"length_ft": length_ft})
    script = (
        f"new linecode.k nphases={size} units={unit} rmatrix={triangle(r)} xmatrix={triangle(x)} "
        f"cmatrix={triangle(c)} {f'neutral={size} kron=yes' * reduced}\n"
        f"new line.ab bus1=a bus2=b linecode=k length={length_ft} units=ft"
    )
    assert_as_opendss(net, "line.ab", script)


@given(st.lists(between(0.1, 3), min_size=6, max_size=6), st.integers(2, 3), frequencies)
def test_line_from_sequence_values(values, phases, frequency_hz):
    r1, x1, r0, x0, c1, c0 = values
    script = f"new line.ab bus1=a bus2=b phases={phases} {r1=} {x1=} {r0=} {x0=} c1={99 * c1} c0={99 * c0}"
    own = {"r_ohm": r1, "x_ohm": x1, "r0_ohm": r0, "x0_ohm": x0, "c_nf": 99 * c1, "c0_nf": 99 * c0}
    ends = {"name": "ab", "from_bus": "a", "to_bus": "b", "phases": phases}
    assert_as_opendss(network(frequency_hz=frequency_hz, line=[ends | own]), "line.ab", script)

    code = {"name": "k", **{f"{key}_per_km": value / 2 for key, value in own.items()}}
    coded = network(frequency_hz=frequency_hz, line_code=[code], line=[ends | {"code": "k", "length_km": 2}])
    assert_as_opendss(coded, "line.ab", script)


@given(st.data(), st.integers(1, 4), between(10, 1000), frequencies)
def test_overhead_line_from_geometry(data, size, rho, frequency_hz):
    r, diameter = data.draw(between(0.1, 2)), data.draw(between(5, 30))
    places = [(i + data.draw(between(0, 0.7)), data.draw(between(6, 12))) for i in range(size)]
    kept = data.draw(st.integers(1, size))
    wire = {"name": "w", "r_ohm_per_km": r, "diameter_mm": diameter, "gmr_mm": diameter / 3}
    geometry = [{"wire": "w", "x_m": x, "height_m": h} for x, h in places]
    code = {"geometry": geometry, "kept_conductors": kept, "earth_resistivity_ohm_metres": rho}
    script = (
        f"new wiredata.w rac={r} runits=km diam={diameter} gmrac={diameter / 3} radunits=mm gmrunits=mm\n"
        f"new linegeometry.g nconds={size} nphases={kept} "
        + " ".join(f"cond={i} wire=w {x=} {h=} units=m" for i, (x, h) in enumerate(places, 1))
        + f" reduce={'yes' if kept < size else 'no'}\n"
        f"new line.ab bus1=a bus2=b geometry=g length=1 units=mi {rho=} earthmodel=carson"
    )
    assert_as_opendss(coded_line(code, frequency_hz, wire=[wire]), "line.ab", script, rtol=1e-4)


@given(st.booleans(), st.integers(1, 3), st.integers(6, 20), between(3, 6), between(0.06, 0.5), frequencies)
def test_cable_from_geometry(taped, size, count, insulation, spacing, frequency_hz):
    over = 15 + 2 * insulation
    wires = [
        {"name": "core", "r_ohm_per_km": 0.25, "diameter_mm": 14, "gmr_mm": 5.2},
        {"name": "strand", "r_ohm_per_km": 9, "diameter_mm": 1.6, "gmr_mm": 0.63},
    ]
    cable = {"name": "c", "core": "core", "screen_diameter_mm": over + 4, "relative_permittivity": 2.5}
    cable |= {"insulation_diameter_mm": over, "insulation_thickness_mm": insulation}
    script = (
        f"new {'ts' if taped else 'cn'}data.c runits=km radunits=mm gmrunits=mm rac=0.25 diam=14 gmrac=5.2 "
        f"epsr=2.5 inslayer={insulation} diains={over} diacable={over + 4} "
    )
    if taped:
        cable |= {"tape_thickness_mm": 0.127, "tape_overlap_percent": 2 * count}
        script += f"diashield={over + 4} tapelayer=0.127 tapelap={2 * count}"
    else:
        cable |= {"strand": "strand", "strands": count}
        script += f"k={count} diastrand=1.6 gmrstrand=0.63 rstrand=9"
    script += f"\nnew linegeometry.g nconds={size} nphases={size} " + " ".join(
        f"cond={i + 1} {'ts' if taped else 'cn'}cable=c x={i * spacing} h=-1 units=m" for i in range(size)
    )
    script += "\nnew line.ab bus1=a bus2=b geometry=g length=1 units=mi earthmodel=carson"
    code = {"geometry": [{"wire": "c", "x_m": i * spacing, "height_m": -1} for i in range(size)]}
    assert_as_opendss(coded_line(code, frequency_hz, wire=wires, cable=[cable]), "line.ab", script, rtol=2e-4)


@given(st.data(), st.sampled_from([1, 3]), st.integers(2, 3), st.booleans(), st.sampled_from([0, 1, 500]))
def test_transformer(data, phases, count, leads, ppm):
    kva, loss, magnetising = (data.draw(between(*span)) for span in [(10, 5000), (0, 1), (0, 3)])
    x = [data.draw(between(4, 7)) for _ in range(1 if count == 2 else 3)]
    script = (
        f"new transformer.t {phases=} windings={count} xscarray={x} {ppm=} %noloadloss={loss} "
        f"%imag={magnetising} leadlag={'lead' if leads else 'lag'}"
    )
    windings = []
    for n, (bus, kv) in enumerate(
        zip("abc", data.draw(st.permutations([12.47, 4.16, 0.4]))[:count], strict=False)
    ):
        connection, r, tap = data.draw(connections), data.draw(between(0, 2)), data.draw(between(0.9, 1.1))
        bus += ".1.2.3" if phases == 3 else ".1.2" if connection == "delta" else ".1"
        bus += data.draw(st.sampled_from(["", ".4"])) if connection == "wye" else ""
        windings.append({"bus": bus, "kv": kv, "connection": connection, "r_percent": r, "tap_pu": tap})
        script += f" wdg={n + 1} bus={bus} {kv=} {kva=} conn={connection} %r={r} {tap=}"
    table = {"name": "t", "kva": kva, "x_percent": x, "windings": windings, "anti_float_ppm": ppm}
    table |= {"no_load_loss_percent": loss, "magnetising_percent": magnetising}
    table |= {"low_side": "leads" if leads else "lags"}
    assert_as_opendss(network(transformer=[table]), "transformer.t", script)


@given(st.integers(-16, 16), connections, st.integers(1, 2))
def test_regulated_transformer_at_a_tap(tap, connection, winding):
    windings = [{"bus": bus, "kv": 12.47, "connection": connection, "r_percent": 0.1} for bus in "ab"]
    net = network(
        transformer=[TRANSFORMER | {"windings": windings, "anti_float_ppm": 100}],
        regulator=[REGULATOR | {"winding": winding}],
    )
    script = (
        f"new transformer.t buses=[a b] kvs=[12.47 12.47] kvas=[500 500] conns=[{connection} {connection}] "
        f"%rs=[0.1 0.1] xhl=5 ppm=100 wdg={winding} tap={1 + 0.00625 * tap}"
    )
    assert_as_opendss(net, "transformer.t", script, admittance=net.regulators[0].admittance_at(tap))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"bus": "a"}, "bus1=a"),
        ({"bus": "a.2"}, "bus1=a.2 phases=1"),
        ({"bus": "a.1.3", "phases": 2}, "bus1=a.1.3 phases=2"),
        ({"bus": "a.1.3"}, "bus1=a.1 bus2=a.3 phases=1"),
        ({"bus": "a.1.2.3.4"}, "bus1=a bus2=a.4.4.4"),
        ({"bus": "a", "connection": "delta"}, "bus1=a conn=delta"),
        ({"bus": "a", "steps": 3, "steps_on": 2}, "bus1=a numsteps=3 states=[1 1 0]"),
    ],
)
@given(kv=between(0.2, 35), kvar=between(5, 2000))
def test_capacitor(ours, theirs, kv, kvar):
    net = network(capacitor=[{"name": "c", "kv": kv, "kvar": kvar, **ours}])
    assert_as_opendss(net, "capacitor.c", f"new capacitor.c {kv=} {kvar=} {theirs}")


@given(between(0.01, 50), between(0.01, 50))
def test_reactor_earthing_and_switch(r, x):
    net = network(
        reactor=[LINE | {"r_ohm": r, "x_ohm": x}],
        switch=[{"name": "s", "from_bus": "a.1.4", "to_bus": "c.2.4", "r_ohm": r, "closed": False}],
        earthing=[{"name": "e", "bus": "c.4", "r_ohm": r, "x_ohm": x}],
    )
    assert_as_opendss(net, "reactor.ab", f"new reactor.ab bus1=a bus2=b {r=} {x=}")
    assert_as_opendss(net, "earthing.e", f"new reactor.e phases=1 bus1=c.4 {r=} {x=}", "reactor.e")
    assert_as_opendss(net, "switch.s", f"new reactor.s phases=2 bus1=a.1.4 bus2=c.2.4 {r=} x=0", "reactor.s")
    assert not element(net, "switch.s").closed


@given(st.lists(between(0.1, 3), min_size=4, max_size=4), st.integers(2, 3), between(-180, 180))
def test_source(values, phases, angle):
    r1, x1, r0, x0 = values
    own = {"r_ohm": r1, "x_ohm": x1, "r0_ohm": r0, "x0_ohm": x0, "phases": phases}
    net = network(source=[SOURCE | own | {"angle_deg": angle, "v_pu": 1.03}])
    script = f"new circuit.test bus1=a basekv=12.47 pu=1.03 {phases=} {angle=} {r1=} {x1=} {r0=} {x0=}"
    assert_as_opendss(net, "source.grid", script, "vsource.source")
    ENGINE.ActiveCircuit.Solution.Solve()
    expected = np.array(ENGINE.ActiveCircuit.AllBusVolts).view(complex)
    np.testing.assert_allclose(net.sources[0].v_pu * net.sources[0].volts, expected, rtol=1e-8)


def test_source_from_short_circuit_power():
    net = network(source=[SOURCE | {"short_circuit_mva": 200, "x_over_r": 6}])
    script = "new circuit.test bus1=a basekv=12.47 mvasc3=200 mvasc1=200 x1r1=6 x0r0=6"
    assert_as_opendss(net, "source.grid", script, "vsource.source", rtol=1e-6)


def test_split_phase_feeder_is_its_opendss_twin():
    net = read_native(bundled("networks") / "split_phase_lv.toml")
    circuit = run_opendss((bundled("validation") / "split_phase.dss").read_text("utf-8"))
    theirs = [name for name in circuit.AllElementNames if not name.startswith("Load.")]
    assert {e.name.lower() for e in net.elements} == {n.lower().replace("vsource", "source") for n in theirs}
    names, found = by_nodes([(node_names(net, e.nodes), e.admittance) for e in net.elements])
    their_names, expected = by_nodes([primitive(circuit, name) for name in theirs])
    assert names == their_names
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)

    for bus, base_volts in zip(net.buses, net.base_volts, strict=True):
        circuit.SetActiveBus(bus)
        assert base_volts == pytest.approx(1e3 * circuit.ActiveBus.kVBase)
    ours = {
        keys["name"].lower(): (keys["bus"].lower(), keys["kv"], keys["kw"], keys["kvar"])
        for keys in (customer.keys for customer in net.customers)
    }
    assert len(ours) == circuit.Loads.Count
    for load in circuit.Loads:
        expected = (circuit.ActiveCktElement.BusNames[0], load.kV, load.kW, load.kvar)
        assert ours[f"load.{load.Name}"] == pytest.approx(expected)


# Geometry against the IEEE's published matrices

IEEE_WIRES = [
    {"name": "556", "r_ohm_per_mi": 0.1859, "gmr_ft": 0.0313, "diameter_in": 0.927},
    {"name": "4/0", "r_ohm_per_mi": 0.592, "gmr_ft": 0.00814, "diameter_in": 0.563},
    {"name": "250aa", "r_ohm_per_mi": 0.41, "gmr_ft": 0.0171, "diameter_in": 0.567},
    {"name": "14cu", "r_ohm_per_mi": 14.8722, "gmr_ft": 0.00208, "diameter_in": 0.0641},
    {"name": "1/0aa", "r_ohm_per_mi": 0.97, "gmr_ft": 0.0111, "diameter_in": 0.368},
    {"name": "1/0cu", "r_ohm_per_mi": 0.607, "gmr_ft": 0.01113, "diameter_in": 0.368},
]
IEEE_CABLES = [
    {"name": "cn", "core": "250aa", "insulation_diameter_in": 1.06, "screen_diameter_in": 1.29}
    | {"strand": "14cu", "strands": 13},
    {"name": "ts", "core": "1/0aa", "insulation_diameter_in": 0.82, "screen_diameter_in": 0.88}
    | {"tape_thickness_in": 0.005, "tape_overlap_percent": 50},
]


def ieee_line(places, kept):
    geometry = [{"wire": wire, "x_ft": x, "height_ft": height} for wire, x, height in places]
    net = coded_line({"geometry": geometry, "kept_conductors": kept}, wire=IEEE_WIRES, cable=IEEE_CABLES)
    return element(net, "line.ab")


def ohms_per_mile(line):
    size = len(line.nodes) // 2
    return np.linalg.inv(-line.admittance[:size, size:]) * 1.609344 / line.length_km


@pytest.mark.parametrize(
    ("line", "places", "kept"),
    [
        ("671_680", [("556", 2.5, 28), ("556", 0, 28), ("556", 7, 28), ("4/0", 4, 24)], 3),
        ("692_675", [("cn", 0, -4), ("cn", 0.5, -4), ("cn", 1, -4)], 3),
        ("684_652", [("ts", 0, -4), ("1/0cu", 1 / 12, -4)], 1),
    ],
)
def test_geometry_gives_the_published_ieee13_impedances(line, places, kept):
    published = element(read_native(bundled("networks") / "ieee13.toml"), f"line.{line}")
    np.testing.assert_allclose(ohms_per_mile(ieee_line(places, kept)), ohms_per_mile(published), atol=5e-4)


def test_a_kept_screen_earthed_at_both_ends_is_the_reduced_cable():
    kept, reduced = (ieee_line([("cn", 0, -4)], count) for count in (2, 1))
    np.testing.assert_allclose(kept.admittance[::2, ::2], reduced.admittance)
