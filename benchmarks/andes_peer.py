"""dynsim beside ANDES, an optional second peer (the extra `peers`): 1,000 cars on the 33-bus feeder.

ANDES solves the positive sequence alone, and its EV1 has 3 states; dynsim solves three phases and 17 states.
"""

import time
import tomllib
from statistics import median

import andes
from measuring import in_turns, main, one_core, report, summary_of
from peers import ROOT

import dynsim

CARS, CAR_KVA, KV, BASE_MVA = 1000, 1.0, 12.66, 100.0
DURATION_S, FAULT_BUS, FAULT_OHM, FAULT_S = 0.5, 6, 20.0, (0.2, 0.3)
BASE_OHM = KV**2 / BASE_MVA
UNIT = {"pqflag": 1, "vt0": 0.5, "vt1": 0.6}  # by default it sheds load under 0.9 pu, where this feeder ends
CAR_BUSES = [2 + car % 32 for car in range(CARS)]


def andes_s() -> float:
    feeder = tomllib.loads((ROOT / "networks/baran_wu_33.toml").read_text(encoding="utf-8"))
    system = andes.System(
        default_config=True, no_output=True, config_option=["PV.pv2pq=1", "PV.npv2pq=99", "Runtime.numba=1"]
    )
    rated = {"Sn": BASE_MVA, "Vn": KV}
    for bus in range(1, 34):
        system.add("Bus", {"idx": bus, "Vn": KV})
    for line in feeder["line"]:
        if line.get("closed", True):
            ends = {"bus1": int(line["from_bus"]), "bus2": int(line["to_bus"]), "Vn1": KV, "Vn2": KV}
            system.add(
                "Line", {**ends, "Sn": BASE_MVA, "r": line["r_ohm"] / BASE_OHM, "x": line["x_ohm"] / BASE_OHM}
            )
    for load in feeder["load"]:
        power = {"p0": load["kw"] / 1e3 / BASE_MVA, "q0": load["kvar"] / 1e3 / BASE_MVA}
        system.add("PQ", {"bus": int(load["bus"]), "Vn": KV, **power})
    system.add("Slack", {"idx": "grid", "bus": 1, **rated})
    system.add("GENCLS", {"bus": 1, "gen": "grid", "M": 1e6, "xd1": 1e-3, **rated})
    for bus in set(CAR_BUSES):
        count = CAR_BUSES.count(bus)
        station = {"idx": bus, "bus": bus, "p0": -count * CAR_KVA / 1e3 / BASE_MVA, "qmax": 0, "qmin": 0}
        system.add("PV", station | rated)
        for _ in range(count):
            share = {"gammap": 1 / count, "gammaq": 1 / count}
            system.add("EV1", {"bus": bus, "gen": bus, "Sn": 2 * CAR_KVA / 1e3, **UNIT, **share})
    system.add(
        "Fault", {"bus": FAULT_BUS, "tf": FAULT_S[0], "tc": FAULT_S[1], "rf": FAULT_OHM / BASE_OHM, "xf": 0}
    )
    system.setup()
    system.PFlow.run()
    settings = system.TDS.config
    settings.tf, settings.tstep, settings.fixt, settings.no_tqdm, settings.criteria = (
        DURATION_S,
        1e-3,
        1,
        1,
        0,
    )
    system.TDS.init()
    began = time.perf_counter()
    if not system.TDS.run():
        raise RuntimeError("ANDES did not get through the run")
    return time.perf_counter() - began


@one_core()
def compare() -> None:
    andes.config_logger(40)
    scale = KV / 0.12
    car = {
        "kv": KV,
        "dc_kv": 0.28 * scale,
        "rating_kva": CAR_KVA,
        "l_ac_mh": 1.65 * scale**2 * 1.92 / CAR_KVA,
    }
    table = [{"name": f"ev{k}", "bus": f"{bus}.1.2.3"} for k, bus in enumerate(CAR_BUSES)]
    fault = {"at": FAULT_S[0], "duration": FAULT_S[1] - FAULT_S[0], "bus": str(FAULT_BUS), "r_ohm": FAULT_OHM}
    case = dynsim.Case(
        network="baran_wu_33",
        run={"duration": DURATION_S},
        record={"every": "10 ms", "channels": ["ev*.v_pu", "ev*.p_kw", "ev*.q_kvar"]},
        fleets=[{"type": "ev_charger", "control": "smart", "departure": "11:00", "table": table, **car}],
        events=[{"type": "fault", **fault}],
    )
    summary_of(case)
    ours, theirs = in_turns(lambda: summary_of(case)["stepping_wall_s"], andes_s)
    per_step = 1e3 / DURATION_S
    detail = f"A step: {per_step * median(ours):.0f} µs against {per_step * median(theirs):.0f} µs."
    report("1,000 cars on 33 buses, against ANDES", theirs, ours, detail)


if __name__ == "__main__":
    main({"andes": compare})
