"""dynsim's EMT mode beside DPsim's (the extra `peers`): 100 three-phase converters on the 33-bus feeder.

Both have impedance loads and a step of 50 µs. dynsim writes its results; DPsim records nothing.
"""

import contextlib
import tempfile
import time
import tomllib
from statistics import median

from measuring import in_turns, main, one_core, report, summary_of

# isort: split
import dpsimpy
import numpy as np
from peers import ROOT

import dynsim

CONVERTERS, KVA, KV, STEP_S, DURATION_S = 100, 10.0, 12.66, 50e-6, 0.2
BUSES = [str(2 + k % 32) for k in range(CONVERTERS)]
OMEGA, VOLTS, BASE_OHM = 2 * np.pi * 60, 1e3 * KV, 1e3 * KV**2 / KVA
FEEDER = tomllib.loads((ROOT / "networks/baran_wu_33.toml").read_text(encoding="utf-8"))
MOST_DIFFERENCE_PU = 0.01


def inverter(name: str) -> object:
    """Averaged and grid-following, with a PLL and power and current loops. It draws its rating."""
    watts, power_ki, current_ki = -1e3 * KVA, 20 / VOLTS, 10 * BASE_OHM
    one = dpsimpy.emt.ph3.GFL(name)
    one.set_parameters(OMEGA, VOLTS, watts, 0)
    one.set_filter_parameters(0.08 * BASE_OHM / OMEGA, 0.02 / BASE_OHM / OMEGA, 0.01 * BASE_OHM)
    one.set_controller_parameters(
        50 / VOLTS, 900 / VOLTS, 0.1 / VOLTS, power_ki, 0.2 * BASE_OHM, current_ki, OMEGA
    )
    one.set_initial_state_values(watts, 0, watts / VOLTS / power_ki, 0, VOLTS / current_ki, 0)
    one.with_control(True)
    return one


def dpsim_run() -> tuple[float, float]:
    """Seconds of stepping, and the voltage at the feeder's end."""
    ph3, three = dpsimpy.emt.ph3, np.eye(3)
    nodes = {str(bus): dpsimpy.emt.SimNode(f"n{bus}", dpsimpy.PhaseType.ABC) for bus in range(1, 34)}
    balanced = VOLTS * np.exp(-2j * np.pi / 3 * np.arange(3))[:, None]
    for node in nodes.values():
        node.set_initial_voltage(balanced)
    parts = []

    def add(part: object, *buses: str) -> object:
        part.connect([nodes[bus] for bus in buses])
        parts.append(part)
        return part

    add(ph3.NetworkInjection("grid"), "1").set_parameters(balanced, 60)
    for line in (line for line in FEEDER["line"] if line.get("closed", True)):
        section = add(ph3.PiLine(f"line{line['name']}"), line["from_bus"], line["to_bus"])
        section.set_parameters(three * line["r_ohm"], three * line["x_ohm"] / OMEGA)
    for load in FEEDER["load"]:
        powers = (three * 1e3 * load[key] / 3 for key in ("kw", "kvar"))
        add(ph3.RXLoad(f"load{load['bus']}"), load["bus"]).set_parameters(*powers, VOLTS)
    for number, bus in enumerate(BUSES):
        add(inverter(f"ev{number}"), bus)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it makes a folder for logs
        simulation = dpsimpy.Simulation("feeder", dpsimpy.LogLevel.off)
        simulation.set_system(dpsimpy.SystemTopology(60, list(nodes.values()), parts))
        simulation.set_domain(dpsimpy.Domain.EMT)
        simulation.set_direct_solver_implementation(dpsimpy.DirectLinearSolverImpl.KLU)
        simulation.set_time_step(STEP_S)
        simulation.set_final_time(DURATION_S)
        simulation.start()
        began = time.perf_counter()
        for _ in range(round(DURATION_S / STEP_S)):
            simulation.next()
        stepping_s = time.perf_counter() - began
        simulation.stop()
    return stepping_s, float(np.linalg.norm(nodes["18"].attr("v").get())) / VOLTS


@one_core()
def compare() -> None:
    scale = KV / 0.4
    ohms = scale**2 * 11 / KVA
    car = {"kv": KV, "dc_kv": 0.72 * scale, "rating_kva": KVA, "l_ac_mh": 3.1 * ohms, "r_ac_ohm": 0.15 * ohms}
    table = [{"name": f"ev{k}", "bus": f"{bus}.1.2.3"} for k, bus in enumerate(BUSES)]
    case = dynsim.Case(
        network=FEEDER | {"load": [load | {"model": "impedance"} for load in FEEDER["load"]]},
        run={"mode": "emt", "duration": DURATION_S, "emt_step": STEP_S},
        record={"every": "10 ms", "channels": ["ev*.v_pu", "ev*.p_kw", "ev*.q_kvar", "18.1.v_pu"]},
        fleets=[{"type": "ev_charger", "preset": "three_phase_11kw", "table": table, **car}],
    )
    with tempfile.TemporaryDirectory() as folder, dynsim.run(case, f"{folder}/out.h5") as results:
        our_pu = results["18.1.v_pu"][-1]
    ours, runs = in_turns(lambda: summary_of(case)["stepping_wall_s"], dpsim_run)
    theirs, their_pu = [stepping_s for stepping_s, _ in runs], runs[0][1]
    if not abs(our_pu - their_pu) < MOST_DIFFERENCE_PU:
        raise RuntimeError(f"bus 18 ends at {our_pu:.4f} pu in dynsim and at {their_pu:.4f} pu in DPsim")
    per_step = 1e6 * STEP_S / DURATION_S
    detail = f"A step: {per_step * median(ours):.1f} µs against {per_step * median(theirs):.0f} µs. "
    detail += f"Bus 18 ends at {our_pu:.4f} pu against {their_pu:.4f} pu."
    report("100 three-phase converters on 33 buses, against DPsim", theirs, ours, detail)


if __name__ == "__main__":
    main({"dpsim": compare})
