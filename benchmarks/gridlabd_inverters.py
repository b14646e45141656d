"""dynsim beside GridLAB-D's `inverter_dyn` (the extra `peers`): 100 converters on the 33-bus feeder.

Both step phasors of three phases at 1 ms, through a step of load on one phase. GridLAB-D's inverter has a
PLL, a current loop and an ideal DC side. dynsim writes its results; GridLAB-D records one voltage.
"""

import math
import tempfile
import time
import tomllib
from pathlib import Path
from statistics import median

from measuring import in_turns, main, one_core, report, summary_of

# isort: split
import gridlabd
from gridlabd_peer import recorded
from peers import ROOT

import dynsim

CONVERTERS, KVA, KV, DURATION_S, STEP_AT_S = 100, 10.0, 12.66, 2, 1
PHASE_VOLTS, STEP_KW = 1e3 * KV / 3**0.5, 100.0
BUSES = [str(2 + k % 32) for k in range(CONVERTERS)]
FEEDER = tomllib.loads((ROOT / "networks/baran_wu_33.toml").read_text(encoding="utf-8"))
# GridLAB-D takes one inverter at a node, so each has a line and a bus of its own.
FEEDER["line"] += [
    {"name": f"service{k}", "from_bus": bus, "to_bus": str(34 + k), "r_ohm": 0.1, "x_ohm": 0.1}
    for k, bus in enumerate(BUSES)
]
OWN_BUSES = range(34, 34 + CONVERTERS)
MOST_DIFFERENCE_PU = 1e-3


def ohm(kw: float, kvar: float) -> str:
    """Of one phase."""
    z = PHASE_VOLTS**2 / complex(1e3 * kw, -1e3 * kvar)
    return f"{z.real:.6f}{z.imag:+.6f}j"


def glm(folder: Path) -> str:
    node = f"phases ABCN; nominal_voltage {PHASE_VOLTS}; flags DELTAMODE;"
    parts = [
        "#set deltamode_timestep=1000000\n#set deltamode_maximumtime=60000000000",
        "#set deltamode_iteration_limit=10\n#set deltamode_forced_always=true",
        "#set complex_format=%+.9lg%+.9lg%c",
        "clock { timezone \"UTC0\"; starttime '2001-01-01 00:00:00';",
        f"stoptime '2001-01-01 00:00:0{DURATION_S}'; }}",
        "module tape;",
        "module powerflow { enable_subsecond_models true; deltamode_timestep 1000000; solver_method NR; }",
        "module generators { enable_subsecond_models true; deltamode_timestep 1000000; }",
        f"object meter {{ name n1; bustype SWING; {node} }}",
        *(f"object meter {{ name n{bus}; {node} }}" for bus in range(2, OWN_BUSES.stop)),
    ]
    for k, line in enumerate(line for line in FEEDER["line"] if line.get("closed", True)):
        z = " ".join(f"z{n}{n} {line['r_ohm']}+{line['x_ohm']}j;" for n in "123")
        ends = f"phases ABC; from n{line['from_bus']}; to n{line['to_bus']}; length 5280 ft;"
        parts.append(f"object line_configuration {{ name mile{k}; {z} }}")
        parts.append(f"object overhead_line {{ {ends} configuration mile{k}; flags DELTAMODE; }}")
    for load in FEEDER["load"]:
        z = " ".join(
            f"constant_impedance_{phase} {ohm(load['kw'] / 3, load['kvar'] / 3)};" for phase in "ABC"
        )
        parts.append(f"object load {{ parent n{load['bus']}; {node} {z} }}")
    player = "object player { file step.csv; property constant_impedance_A; flags DELTAMODE; };"
    parts.append(f"object load {{ parent n18; {node} constant_impedance_A {ohm(STEP_KW, 0)};\n{player} }}")
    # At its rating the inverter iterates on its current limit, and a step takes many times as long.
    parts += [
        f"object inverter_dyn {{ parent n{bus}; flags DELTAMODE; control_mode GRID_FOLLOWING; "
        f"grid_following_mode POSITIVE_SEQUENCE; rated_power {2e3 * KVA}; Pref {-1e3 * KVA}; Qref 0; "
        "Pref_min -1; frequency_watt false; volt_var false; }"
        for bus in OWN_BUSES
    ]
    parts.append(
        f'object recorder {{ parent n18; file "{folder}/volts.csv"; property voltage_A; '
        "interval 1; flags DELTAMODE; }"
    )
    return "\n".join(parts) + "\n"


