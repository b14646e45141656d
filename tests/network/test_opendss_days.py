"""A feeder's own equipment over a day, against OpenDSS's daily solution."""

from pathlib import Path

import numpy as np
import pytest
from opendss_peer import compiled

import dynsim

INPUTS = Path(__file__).parents[1] / "inputs/networks/differs_over_a_day"
FEEDER = """clear
new circuit.c basekv=12.47 pu={pu} bus1=s mvasc3=200 mvasc1=210
new line.l1 bus1=s bus2=b r1=0.6 x1=0.6 r0=1.2 x0=1.8 c1=0 c0=0 length=8 units=km
new loadshape.d npts=24 interval=1 mult=[.3 .3 .3 .3 .4 .5 .6 .7 .8 .9 1 1 1 .9 .8 .8 .9 1 1.2 1.3 1 .8 .6 .4]
new loadshape.sun npts=24 interval=1 mult=[0 0 0 0 0 .05 .15 .25 .5 .7 .9 1 1 .9 .7 .5 .25 .15 .05 0 0 0 0 0]
new loadshape.plan npts=12 interval=2 mult=[-.5 -1 -.2 0 .3 0 -.6 0 .8 1 .4 0]
new priceshape.price npts=4 interval=6 price=[10 50 90 20]
new load.a bus1=b kv=12.47 kw=1000 pf=0.9 daily=d vminpu=.8 vmaxpu=1.2
new load.u bus1=b.2 phases=1 kv=7.2 kw=150 pf=0.9 daily=d vminpu=.8 vmaxpu=1.2
{more}
set voltagebases=[12.47]
calcvoltagebases
"""
TERMINALS = (
    "bus1=b kv=12.47",
    "bus1=b kv=12.47 conn=delta",
    "bus1=b.1 phases=1 kv=7.2",
    "bus1=b.1.3 phases=2 kv=12.47",
)


