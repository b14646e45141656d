"""Feeders unlike the public ones, solved by dynsim and held against OpenDSS."""

import numpy as np
import pytest
from opendss_peer import opendss_answer

import dynsim
from dynsim.network.opendss import read_opendss

pytestmark = pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")

HEAD = """New Circuit.Test bus1=Head basekv=12.47 mvasc3=200 mvasc1=180
New Line.Main bus1=Head bus2=Mid length=4 units=km r1=0.2 x1=0.4 r0=0.6 x0=1.2
New Load.Town bus1=Mid kv=12.47 kw=1500 kvar=500
New Load.Farm bus1=Mid.1 phases=1 kv=7.2 kw=200
"""
SHOP = """New Transformer.T buses=[Mid Shop] conns=[delta wye] kvs=[12.47 0.48] kvas=[500 500] xhl=5 %imag=2
New Load.Shop bus1=Shop kv=0.48 kw=200
"""
HOUSE = """New Transformer.T phases=1 windings=3 buses=[Mid.2 House.1.0 House.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4 %imag=1
New Load.House bus1=House.1.2 phases=1 kv=0.24 kw=30
"""
OPEN_DELTA = """New Transformer.Sub buses=[Mid A] conns=[delta delta] kvs=[12.47 4.16] kvas=[2500 2500]
New Transformer.AB phases=1 buses=[A.1.2 B.1.2] conns=[delta delta] kvs=[4.16 4.16] kvas=[2000 2000] xhl=1
New Transformer.CB like=AB buses=[A.3.2 B.3.2]
New RegControl.AB transformer=AB winding=2 vreg=122 band=2 ptratio=34.67 ctprim=350 r=1.5 x=3
New RegControl.CB like=AB transformer=CB
New Line.Jumper phases=1 bus1=A.2 bus2=B.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0
New Line.Cable bus1=B bus2=C c1=80 c0=80
New Load.C bus1=C.3.1 phases=1 conn=delta kv=4.16 kw=600
"""
STEPPED = """New Capacitor.C bus1=Mid kv=12.47 numsteps=2 kvar=[200 200] conn=delta
New CapControl.C capacitor=C element=Line.Main type=kvar on=150 off=-325
"""


@pytest.fixture
def write(tmp_path):
    def write(script, bases="115 12.47 4.16 0.48 0.208"):
        master = tmp_path / "feeder" / "Master.dss"
        master.parent.mkdir()
        master.write_text(f"{HEAD}{script}\nSet voltagebases=[{bases}]\nCalcvoltagebases\n")
        return master

    return write


def warned(network, *parts):
    return any(all(part in warning for part in parts) for warning in network.warnings)


@pytest.mark.parametrize(
    "script",
    [
        OPEN_DELTA,
        STEPPED,
        SHOP.replace("[Mid Shop] conns=[delta wye]", "[Mid.1.2.3.4 Shop] conns=[wye delta]") + "~ conn=delta",
        "New Vsource.Second bus1=Far basekv=12.47 angle=-2\nNew Reactor.R bus1=Mid bus2=Far r=0.1 x=2",
        "New Load.Export bus1=Mid kv=12.47 kw=-800 pf=0.9\nNew Load.Idle bus1=Mid kv=12.47 kw=0",
    ],
    ids=["open delta", "stepped delta bank", "floating wye", "two sources", "negative and zero loads"],
)
def test_the_power_flow_is_that_of_opendss(write, script):
    master = write(script)
    nodes, answer = dynsim.powerflow(master).nodes, opendss_answer(master)
    volts = nodes["v_volts"] * np.exp(1j * np.radians(nodes["angle_deg"]))
    assert volts == pytest.approx([answer.volts[node.lower()] for node in nodes["node"]], rel=1e-6, abs=1e-3)


def test_a_delta_bank_with_several_steps_is_named(write):
    assert warned(read_opendss(write(STEPPED)), "more than its rated kvar", "capacitor.C")


@pytest.mark.parametrize(
    ("script", "target", "opening"),
    [
        (SHOP, "transformer.T", "Open Transformer.T 1"),
        (SHOP, "transformer.T", "Open Transformer.T 2"),
        (HOUSE, "transformer.T", "Open Transformer.T 1"),
        ("New Capacitor.C bus1=Mid kv=12.47 kvar=900\n", "capacitor.C", "Edit Capacitor.C states=[0]"),
        ("New Load.Mill bus1=Mid kv=12.47 kva=900 pf=-0.9\n", "load.Mill", "Open Load.Mill 1"),
    ],
    ids=["primary", "secondary", "centre tap", "capacitor", "load"],
)
def test_an_event_closes_what_the_script_leaves_open(write, run, script, target, opening):
    master = write(script)
    closed = opendss_answer(master)
    opened = opendss_answer(master, f"disable {target}" if target == "load.Mill" else opening)
    master.write_text(master.read_text("utf-8") + opening)
    events = [
        {"type": "connect", "at": 0.01, "target": target},
        {"type": "disconnect", "at": 0.02, "target": target},
    ]
    record = {"every": 0.01, "channels": ["*.v_volts"]}
    results = run(dynsim.Case(network=str(master), run={"duration": 0.02}, events=events, record=record))
    for node, volts in closed.volts.items():
        expected = np.abs([opened.volts[node], volts, opened.volts[node]])
        assert results[f"{node}.v_volts"] == pytest.approx(expected, rel=1e-6, abs=1e-3), node


def test_what_no_event_can_close_is_named(write):
    assert warned(read_opendss(write("Open Line.Main 2 3")), "does not close", "line.Main")


@pytest.mark.parametrize(
    ("script", "bases", "bus", "kv"),
    [
        ("Open Line.Main 2 1", "115 12.47 0.48", "Mid", 12.47),
        (SHOP, "12.47 4.16", "Shop", 0.48),
        ("New Load.Idle bus1=Nowhere kv=12.47 kw=0 kvar=0", "115 12.47 0.48", "Mid", 12.47),
    ],
    ids=["first phase open", "level not listed", "singular in OpenDSS"],
)
def test_a_base_far_from_the_rating_is_replaced(write, script, bases, bus, kv):
    network = read_opendss(write(script, bases))
    assert network.base_volts[network.buses.index(bus)] == pytest.approx(1000 * kv / 3**0.5)
    assert warned(network, "Voltage bases", bus)


def test_a_faulted_bus_keeps_its_base(write):
    master = write(SHOP, "12.47 0.46")
    master.write_text(master.read_text("utf-8") + "New Fault.F bus1=Shop phases=3")
    network = read_opendss(master)
    assert network.base_volts[network.buses.index("Shop")] == pytest.approx(460 / 3**0.5)
    assert not warned(network, "Voltage bases")


def test_a_base_that_the_voltage_bears_out_is_kept(write):
    overrated = SHOP.replace("[12.47 0.48]", "[115 4.16]") + "~ kw=5"
    network = read_opendss(write(overrated, "12.47 0.48"))
    assert network.base_volts[network.buses.index("Shop")] == pytest.approx(480 / 3**0.5)
