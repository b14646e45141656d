"""Importing OpenDSS scripts. Expected values are OpenDSS's own, or are written in the scripts."""

import json
import subprocess
import sys

import numpy as np
import pytest
from opendss_peer import (
    compiled,
    opendss_answer,
    plain_power_flow,
    profile_value,
    read_answer,
    settle,
    solve_closely,
    worst_error_pu,
)

import dynsim
from dynsim.base.errors import InputError
from dynsim.network.circuit import EARTH
from dynsim.network.opendss import read_opendss

FEEDERS = [
    *("ieee4_yy_bal", "ieee4_dy_bal", "ieee4_yd_bal", "ieee4_grdyd_bal", "ieee4_oyod_unbal", "ieee13"),
    *("ieee34", "ieee123", "ieee8500_unbal", "european_lv", "nev", "brazil_alpe", "brazil_ulas628"),
]
HEAD = """New Circuit.Test bus1=Head basekv=12.47
New Line.Main bus1=Head bus2=Mid length=2 units=km r1=0.3 x1=0.6 r0=0.7 x0=1.9
"""
LOAD = "New Load.Town bus1=Mid kv=12.47 kw=900 kvar=300\n"
BASES = "\nSet voltagebases=[12.47 4.16 0.48]\nCalcvoltagebases\n"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DYNSIM_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def write(tmp_path):
    def write(content, name="Master.dss"):
        path = tmp_path / "feeder" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def named(things):
    return {thing.keys["name"] if hasattr(thing, "keys") else thing.name: thing for thing in things}


def warned(network, *parts):
    return any(all(part in warning for part in parts) for warning in network.warnings)


def error_pu(network, master, *commands):
    return worst_error_pu(network, plain_power_flow(network), opendss_answer(master, *commands))


def solved_error_pu(network, master):
    """Inverters with controls and batteries have models of their own, which the plain power flow lacks."""
    nodes = dynsim.powerflow(master).nodes
    volts = nodes["v_volts"] * np.exp(1j * np.radians(nodes["angle_deg"]))
    return worst_error_pu(network, volts, opendss_answer(master))


def assert_series_match(network, master, mode, times_s):
    with compiled(master) as engine:
        engine.Text.Command = f"set mode={mode} number=1 stepsize=0 controlmode=off maxiterations=300"
        for time_s in times_s:
            engine.Text.Command = f"set hour={int(time_s // 3600)} sec={time_s % 3600}"
            solve_closely(engine)
            volts = plain_power_flow(network, mode, time_s)
            assert worst_error_pu(network, volts, read_answer(engine)) < 1e-8, (mode, time_s)


# Public feeders


@pytest.mark.parametrize("name", FEEDERS)
def test_a_public_feeder_gives_opendss_voltages(shared, name):
    facts = {f["name"]: f for f in json.loads((shared / "feeders/index.json").read_text("utf-8"))}[name]
    master = shared / "feeders" / facts["master"]
    network = read_opendss(master)
    assert len(network.node_bus) == facts["nodes"]
    assert len(network.customers) == facts["loads"]
    assert len(network.capacitor_controls) == facts["capacitor_controls"]
    assert network.frequency_hz == facts["frequency_hz"]
    answer = opendss_answer(master)
    assert {r.name.partition(".")[2].lower(): r.tap for r in network.regulators} == answer.taps
    assert worst_error_pu(network, plain_power_flow(network), answer) < 1e-7


# Loads, shapes and generation


def test_every_load_model_in_and_out_of_its_band(write):
    connections = ["bus1=Mid", "bus1=Mid conn=delta", "bus1=Mid.2.3 phases=1", "bus1=Mid.3.1 phases=2"]
    connections += ["bus1=Mid.1.2.3 phases=2 conn=delta", "bus1=Mid.1.2 phases=1 conn=delta"]
    loads = [
        f"New Load.M{model}_{k}_{kv} {connection} model={model} kv={kv} kw=15 kvar=7 "
        "cvrwatts=0.7 cvrvars=2.6 zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0.3]"
        for model in range(1, 9)
        for k, connection in enumerate(connections)
        for kv in (11, 12, 15, 30)
    ]
    master = write(HEAD + "\n".join(loads) + BASES)
    network = read_opendss(master)
    assert error_pu(network, master) < 1e-8
    buses = [named(network.customers)[f"load.M1_{k}_12"].keys["bus"] for k in range(4)]
    assert buses == ["Mid.1.2.3.0", "Mid.1.2.3", "Mid.2.3", "Mid.3.1.0"]