def opendss_day(master, names, step_s):
    """For the end of each step: the kVA that each element draws, each battery's charge and each tap."""
    with compiled(master) as engine:
        engine.Text.Command = f"set mode=daily stepsize={step_s}s number=1 maxcontroliter=2000 tolerance=1e-9"
        engine.Text.Command = "set maxiterations=100"
        circuit, rows = engine.ActiveCircuit, []
        for _ in range(86400 // step_s):
            circuit.Solution.Solve()
            rows.append(row := {})
            for name in names:
                circuit.SetActiveElement(name)
                row[name] = np.asarray(circuit.ActiveCktElement.Powers).view(complex).sum()
            row |= {f"storage.{one.Name}.soc": one.puSOC for one in circuit.Storages}
            row |= {f"regulator.{one.Name}.tap": one.TapNumber for one in circuit.RegControls}
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def both_days(run, master, names, step_s, fleets=()):
    theirs = opendss_day(master, names, step_s)
    channels = [f"{name}.{signal}" for name in names for signal in ("p_kw", "q_kvar")]
    case = dynsim.Case(
        network=str(master),
        run={"duration": "24 h", "mode": "quasi_static", "slow_step": min(step_s, 300), "shapes": "daily"},
        record={"every": step_s, "channels": channels + [key for key in theirs if key not in names]},
        fleets=list(fleets),
    )
    results = run(case)
    ours = {name: (results[f"{name}.p_kw"] + 1j * results[f"{name}.q_kvar"])[1:] for name in names}
    return ours | {key: results[key][1:] for key in theirs if key not in names}, theirs


def feeder(tmp_path, more, pu=1.0):
    (master := tmp_path / "feeder" / "Master.dss").parent.mkdir()
    master.write_text(FEEDER.format(pu=pu, more=more))
    return master


@pytest.mark.parametrize(
    "script, name",
    [
        ("cogen_neutral", "generator.g"),
        ("gen_dispvalue", "generator.g"),
        ("gen_price", "generator.g"),
        ("hour24", "load.a"),
        ("pv_irr_low", "pvsystem.p"),
        ("pv_pf_prio", "pvsystem.p"),
    ],
)
def test_a_day_is_opendss_s(run, script, name):
    ours, theirs = both_days(run, INPUTS / f"{script}.dss", [name], 3600)
    assert np.ptp(theirs[name].real) > 300
    theirs[name] *= abs(theirs[name] - 0.08) > 1e-6  # OpenDSS's stopped generator draws 1e-4 of its rating
    np.testing.assert_allclose(ours[name], theirs[name], atol=0.05)
    if script == "cogen_neutral":  # two taps lie within the band
        assert abs(ours["regulator.rc.tap"] - theirs["regulator.rc.tap"]).max() <= 1


def test_a_temperature_on_times_of_its_own_derates_pv(run, tmp_path):
    more = """new tshape.t npts=4 interval=0 hour=[0 9 14.5 24] temp=[5 20 70 5]
    new xycurve.hot npts=2 xarray=[25 75] yarray=[1 0.7]
    new pvsystem.p bus1=b kv=12.47 kva=900 pmpp=1000 daily=sun tdaily=t p-tcurve=hot kvar=-300"""
    ours, theirs = both_days(run, feeder(tmp_path, more), ["pvsystem.p"], 600)
    np.testing.assert_allclose(ours["pvsystem.p"], theirs["pvsystem.p"], atol=0.05)


def controlled_pv(seed, terminals=TERMINALS):
    random = np.random.default_rng(seed)
    pick, within = random.choice, random.uniform
    mode = ["mode=voltvar", "mode=voltwatt", "combimode=vv_vw"][seed % 3]
    knee, q = within(1.0, 1.03), within(0.3, 0.9)
    reactive = pick(["", "pf=-0.95", "kvar=100"]) if seed % 3 == 1 else ""
    kvar_limits = within(500, 2000, 2)[[0, 0 if reactive else 1]]  # see the warning about unequal ones
    return f"""
    new xycurve.vv npts=6 xarray=[.5 .93 .98 {knee} {knee + within(0.04, 0.08)} 1.5]
    ~ yarray=[{q} {q} 0 0 -{q} -{q}]
    new xycurve.vw npts=4 xarray=[.5 {knee} {knee + within(0.08, 0.15)} 1.5] yarray=[1 1 0.1 0.1]
    new pvsystem.p {pick(terminals)} kva=2000 pmpp={within(1300, 1950)} daily=sun vmaxpu=1.2 {reactive}
    ~ kvarmax={kvar_limits[0]} kvarmaxabs={kvar_limits[1]} wattpriority={pick(["yes", "no"])}
    ~ varfollowinverter={pick(["yes", "no"])}
    new invcontrol.c {mode} vvc_curve1=vv voltwatt_curve=vw refreactivepower={pick(["varaval", "varmax"])}
    ~ voltwattyaxis={pick(["pmpppu", "pavailablepu", "kvaratingpu"])} deltaq_factor=0.2 deltap_factor=0.2
    ~ varchangetolerance=0.0005 activepchangetolerance=0.0005 voltagechangetolerance=0.00001"""


@pytest.mark.parametrize("seed", range(12))
def test_pv_follows_its_inverter_control(run, tmp_path, seed):
    ours, theirs = both_days(run, feeder(tmp_path, controlled_pv(seed), 1.04), ["pvsystem.p"], 3600)
    assert abs(ours["pvsystem.p"] - theirs["pvsystem.p"]).max() < 0.002 * 2000


@pytest.mark.parametrize("seed", range(3))
def test_an_inverter_in_its_place_follows_the_same_curves(run, tmp_path, seed):
    script = controlled_pv(seed, TERMINALS[:1]).replace("varfollowinverter=yes", "")
    fleet = {"type": "pv_inverter", "replaces": "pvsystem.*"}
    ours, theirs = both_days(run, feeder(tmp_path, script, 1.02), ["pvsystem.p"], 3600, [fleet])
    assert abs(ours["pvsystem.p"] - theirs["pvsystem.p"]).max() < 0.025 * 2000  # the control's own tolerance


def test_opendss_s_leap_to_the_rating_is_named(run, tmp_path):
    more = "new pvsystem.p bus1=b kv=12.47 kva=2000 pmpp=1680 pf=-0.95 wattpriority=y daily=sun"
    network = str(feeder(tmp_path, f"{more} kvarmax=500 kvarmaxabs=1700"))
    noon = {"duration": 1, "start": "12:00", "mode": "quasi_static"}
    with pytest.warns(dynsim.DynsimWarning, match="leaps to the full rating"):
        results = run(dynsim.Case(network=network, run=noon, record={"channels": ["pvsystem.p.q_kvar"]}))
    assert results["pvsystem.p.q_kvar"][0] == pytest.approx(1680 * np.tan(np.arccos(0.95)))


def battery(random, name, dispatch=""):
    within = random.uniform
    return f"""
    new storage.{name} {random.choice(TERMINALS[:3])} kwrated={within(150, 250)} kva=260
    ~ kwhrated={within(500, 1500)}
    ~ %stored={within(30, 90)} %reserve={within(5, 25)} %idlingkw={within(0, 2)} %effcharge={within(85, 98)}
    ~ %effdischarge={within(85, 98)} %charge={within(40, 100)} %discharge={within(40, 100)} vminpu=0.8
    ~ {random.choice(["pf=1", "pf=0.97", "kvar=-40"])} {dispatch}"""


DISPATCHES = (
    "dispmode=follow daily=plan",
    "daily=d dischargetrigger=0.95 chargetrigger=0.45",
    "daily=d dischargetrigger=1.1 timechargetrig=3",
    "dispmode=loadlevel dischargetrigger=0.95 chargetrigger=0.45\nset defaultdaily=d",
    "dispmode=price dischargetrigger=60 chargetrigger=15\nset pricecurve=price",
    "dispmode=external state=discharging",
)


@pytest.mark.parametrize("seed", range(12))
def test_storage_follows_its_dispatch(run, tmp_path, seed):
    script = battery(np.random.default_rng(seed), "s", DISPATCHES[seed % len(DISPATCHES)])
    ours, theirs = both_days(run, feeder(tmp_path, script), ["storage.s"], 60)
    assert np.ptp(theirs["storage.s.soc"]) > 0.1
    # OpenDSS starts and stops only at the ends of its steps, each of which moves up to 1 % of the charge.
    assert abs(ours["storage.s.soc"] - theirs["storage.s.soc"]).max() < 0.02
    assert (abs(ours["storage.s"] - theirs["storage.s"]) > 0.05).sum() <= 12


def test_storage_that_starts_without_output_still_follows_its_shape(run):
    ours, theirs = both_days(run, INPUTS / "storage_idle0.dss", ["storage.s"], 60)
    assert theirs["storage.s"].real.min() < -200
    assert (abs(ours["storage.s"] - theirs["storage.s"]) > 0.05).sum() <= 2


@pytest.mark.parametrize("seed", range(8))
def test_a_storage_controller_shaves_the_peak(run, tmp_path, seed):
    random = np.random.default_rng(seed)
    charging = ["modecharge=time timechargetrigger=2", "modecharge=peakshavelow kwtargetlow=650"][seed % 2]
    fleet = battery(random, "s") + battery(random, "t")
    phase = "avg" if "phases=1" in fleet else random.choice(["avg", "max"])  # else OpenDSS does not settle
    script = f"""{fleet}
    new storagecontroller.c element=line.l1 elementlist=[s t] monphase={phase} {charging}
    ~ kwtarget={random.uniform(1200, 1400)} %ratecharge=60 weights=[1 {random.uniform(0.6, 1.5)}]
    ~ %kwband=0.2 %kwbandlow=0.2"""
    ours, theirs = both_days(run, feeder(tmp_path, script), ["storage.s", "storage.t"], 60)
    total = [(day["storage.s"] + day["storage.t"]).real for day in (ours, theirs)]
    assert total[1].min() < -50 and total[1].max() > 50
    assert (abs(total[0] - total[1]) > 0.01 * 1300).sum() <= 30  # half of the default band
    for name in ("storage.s", "storage.t"):  # OpenDSS shifts the idling losses between the two
        assert np.quantile(abs(ours[name].real - theirs[name].real), 0.97) < 0.01 * 1300


@pytest.mark.parametrize("dispatch", DISPATCHES[:2])
def test_a_charger_in_place_of_storage_follows_its_dispatch(run, tmp_path, dispatch):
    script = f"new storage.s bus1=b kv=12.47 kwrated=200 kwhrated=4000 %stored=50 %idlingkw=0 {dispatch}"
    fleet = {"type": "ev_charger", "replaces": "storage.*"}
    ours, theirs = both_days(run, feeder(tmp_path, script), ["storage.s"], 300, [fleet])
    assert np.quantile(abs(ours["storage.s"] - theirs["storage.s"]), 0.93) < 0.025 * 200
    assert abs(ours["storage.s.soc"] - theirs["storage.s.soc"]).max() < 0.05


def test_storage_and_controlled_pv_rest_in_a_dynamic_run_and_return_after_a_fault(run, tmp_path):
    script = controlled_pv(2) + battery(np.random.default_rng(0), "s")
    script += (
        "\nnew storagecontroller.c element=line.l1 kwtarget=1500 monphase=avg"  # within the battery's reach
    )
    case = dynsim.Case(
        network=str(feeder(tmp_path, script)),
        run={"duration": 30, "step": 0.01, "start": "20:00"},
        events=[{"type": "fault", "at": 1, "duration": 0.1, "bus": "b.1", "r_ohm": 2}],
        record={"channels": ["*.p_kw", "*.q_kvar", "storage.s.i*_a", "storagecontroller.c.reading_kw"]},
    )
    results = run(case)
    reading = results["storagecontroller.c.reading_kw"]
    assert results["storage.s.p_kw"][0] < -50 and abs(reading[[0, -1]] - 1500).max() <= 15
    assert np.ptp(reading[results.time < 1]) < 1e-3
