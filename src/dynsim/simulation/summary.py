"""What a run leaves beside its samples."""

import math
from typing import Any

from dynsim.base.times import NEVER
from dynsim.simulation.simulation import Simulation


def summary_of(simulation: Simulation, set_up_s: float, stepping_s: float, ending: str) -> dict[str, Any]:
    w = simulation.plant.w
    summary: dict[str, Any] = {
        "simulated_s": w.t,
        "set_up_wall_s": set_up_s,
        "stepping_wall_s": stepping_s,
        "steps": w.steps,
        "cut_steps": w.cut_steps,
        "network_solves": w.solves,
        "inexact_solves": w.loose_solves,
        "control_operations": simulation.controls.operations,
        "hunting": simulation.controls.notes["hunting"],
        **simulation.tally.figures,
    }
    for name, squared, place, time_s in (
        ("lowest_voltage", w.lowest_squared, w.lowest_node, w.lowest_at_s),
        ("highest_voltage", w.highest_squared, w.highest_node, w.highest_at_s),
    ):
        if 0 < squared < NEVER:
            node = simulation.scenario.network.node_name(simulation.watched[place])
            summary[name] = {"v_pu": math.sqrt(squared), "node": node, "time_s": time_s}
    summary["device_warnings"] = {
        what: list(names) for what, names in simulation.warnings.notes["devices"].items()
    }
    if ups := simulation.ups.summary("the end of the run" if ending == "complete" else ending):
        summary["ups"] = ups
    if simulation.scenario.run.mode == "auto" or simulation.windows.notes["windows"]:
        summary["windows"] = [[a, w.t if b is None else b] for a, b in simulation.windows.notes["windows"]]
    for observer in simulation.observers:
        summary |= observer.figures()
    return summary


def stop_message(simulation: Simulation) -> str:
    stop = simulation.scenario.stops[simulation.plant.w.stop_met]
    side = "above" if stop.sign > 0 else "below"
    return f"{stop.probe.channels[0]} was {side} {stop.threshold:g} for {stop.hold_s:g} s"
