"""What a run leaves beside its samples."""

from typing import Any

from dynsim.simulation.charge_points import session_figures
from dynsim.simulation.simulation import Simulation


def summary_of(simulation: Simulation, set_up_s: float, stepping_s: float, ending: str) -> dict[str, Any]:
    counts, time_s = simulation.system.counts, simulation.system.t
    summary: dict[str, Any] = {
        "simulated_s": time_s,
        "set_up_wall_s": set_up_s,
        "stepping_wall_s": stepping_s,
        "steps": counts.steps,
        "cut_steps": counts.halved_steps,
        "network_solves": counts.solves,
        "inexact_solves": counts.inexact_solves,
        "altered_pivots": counts.altered_pivots,
        "control_operations": simulation.controls.operations,
        "hunting": simulation.controls.notes["hunting"],
        **simulation.trip_counter.figures,
        **simulation.islands.figures,
        **simulation.protection.figures,
    }
    for end, at in simulation.extremes.found().items():
        summary[f"{end}_voltage"] = at._asdict() | {"node": simulation.scenario.network.node_name(at.node)}
    summary["device_warnings"] = {
        what: list(names) for what, names in simulation.warnings.notes["devices"].items()
    }
    if simulation.charge_points:
        summary["sessions"] = session_figures(simulation.charge_points, time_s)
    if ups := simulation.ups.summary("the end of the run" if ending == "complete" else ending):
        summary["ups"] = ups
    if simulation.scenario.run.mode == "auto" or simulation.windows.notes["windows"]:
        summary["windows"] = [[a, time_s if b is None else b] for a, b in simulation.windows.notes["windows"]]
    for observer in simulation.observers:
        summary |= observer.figures()
    return summary


def stop_message(simulation: Simulation) -> str:
    stop = simulation.scenario.stops[simulation.system.stop_met]
    side = "above" if stop.sign > 0 else "below"
    return f"{stop.probe.channels[0]} was {side} {stop.threshold:g} for {stop.hold_s:g} s"