def test_shapes_multipliers_and_growth(write):
    write(np.array([0.3, 0.9, 0.6, 1.1], "<f4").tobytes(), "a.sng")
    write(np.array([0.2, 0.8, 0.5], "<f8").tobytes(), "a.dbl")
    write("p,q\n1,0.25\n2,0.75\n", "a.csv")
    master = write(
        HEAD
        + """New Loadshape.odd.1 npts=3 interval=1 mult=[0.5 1.0 0.7]
        New Loadshape.pq npts=4 minterval=30 mult=[2 4 1 3] qmult=[1 0 3 2] action=normalize
        New Loadshape.uneven npts=4 interval=0 hour=[0 1 2.5 5] mult=[0.4 1 0.2 0.4]
        New Loadshape.edge npts=4 interval=0 hour=[0 1 2.5 5] mult=[0.4 1 0.2 0.4] interpolation=edge
        New Loadshape.late npts=3 interval=0 hour=[1 2.5 9] mult=[1 0.2 0.3]
        New Loadshape.kw npts=2 interval=1 mult=[100 250] useactual=yes
        New Loadshape.kwq npts=2 interval=1 mult=[100 250] qmult=[0 60] useactual=yes
        New Loadshape.single npts=4 interval=1 sngfile=a.sng
        New Loadshape.double npts=3 interval=2 mult=(dblfile=a.dbl)
        New Loadshape.column npts=2 interval=1 mult=(file=a.csv col=2 header=yes)
        New Loadshape.supply npts=2 interval=1 mult=[1.02 0.99]
        New Loadshape.supplykv npts=2 interval=1 mult=[7.1 7.3] useactual=yes
        New Growthshape.fast npts=2 year=[1 3] mult=[1.1 1.2]
        Edit Vsource.source daily=supply duty=supplykv
        New Load.a bus1=Mid kw=100 daily=odd.1
        New Load.a2 bus1=Mid kw=70 daily=odd.1 yearly=late growth=fast
        New Load.b bus1=Mid kw=110 daily=pq yearly=single duty=uneven
        New Load.c bus1=Mid kw=120 pf=1 yearly=double duty=edge
        New Load.d bus1=Mid kw=130 daily=column status=exempt
        New Load.e bus1=Mid kw=140 daily=odd.1 status=fixed
        New Load.f bus1=Mid pf=0.9 daily=kw
        New Load.g bus1=Mid daily=kw kw=50
        New Load.h bus1=Mid pf=-0.8 daily=kwq
        New Load.i bus1=Mid daily=kwq
        New Load.j bus1=Mid kw=150 model=6 daily=odd.1
        New Load.k bus1=Mid kw=160 model=7 daily=odd.1
        New Load.l bus1=Mid kw=170 status=exempt
        New Generator.g1 bus1=Mid kw=200 pf=0.9 daily=odd.1
        New Generator.g2 bus1=Mid kw=100 pf=0.9 model=4 daily=pq yearly=double
        New Generator.g3 bus1=Mid daily=kwq
        New Generator.g4 bus1=Mid kw=90 daily=odd.1 status=fixed
        BatchEdit Load..* kv=12.47
        BatchEdit Generator..* kv=12.47
        Set loadmult=0.8 genmult=0.7 %growth=4 year=5"""
        + BASES
    )
    network = read_opendss(master)
    assert error_pu(network, master) < 1e-8
    for mode in ("daily", "yearly", "duty"):
        assert_series_match(network, master, mode, [*range(0, 8 * 3600, 900), 1799.5, 100_000])
    customers = named(network.customers)
    assert customers["load.a"].shapes["daily"]["profile"] is customers["load.a2"].shapes["duty"]["profile"]