def gridlabd_run() -> tuple[float, float]:
    """Seconds of running, and the last voltage of the phase whose load has stepped."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "step.csv").write_text(
            f"2001-01-01 00:00:00,{ohm(STEP_KW, 0)}\n"
            f"2001-01-01 00:00:00.001,{ohm(STEP_KW, 0)}\n"
            f"2001-01-01 00:00:{STEP_AT_S:02}.000001,{ohm(2 * STEP_KW, 0)}\n"
        )
        (folder / "feeder.glm").write_text(glm(folder))
        peer = gridlabd.GridLabD()
        peer.set_working_directory(scratch)
        peer.load(str(folder / "feeder.glm"))
        began = time.perf_counter()
        peer.run()
        running_s = time.perf_counter() - began
        peer.finalize()
        time_s, volts = recorded(folder / "volts.csv")
    if not math.isclose(len(time_s), 1000 * DURATION_S, rel_tol=0.02):
        raise RuntimeError(f"GridLAB-D took {len(time_s)} steps")
    return running_s, volts[-1] / PHASE_VOLTS


@one_core()
def compare() -> None:
    scale = KV / 0.4
    ohms = scale**2 * 11 / KVA
    car = {"kv": KV, "dc_kv": 0.72 * scale, "rating_kva": KVA, "l_ac_mh": 3.1 * ohms, "r_ac_ohm": 0.15 * ohms}
    table = [{"name": f"ev{k}", "bus": f"{bus}.1.2.3"} for k, bus in enumerate(OWN_BUSES)]
    stepped = {"name": "stepped", "bus": "18.1", "kv": PHASE_VOLTS / 1e3, "kw": STEP_KW, "kvar": 0}
    case = dynsim.Case(
        network=FEEDER | {"load": [load | {"model": "impedance"} for load in (*FEEDER["load"], stepped)]},
        run={"duration": DURATION_S},
        record={"every": "10 ms", "channels": ["ev*.v_pu", "ev*.p_kw", "ev*.q_kvar", "18.1.v_pu"]},
        fleets=[{"type": "ev_charger", "preset": "three_phase_11kw", "table": table, **car}],
        events=[{"type": "set", "at": STEP_AT_S, "target": "load.stepped", "values": {"kw": 2 * STEP_KW}}],
    )
    with tempfile.TemporaryDirectory() as folder, dynsim.run(case, f"{folder}/out.h5") as results:
        our_pu = results["18.1.v_pu"][-1]
    ours, runs = in_turns(lambda: summary_of(case)["stepping_wall_s"], gridlabd_run)
    theirs, their_pu = [running_s for running_s, _ in runs], runs[0][1]
    if not abs(our_pu - their_pu) < MOST_DIFFERENCE_PU:
        raise RuntimeError(
            f"node 18.1 ends at {our_pu:.5f} pu in dynsim and at {their_pu:.5f} pu in GridLAB-D"
        )
    per_step = 1e3 / DURATION_S
    detail = f"A step: {per_step * median(ours):.1f} µs against {per_step * median(theirs):.0f} µs. "
    detail += f"Node 18.1 ends at {our_pu:.5f} pu against {their_pu:.5f} pu."
    report("100 three-phase converters on 133 buses, against GridLAB-D", theirs, ours, detail)


if __name__ == "__main__":
    main({"inverters": compare})
