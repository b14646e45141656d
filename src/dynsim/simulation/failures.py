"""What to tell the user when the simulation cannot go on."""

import numpy as np

from dynsim.base.errors import SimulationError, warn
from dynsim.base.times import spoken
from dynsim.case.scenario import Scenario
from dynsim.engine import diagnosis
from dynsim.engine.assembly import Failure
from dynsim.engine.plant import Plant
from dynsim.engine.workspace import DEVICE_FAILED
from dynsim.simulation.terminals import lowest_across_pu, terminal_voltages

AT_REST_PER_S = 1e-3
COLLAPSED_PU = 0.7


def check_equilibrium(plant: Plant, scenario: Scenario) -> None:
    worst = diagnosis.restless(plant)
    if worst and worst.size > (1.0 if plant.w.loose_solves else AT_REST_PER_S):
        raise SimulationError(
            f"{scenario.case._origin}: {worst.device} has no equilibrium at the start: the equation of its "
            f"state {worst.state!r} leaves a rate of {worst.value:.3g} a second. A current or modulation "
            "limit may hold it, or the network may be overloaded; check the voltage at its terminal."
        )


def no_operating_point(plant: Plant, scenario: Scenario) -> str:
    overloaded = "The load may be more than the network, or an island's chargers, can carry."
    cause = _flipping(plant) or f"{_unsolved(plant, scenario)} {overloaded}"
    return f"{scenario.case._origin}: no operating point was found. {cause}"


def diverged(plant: Plant, scenario: Scenario, failure: Failure) -> str:
    opening = f"{scenario.case._origin}: the run diverged at t = {spoken(plant.t)}"
    worst = diagnosis.runaway(plant)
    if failure.args[0] == DEVICE_FAILED and worst:
        return (
            f"{opening}, in {worst.device}: its state {worst.state!r} ({worst.value:.4g}) does not converge "
            f"even at a step of {plant.w.step_s / 2**plant.w.cuts:.2g} s. Check its gains and time constants."
        )
    if plant.w.slow and (cause := _flipping(plant)):
        return f"{opening}. {cause}"
    return f"{opening}: the network has no solution. {_unsolved(plant, scenario)}"


def warn_of_collapse(plant: Plant, scenario: Scenario) -> None:
    """Loads turn into impedances at low voltage, so an overloaded network still has a solution of sorts."""
    if (weakest := _weakest(plant, scenario, COLLAPSED_PU)) and lowest_across_pu(
        plant, scenario
    ) < COLLAPSED_PU:
        warn(
            f"{scenario.case._origin}: the operating point has very low voltages, at {weakest}. Unless a "
            "fault or an open phase explains them, the network cannot carry its load."
        )


def _weakest(plant: Plant, scenario: Scenario, under_pu: float = np.inf) -> str:
    nodes, v_pu = terminal_voltages(plant, scenario)
    order = [k for k in np.argsort(v_pu) if 0 < v_pu[k] < under_pu][:3]
    return ", ".join(f"{scenario.network.node_name(nodes[k])} ({v_pu[k]:.3f} pu)" for k in order)


def _flipping(plant: Plant) -> str:
    device = diagnosis.flipping_device(plant)
    cause = "flips with its voltage, so it has no equilibrium. If its law has a step, give it a slope."
    return f"The current of {device} {cause}" if device else ""


def _unsolved(plant: Plant, scenario: Scenario) -> str:
    device = diagnosis.unsettled_device(plant)
    plant.solve_linear()
    weakest = _weakest(plant, scenario)
    moving = f"The voltage at {device} does not settle. " if device else ""
    return moving + (
        f"With the loads taken as impedances, the weakest nodes are {weakest}." if weakest else ""
    )