def test_generators_pv_and_storage_keep_their_own_models(write):
    units = [
        f"New Generator.G{model}_{kv}_{conn} bus1=Mid kv={kv} kw=60 kvar=25 model={model} conn={conn}"
        for model in (1, 2, 4, 5)
        for kv in (10.5, 12.47, 15)
        for conn in ("wye", "delta")
    ]
    master = write(
        HEAD
        + "\n".join(units)
        + """
        New Load.Lopsided bus1=Mid.1 phases=1 kv=7.2 kw=900
        New PVSystem.Roof bus1=Mid.2 phases=1 kv=7.2 kva=120 pmpp=100 irradiance=0.8
        New PVSystem.Farm bus1=Mid kv=10.5 kva=500 pmpp=550 pf=-0.95 conn=delta
        New Storage.Out bus1=Mid kwrated=200 kwhrated=800 state=discharging pf=0.9
        New Storage.In bus1=Mid kwrated=100 kwhrated=800 %stored=50 state=charging
        New Storage.Idle bus1=Mid kwrated=300 kwhrated=800"""
        + BASES
    )
    network = read_opendss(master)
    assert solved_error_pu(network, master) < 1e-8
    assert not warned(network, "Frozen"), network.warnings
    roof = named(network.customers)["pvsystem.Roof"]
    assert roof.keys["kw"] == pytest.approx(-80)
    assert roof.inverter == {"rating_kva": 120, "peak_kw": 100, "irradiance_pu": 0.8}


def test_what_no_load_model_reproduces_is_frozen_and_named(write):
    master = write(
        HEAD
        + """New Load.Lopsided bus1=Mid.1 phases=1 kv=7.2 kw=900
        New Generator.Holds bus1=Mid kw=500 model=3 vpu=0.995 maxkvar=900 minkvar=-900
        New Generator.Limited bus1=Mid kv=15 kw=200 model=7
        New PVSystem.Even bus1=Mid kva=300 pmpp=300 balanced=yes conn=delta
        New PVSystem.Smart bus1=Mid kva=400 pmpp=300
        New XYcurve.vv npts=4 xarray=[0 0.2 0.9 1] yarray=[0 0 -0.3 -0.4]
        New InvControl.Vars mode=wattvar wattvar_curve=vv derlist=[pvsystem.Smart]
        New Isource.Stiff bus1=Mid amps=12 angle=20
        New IndMach012.Pump bus1=Mid kv=12.47 kw=200 kva=250"""
        + BASES
    )
    network = read_opendss(master)
    assert error_pu(network, master) < 1e-7
    for name in ("generator.Holds", "pvsystem.Even", "invcontrol.Vars", "isource.Stiff", "indmach012.Pump"):
        assert warned(network, name)


def test_pv_follows_irradiance_through_its_curves_and_limits(write):
    master = write(
        HEAD
        + """New Loadshape.sun npts=8 interval=1 mult=[0 0.1 0.4 0.8 1.1 0.6 0.15 0]
        New Tshape.heat npts=8 interval=1 temp=[10 15 25 40 60 45 30 20]
        New XYcurve.eff npts=4 xarray=[0.1 0.2 0.4 1] yarray=[0.86 0.9 0.93 0.97]
        New XYcurve.pt npts=4 xarray=[0 25 75 100] yarray=[1.2 1 0.8 0.6]
        New PVSystem.a bus1=Mid kva=500 pmpp=500 daily=sun tdaily=heat effcurve=eff p-tcurve=pt
        New PVSystem.b bus1=Mid kva=400 pmpp=450 daily=sun pf=0.9
        New PVSystem.c bus1=Mid kva=300 pmpp=300 daily=sun kvar=-120 wattpriority=yes
        New PVSystem.d bus1=Mid kva=200 pmpp=250 daily=sun pf=-0.9 pfpriority=yes %cutin=30 %cutout=5
        New PVSystem.e bus1=Mid kva=350 pmpp=300 yearly=sun kvar=90 varfollowinverter=yes %pmpp=70"""
        + BASES
    )
    network = read_opendss(master)
    for mode in ("daily", "yearly", "duty"):
        assert_series_match(network, master, mode, range(0, 9 * 3600, 3600))


# Elements and controls

