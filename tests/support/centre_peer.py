"""The charging centre in OpenDSS: the IEEE's data as a script, with each phase's cars as one load."""

import tomllib

import numpy as np
from dss import DSS
from opendss_peer import read_answer, solve_closely
from samples import ROOT
from scipy.optimize import brentq

MODELS = {"power": 1, "impedance": 2, "current": 5}
PLAIN = "vminpu=0.7 vmaxpu=2"
A = np.exp(2j * np.pi / 3)
BASE_VOLTS = 4160 / np.sqrt(3)


def script(load_share, source_pu, regulated):
    feeder = tomllib.loads((ROOT / "networks/ieee13.toml").read_text("utf-8"))
    yield f"new circuit.ieee13 bus1=650 basekv=4.16 pu={source_pu} r1=0 x1=1e-6 r0=0 x0=1e-6"
    yield "new transformer.xfm1 buses=[633 634] kvs=[4.16 .48] kvas=[500 500] %rs=[.55 .55] xhl=2 ppm=0"
    for phase, tap in enumerate((10, 8, 11), 1):
        yield (
            f"new transformer.reg{phase} phases=1 buses=[650.{phase} rg60.{phase}] kvs=[2.4 2.4] "
            f"kvas=[1667 1667] xhl=0.001 %loadloss=0 ppm=0 taps=[1 {1 + 0.00625 * tap * regulated}]"
        )
        if regulated:
            yield (
                f"new regcontrol.reg{phase} transformer=reg{phase} winding=2 vreg=122 band=2 ptratio=20 "
                "ctprim=700 r=3 x=9 maxtapchange=1"
            )
    for code in feeder["line_code"]:
        r, x, c = (
            " | ".join(" ".join(str(scale * one) for one in row) for row in code[key])
            for key, scale in (("r_ohm_per_mi", 1), ("x_ohm_per_mi", 1), ("b_us_per_mi", 1e3 / (120 * np.pi)))
        )
        phases = len(code["r_ohm_per_mi"])
        yield f"new linecode.{code['name']} nphases={phases} units=mi"
        yield f"more rmatrix=[{r}] xmatrix=[{x}] cmatrix=[{c}]"
    lines = [(one["from_bus"], one["to_bus"], one["code"], one["length_ft"]) for one in feeder["line"]]
    lines.remove(("632", "671", "601", 2000))
    lines += [("632", "632_671_quarter", "601", 500), ("632_671_quarter", "671", "601", 1500)]
    for k, (start, end, code, feet) in enumerate(lines):
        yield f"new line.l{k} bus1={start} bus2={end} linecode={code} length={feet} units=ft"
    yield "new line.switch bus1=671 bus2=692 r1=1e-4 r0=1e-4 x1=0 x0=0 c1=0 c0=0"
    yield "new capacitor.c675 bus1=675 kv=4.16 kvar=600"
    yield "new capacitor.c611 bus1=611.3 phases=1 kv=2.40178 kvar=100"
    for load in feeder["load"]:
        node = load["bus"].partition(".")[2]
        spread = {f"632_671_quarter.{node}": 2 / 3, f"671.{node}": 1 / 3}
        for k, (bus, part) in enumerate((spread if "along" in load else {load["bus"]: 1}).items()):
            yield (
                f"new load.{load['name']}_{k} bus1={bus} {'phases=1' if node else 'conn=delta'} "
                f"kv={load['kv']} kw={load['kw'] * part * load_share} "
                f"kvar={load['kvar'] * part * load_share} model={MODELS[load['model']]} {PLAIN}"
            )
    for phase in (1, 2, 3):
        yield f"new load.cars{phase} bus1=680.{phase} phases=1 kv=2.4 kw=0 kvar=0 {PLAIN}"
    yield from ("set voltagebases=[4.16 .48]", "calcvoltagebases", "set maxiterations=300 controlmode=off")


def sequence(answer, bus, turn):
    return abs(sum(answer.volts[f"{bus}.{k + 1}"] * turn**k for k in range(3))) / 3


def centre(load_share, source_pu, regulated, cars, car_kw, power_factor):
    """The study's measures. Taps move by OpenDSS's own controls, a round at a time."""
    engine = DSS.NewContext()
    for command in script(load_share, source_pu, regulated):
        engine.Text.Command = command
    most_kvar = abs(car_kw) * np.tan(np.arccos(power_factor))

    def solved(car_kvar):
        for phase, count in enumerate(cars, 1):
            engine.Text.Command = f"edit load.cars{phase} kw={count * car_kw} kvar={count * car_kvar}"
        solve_closely(engine)
        return read_answer(engine)

    def off_the_droop(share):
        v_pu = sequence(solved(share * most_kvar), "680", A) / BASE_VOLTS
        return share - np.clip((v_pu - 1) / 0.001, -1, 1)

    for _ in range(40):
        car_kvar = most_kvar and most_kvar * brentq(off_the_droop, -1, 1, xtol=1e-8)
        answer = solved(car_kvar)
        engine.Text.Command = "set controlmode=static"
        engine.ActiveCircuit.Solution.SampleControlDevices()
        engine.ActiveCircuit.Solution.DoControlActions()
        engine.Text.Command = "set controlmode=off"
        if {one.Name: one.TapNumber for one in engine.ActiveCircuit.RegControls} == answer.taps:
            break
    v_pu = [abs(v) / answer.base_volts[node.partition(".")[0]] for node, v in answer.volts.items()]
    return {
        "losses_kw": answer.losses_kw,
        "lowest_pu": min(v_pu),
        "highest_pu": max(v_pu),
        "unbalance_675_percent": 100 * sequence(answer, "675", A**2) / sequence(answer, "675", A),
        "v_680_pu": sequence(answer, "680", A) / BASE_VOLTS,
        "cars_kvar": sum(cars) * car_kvar,
    }


def centre_named(name):
    """A case as the example names it, such as "light, regulator, feeding, holding"."""
    load, regulator, mode, *holding = name.split(", ")
    full, regulated = load == "full", regulator == "regulator"
    return centre(
        1 if full else 1 / 3,
        1.04 if full and not regulated else 1.0,
        regulated,
        (20, 10, 15) if full else (10, 5, 7),
        {"no cars": 0, "charging": 15.12, "feeding": -11.167}[mode],
        0.9 if holding else 1,
    )