MESH = """
New Vsource.Second bus1=Far basekv=12.47 pu=1.01 angle=-1 mvasc3=200 mvasc1=180
New Vsource.Lone bus1=Single.1 phases=1 basekv=7.2 angle=30
New Vsource.Backwards bus1=Other basekv=4.16 sequence=negative
New Linecode.Cable_4.0 r1=0.2 x1=0.1 c1=300 c0=300 units=mi normamps=260
New Line.Ring bus1=Mid bus2=Far linecode=Cable_4.0 length=1.5
New Line.Open bus1=Head bus2=Far linecode=Cable_4.0 length=900 units=ft
New Line.Tie bus1=Head bus2=Far switch=yes enabled=no
New Line.Nowhere bus1=Head bus2=Unbuilt enabled=no
New Line.Blown bus1=Head bus2=Mid length=3
New Line.Switch bus1=Mid bus2=Spur switch=yes
New Line.Guarded bus1=Mid bus2=Far length=4
New Load.Cut bus1=Spur kw=10
New Load.Off bus1=Mid kw=500 enabled=no
New Reactor.Series bus1=Far bus2=Beyond r=0.1 x=2
New Reactor.Shunt bus1=Beyond kvar=200
New Capacitor.Out bus1=Beyond kvar=300 conn=delta
New AutoTrans.Auto windings=2 buses=[Beyond Low] conns=[s w] kvs=[12.47 4.16] kvas=[900 900] xhx=4
New Transformer.Service buses=[Low Shop] kvs=[4.16 0.48] kvas=[300 300] conns=[delta wye]
New Load.Shop bus1=Shop kv=0.48 kw=150
New Fault.Tree bus1=Far.2 r=900
New SwtControl.Opener switchedobj=line.Guarded switchedterm=1 normal=open action=open
New Fuse.F1 monitoredobj=line.Ring ratedcurrent=900
New Recloser.R1 monitoredobj=line.Main phasetrip=900 groundtrip=900
New Relay.R2 monitoredobj=line.Main phasetrip=900 groundtrip=900
Open Line.Open term=2
Open Line.Blown 1 2
Open Line.Switch 1
Open Capacitor.Out 1
"""


def test_a_mesh_of_every_element_with_open_and_disabled_ones(write):
    master = write(HEAD + LOAD + MESH + BASES)
    network = read_opendss(master)
    assert error_pu(network, master) < 1e-8
    elements = named(network.elements)
    opened = {name for name, element in elements.items() if not element.closed}
    assert opened == {"line.Open", "line.Tie", "line.Switch", "line.Guarded", "capacitor.Out"}
    assert "line.Nowhere" not in elements
    assert (elements["line.Ring"].rating_a, elements["line.Ring"].length_km) == (260, 1.5 * 1.609344)
    assert elements["line.Open"].length_km == pytest.approx(0.27432)
    assert elements["line.Blown"].length_km == 0
    assert elements["transformer.Service"].rating_a == pytest.approx(300 / 4.16 / 3**0.5)
    assert network.base_volts[network.buses.index("Spur")] == pytest.approx(12470 / 3**0.5)
    for name in ("load.Cut", "fault.Tree", "swtcontrol.Opener"):
        assert warned(network, name)
    assert [one.name for one in network.protection] == ["fuse.F1", "recloser.R1", "relay.R2"]

    for name in ("line.Open", "line.Tie", "line.Switch", "capacitor.Out"):
        elements[name].closed = True
    closing = "close line.Open 2", "enable line.Tie", "close line.Switch 1", "close capacitor.Out 1"
    assert error_pu(network, master, *closing) < 1e-8


REGULATED = """
New Transformer.Wye buses=[Mid A.1.2.3.4] kvs=[12.47 12.47] kvas=[5000 5000] xhl=1 %imag=1
~ wdg=2 rneut=3 xneut=1
New RegControl.Wye transformer=Wye winding=2 vreg=124 band=2 ptratio=60 ptphase=min
~ r=2 x=4 ctprim=200 reversible=yes
New RegControl.Extra transformer=Wye winding=2 vreg=124 band=30 ptratio=60
New Transformer.Lag buses=[Mid B] kvs=[12.47 4.16] conns=[wye delta] numtaps=20 maxtap=1.15 mintap=0.95
New RegControl.Lag transformer=Lag winding=2 vreg=126 ptratio=34.67 ptphase=2
New Transformer.Lead buses=[Mid C] kvs=[12.47 4.16] conns=[wye delta] leadlag=lead
New RegControl.Lead transformer=Lead winding=2 tapwinding=1 vreg=116 ptratio=34.67 ptphase=max
New Transformer.One phases=1 buses=[Mid.2 D.2] kvs=[7.2 7.2] xhl=0.1
New Line.Out phases=1 bus1=D.2 bus2=E.2
New RegControl.One transformer=One winding=2 vreg=63 band=1 ptratio=60 bus=E.2 remoteptratio=120
New Load.A bus1=A.1.4 phases=1 kv=7.2 kw=300
New Load.B bus1=B.1.2 phases=1 kv=4.16 kw=200
New Load.C bus1=C.1.2 phases=1 kv=4.16 kw=200
"""


def test_regulators_measure_and_tap_as_opendss_does(write):
    master = write(HEAD + LOAD + REGULATED + BASES)
    network = read_opendss(master)
    regulators = named(network.regulators)
    assert warned(network, "regcontrol.Extra")
    assert regulators["regulator.Wye"].compensator_volts == 2 + 4j
    assert (regulators["regulator.Wye"].pick, regulators["regulator.Wye"].reverse) == ("lowest", "regulate")
    assert (regulators["regulator.Lag"].tap_min, regulators["regulator.Lag"].tap_max) == (-5, 15)
    remote = regulators["regulator.One"]
    assert [(network.node_name(start), end) for start, end in remote.remote] == [("E.2", EARTH)]
    assert remote.pt_ratio == 120
    volts = np.append(plain_power_flow(network), 0)
    with compiled(master) as engine:
        settle(engine)
        transformer = engine.ActiveCircuit.Transformers
        for name, phases, tapped in [
            ("Wye", [0, 1, 2], 2),
            ("Lag", [1, 2, 0], 2),
            ("Lead", [0, 1, 2], 1),
            ("One", [0], 2),
        ]:
            regulator = regulators[f"regulator.{name}"]
            transformer.Name, transformer.Wdg = name, 2
            at = volts[regulator.element.nodes]
            expected = np.asarray(transformer.WdgVoltages).view(complex)[phases]
            assert [at[start] - at[end] for start, end in regulator.measured] == pytest.approx(expected)
            assert regulator.tap != 0
            transformer.Wdg = tapped
            transformer.Tap = 1 - 3 * regulator.tap_step_pu
        engine.ActiveCircuit.Solution.BuildYMatrix(2, False)
        for name, regulator in regulators.items():
            engine.ActiveCircuit.SetActiveElement(name.replace("regulator", "transformer"))
            theirs = np.asarray(engine.ActiveCircuit.ActiveCktElement.Yprim).view(complex)
            assert regulator.admittance_at(-3).T.ravel() == pytest.approx(theirs, rel=1e-11, abs=1e-12)


BANKS = """
New Capacitor.Stepped bus1=Mid numsteps=4 kvar=[150 150 150 150] states=[0 0 0 0]
New CapControl.Vars capacitor=Stepped element=line.Main type=kvar onsetting=100 offsetting=-100
~ voltoverride=yes vmin=110 vmax=130 delay=20 delayoff=25 deadtime=0
New Capacitor.Delta bus1=Mid kvar=600 conn=delta
New CapControl.Volts capacitor=Delta element=line.Main terminal=2 type=voltage
~ onsetting=190 offsetting=200 ptphase=3
New Capacitor.Other bus1=Head kvar=100
New CapControl.Factor capacitor=Other element=line.Main type=pf onsetting=0.5 offsetting=-0.5
"""


def test_capacitor_steps_settle_as_in_opendss(write):
    master = write(HEAD + LOAD + BANKS + BASES)
    network = read_opendss(master)
    answer = opendss_answer(master)
    assert worst_error_pu(network, plain_power_flow(network), answer) < 1e-8
    stepped, delta = network.capacitor_controls
    assert stepped.steps_on == sum(answer.capacitor_states["stepped"]) == 2
    assert not stepped.element.admittance.any()
    assert stepped.admittance_at(4)[0, 0] == pytest.approx(600e3j / 12470**2)
    assert (stepped.watches, stepped.override_volts, stepped.off_delay_s) == ("kvar", (110, 130), 25)
    assert (delta.steps_on, delta.measured, delta.monitored.name) == (0, [(5, 3)], "line.Main")
    assert delta.admittance_at(1)[0, 0] == pytest.approx(400e3j / 12470**2)
    assert warned(network, "capcontrol.Factor")


def test_controls_turned_off_stay_where_the_script_leaves_them(write):
    day = "Set mode=daily number=3\nSolve\nSet controlmode=off\nTransformer.One.Taps=[1 0.95]\n"
    network = read_opendss(write(HEAD + LOAD + BANKS + REGULATED + BASES + day))
    assert not network.controls_on
    assert named(network.regulators)["regulator.One"].tap == -8
    assert named(network.regulators)["regulator.Lag"].tap > 0
    assert named(network.capacitor_controls)["capcontrol.Volts"].steps_on == 0


def test_a_circuit_that_opendss_cannot_solve_still_loads(write):
    heavy = "New Load.Huge bus1=Mid kw=900000 vminpu=0 vlowpu=0\nNew Generator.G bus1=Mid kw=10\n"
    network = read_opendss(write(HEAD + REGULATED + heavy + BASES + "Solve"))
    assert warned(network, "cannot settle")
    assert [regulator.tap for regulator in network.regulators] == [0] * 4


# Scripts as people write them


def test_a_script_from_windows(write):
    write("\ufeff0.5\r\n1.5\r\n".encode(), "Shapes/Day One.CSV")
    write("New Linecode.Code r1=0.4 x1=0.3 units=km\r\n".encode("utf-16"), "Common/Codes.dss")
    write("New Line.São bus1=Mid bus2=Praça linecode=code\r\n".encode("cp1252"), "Model/Lines.dss")
    write("New Load.Åsa bus1=PRAÇA kw=@kw daily=day\r\n".encode("utf-16-le"), "Model/Loads.dss")
    write("bus,x,y\nhead, 1, 2\npraça 3.5 4\n", "Model/XY.csv")
    write(
        HEAD
        + """redir ..\\common\\CODES.DSS
        /* New Load.Hidden bus1=Mid
           New Load.Hidden2 bus1=Mid */
        cd ..\\shapes
        New Loadshape.Day 2 12 (file="day one.csv")  // by position
        set datapath="C:\\Users\\Someone\\Study\\Model\\"
        Redirect lines
        var @kw=(20 2 *)
        Redirect (C:\\Users\\Someone\\Study\\Model\\loads.dss)
        ~pf = 0.8, vminp=0.7 ! abbreviated
        New Monitor.Bad _current element=line.Main
        ~ nonsense=1
        New EnergyMeter.Bad element=line.Absent
        New object=Transformer.T1 phases=1 windings=3 buses=(Mid.1, R4.1.0, R4.0.2) kvs='7.2 .12 .12'
        BatchEdit Load..* model=2""",
        "Model/Circuit.dss",
    )
    network = read_opendss(
        write("Clear\nComp Model\\circuit.DSS\nBusCoords xy.csv\nBuscoords gone.csv\nsolv")
    )
    assert network.buses == ["Head", "Mid", "Praça", "R4"]
    assert network.base_volts == pytest.approx([12470 / 3**0.5] * 3 + [120])
    assert network.coordinates[[0, 2]].tolist() == [[1, 2], [3.5, 4]]
    assert np.isnan(network.coordinates[1]).all()
    assert [e.name for e in network.elements] == ["source.source", "line.Main", "line.São", "transformer.T1"]
    (load,) = network.customers
    assert (load.keys["name"], load.keys["bus"]) == ("load.Åsa", "Praça.1.2.3.0")
    assert [load.keys[key] for key in ("kw", "kvar", "v_min_pu", "opendss_model")] == pytest.approx(
        [40, 30, 0.7, 2]
    )
    assert profile_value(load.shapes["daily"]["profile"], 12 * 3600) == 0.5
    for part in ("gone.csv", "voltage bases", "monitor.Bad", "Malformed"):
        assert warned(network, part)


def test_what_opendss_accepts_in_silence_is_named(write):
    write("1\n2\n3\n", "short.csv")
    network = read_opendss(
        write(
            HEAD
            + """New Linecode.Short nphases=3 rmatrix=[1 | 0.1 1] xmatrix=[1 | 0.1 1 | 0.1 0.1 1]
            New Loadshape.File npts=24 mult=(file=short.csv)
            New Loadshape.List npts=24 mult=[1 2 3]
            New Loadshape.Hollow npts=24
            New Load.Island bus1=Nowhere kw=5
            New Load.Twice bus1=Mid kw=5
            New Load.Twice kw=6
            New Load.Pulled bus1=Mid kw=400
            Open Load.Pulled 1
            New Load.Gap bus1=Mid daily="" kw=77
            Edit Load.Absent kw=1
            Set allowduplicates=yes
            New Load.Twice bus1=Mid kw=7
            Set mode=yearly number=1000000
            Solve"""
            + BASES
        )
    )
    assert warned(network, "rmatrix", "linecode.Short", "line 3")
    assert not warned(network, "xmatrix")
    assert warned(network, "fewer values", "loadshape.File", "loadshape.List")
    for part in ("loadshape.hollow", "load.Island", "Defined twice", "empty value", "load.Absent"):
        assert warned(network, part)
    customers = named(network.customers)
    assert customers["load.Pulled"].keys["connected"] is False
    assert (customers["load.Twice"].keys["kw"], customers["load.Twice_2"].keys["kw"]) == (6, 7)


def test_an_import_writes_nothing_and_starts_nothing(write, tmp_path, monkeypatch):
    monkeypatch.setenv("DSS_CAPI_ALLOW_DOSCMD", "1")
    out = tmp_path / "out"
    out.mkdir()
    monkeypatch.chdir(out)
    master = write(
        HEAD
        + LOAD
        + f"""Set datapath={out} demandinterval=yes diverbose=yes tracecontrol=yes log=yes recorder=yes
        New Loadshape.S npts=2 mult=[1 2] action=dblsave
        New Loadshape.T 2 1 [1 2] qmult=[1 2] dblfile={write(np.ones(2).tobytes(), "s.dbl")} sngsave
        New Generator.G bus1=Mid kw=10 model=6 userm={out}/model.so debug=yes
        New EnergyMeter.M line.Main 1 action=save
        New Monitor.M line.Main 1
        Solve mode=daily number=2
        Export voltages {out}/v.csv
        ex currents {out}/i.csv
        var @report=export
        @report powers {out}/p.csv
        Save circuit dir={out}/saved
        Show voltages
        Plot profile
        Visualize currents line.Main
        Dump
        DOScmd touch {out}/ran
        Distribute kw=10 file={out}/more.dss
        Solve mode=harmonics
        Solve mode=autoadd
        CloseDI"""
    )
    before = sorted(master.parent.iterdir())
    network = read_opendss(master)
    assert not list(out.iterdir())
    assert sorted(master.parent.iterdir()) == before
    assert warned(network, "doscmd")
    assert warned(network, "User-written", "generator.G")
    assert named(network.customers)["generator.G"].keys["kw"] == pytest.approx(-10)


USED = "\nNew Load.L bus1=Mid daily=S\nSolve mode=daily"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("Redirect master.dss", "line 3: Master.dss redirects to itself"),
        ("New Transformer.T windings=1", "line 3: transformer.T has windings=1"),
        ("New Loadshape.S npts=24" + USED, "line 3: loadshape.S has npts=24 but no values"),
        ("New Loadshape.S npts=2 interval=0 mult=[1 2]" + USED, "line 3: loadshape.S has interval=0"),
        ("Redirect Mister.dss", "line 3: there is no file 'Mister.dss'.*Did you mean 'Master.dss'"),
        ("New Line.L bus1=Mid bus2=B lenght=2", "line 3: unknown line property 'lenght'.*'length'"),
        ("New Line.L bus1=Mid bus2=B linecode=absent", "line 3: OpenDSS says: .*absent"),
        ("New Line.L bus1=Mid bus2=B r1=0 x1=0 r0=0 x0=0", "line 3: OpenDSS says: .*Matrix Inversion"),
        ("New LineGeometry.G nconds=3\nNew Line.L bus1=Mid geometry=G", "Master.dss.*: OpenDSS crashed"),
        ("Clear", "Master.dss: the script leaves no circuit"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(write, lines, message):
    with pytest.raises(InputError, match=message):
        read_opendss(write(HEAD + lines))


def test_redirects_nest_only_so_deep(write):
    for depth in range(40):
        write(f"Redirect {depth + 1}.dss", f"{depth}.dss")
    with pytest.raises(InputError, match=r"30\.dss, line 1: redirects are nested more than 32 deep"):
        read_opendss(write("Redirect 0.dss"))


def test_a_missing_master_and_the_time_limit(write):
    master = write(HEAD)
    with pytest.raises(InputError, match=r"no such file. Did you mean 'Master\.dss'"):
        read_opendss(master.with_name("Mister.dss"))
    with pytest.raises(InputError, match=r"Master\.dss: OpenDSS had not finished"):
        read_opendss(master, time_limit_s=0.001)


# The cache


def test_the_cache_serves_unchanged_files_and_notices_any_change(write, tmp_path):
    write("1\n2\n", "day.csv")
    shaped = "New Loadshape.S npts=2 csvfile=day.csv\nLoad.Town.daily=S\nBuscoords xy.csv"
    master = write(HEAD + LOAD + REGULATED + shaped + BASES)
    first = read_opendss(master)
    again = read_opendss(master, time_limit_s=0)  # no worker could answer in that time
    assert repr(again) == repr(first)
    assert again.regulators[0].element in again.elements
    again.elements[0].admittance[:] = 0  # each caller has its own copy
    assert read_opendss(master).elements[0].admittance.any()

    write("1\n3\n", "day.csv")
    assert read_opendss(master).customers[0].shapes["daily"]["profile"].values.max() == 3
    write("Head 1 2\n", "XY.csv")
    assert read_opendss(master).coordinates is not None

    (entry,) = (tmp_path / "cache/opendss").iterdir()
    entry.write_bytes(entry.read_bytes()[:-64] + b"\xff" * 64)
    assert read_opendss(master).coordinates[0].tolist() == [1, 2]


def test_the_engine_stays_out_of_the_callers_process(write):
    code = (
        "import sys, pathlib; from dynsim.network.opendss import read_opendss; "
        "read_opendss(pathlib.Path(sys.argv[1])); assert 'dss' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, write(HEAD)], check=True)


@pytest.mark.parametrize(
    "table", ["0,0.5\n\n6,0.75\n", "sep=;\n0;0,5\n6;0,75\n", "hora,pu\n0,0.5\n6,0.75\n,\n"]
)
def test_a_shape_file_as_a_spreadsheet_saves_it(write, table):
    write(table, "day.csv")
    shape = "New Loadshape.day npts=2 interval=0 csvfile=day.csv\n"
    network = read_opendss(write(HEAD + shape + LOAD + "~ daily=day" + BASES))
    profile = network.customers[0].shapes["daily"]["profile"]
    assert (profile.times_s.tolist(), profile.values.tolist(), network.warnings) == (
        [0, 21600],
        [0.5, 0.75],
        [],
    )


@pytest.mark.parametrize("row", ["{}", "{} ! measured"])
@pytest.mark.parametrize("title", ["2024 loads", "1-day report\n", "# exported", "Shape\n24 h, per unit"])
def test_a_title_above_a_shape_is_no_value(write, title, row):
    write("\n".join([title, row.format(0.5), row.format(0.75)]), "day.csv")
    shape = "New Loadshape.day npts=2 hour=[0 6] interval=0 mult=(file=day.csv)\n"
    network = read_opendss(write(HEAD + shape + LOAD + "~ daily=day" + BASES))
    assert network.customers[0].shapes["daily"]["profile"].values.tolist() == [0.5, 0.75]
    assert any("Taken for a title" in one for one in network.warnings) == any(map(str.isdigit, title))


def test_a_remark_after_a_shapes_first_value_leaves_it_a_value(write):
    write("0.5 peak\n0.75\n", "day.csv")
    shape = "New Loadshape.day npts=2 hour=[0 6] interval=0 mult=(file=day.csv)\n"
    network = read_opendss(write(HEAD + shape + LOAD + "~ daily=day" + BASES))
    assert network.customers[0].shapes["daily"]["profile"].values.tolist() == [0.5, 0.75]


def test_a_word_among_a_shapes_values_is_refused(write):
    write("0.5\n#N/A\n1\n", "day.csv")
    with pytest.raises(InputError, match=r"line \d.*value 2 of the file is no number"):
        read_opendss(write(HEAD + "New Loadshape.day npts=3 interval=1 mult=(file=day.csv)\n" + BASES))


@pytest.mark.parametrize(
    ("line", "place"),
    [
        ("Edit Line.Main r1=0,3", "line 4"),
        ("New Loadshape.a npts=3 interval=1 mult=[0,5 0,75 1,25]", "line 4"),
        ("New Loadshape.a npts=3 interval=1 mult=(file=day.csv)", "day.csv"),
    ],
)
def test_decimal_commas_are_warned_of(write, line, place):
    write("0,5\n0,75\n1,25\n", "day.csv")
    assert warned(read_opendss(write(HEAD + LOAD + line + BASES)), "decimal commas", place)
