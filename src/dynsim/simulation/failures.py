"""What to tell the user when the simulation cannot go on."""

import numpy as np

from dynsim.base.errors import SimulationError, warn
from dynsim.base.times import spoken
from dynsim.case.scenario import Scenario
from dynsim.engine import diagnosis
from dynsim.engine.assembly import Failure
from dynsim.engine.loading import at_current_limit, voltage_pu
from dynsim.engine.plant import Plant
from dynsim.engine.workspace import DEVICE_FAILED
from dynsim.simulation.terminals import Locator, lowest_across_pu, terminal_voltages

AT_REST_PER_S = 1e-3
COLLAPSED_PU = 0.7


def check_equilibrium(plant: Plant, scenario: Scenario) -> None:
    origin, locator = scenario.case._origin, Locator(plant, scenario)
    allowed = 1.0 if plant.w.loose_solves else AT_REST_PER_S
    worst = diagnosis.restless(plant)
    if plant.started_at_rest and worst and worst.size > allowed:
        raise SimulationError(
            f"{origin}: {worst.device} has no equilibrium at the start: the equation of its state "
            f"{worst.state!r} leaves a rate of {worst.value:.3g} a second. A modulation limit may hold it, "
            f"or the network may be overloaded.{locator.sentence(worst.device)}"
        )
    limited = [
        (v_pu[unit], units.names[unit])
        for units in plant.groups
        for v_pu in [voltage_pu(plant.w, units)]
        for unit in np.flatnonzero(at_current_limit(plant.w, units))
    ]
    if limited:
        names = locator.listing([name for _, name in sorted(limited)])
        warn(f"{origin}: these start at their current limit, short of the power that they ask for: {names}.")
    if not plant.started_at_rest:
        warn(
            f"{origin}: there is no steady state within the grid-forming chargers' current limit, so the run "
            "starts with a transient. The load may be more than an island's chargers can carry."
        )
    elif limited and (worst := diagnosis.restless(plant, among_limited=True)) and worst.size > allowed:
        warn(
            f"{origin}: {locator.named(worst.device)} has no steady state on so weak a supply. It starts "
            "near one, and its results are not to be trusted."
        )


def no_operating_point(plant: Plant, scenario: Scenario) -> str:
    overloaded = "The load may be more than the network, or an island's chargers, can carry."
    cause = flipping(plant, scenario) or f"{_unsolved(plant, scenario)} {overloaded}"
    return f"{scenario.case._origin}: no operating point was found. {cause}"


def diverged(plant: Plant, scenario: Scenario, failure: Failure) -> str:
    opening = f"{scenario.case._origin}: the run diverged at t = {spoken(plant.t)}"
    worst = diagnosis.runaway(plant)
    if failure.args[0] == DEVICE_FAILED and worst:
        plant.w.solution[:] = plant.w.anchor  # the last voltages that were sound
        return (
            f"{opening}, in {worst.device}: its state {worst.state!r} ({worst.value:.4g}) does not converge "
            f"even at a step of {plant.w.step_s / 2**plant.w.cuts:.2g} s. Check its gains and time constants."
            f"{Locator(plant, scenario).sentence(worst.device)}"
        )
    if plant.w.slow and (cause := flipping(plant, scenario)):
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


def flipping(plant: Plant, scenario: Scenario) -> str:
    device = diagnosis.flipping_device(plant)
    cause = "flips with its voltage, so it has no equilibrium. If its law has a step, give it a slope."
    return f"The current of {device} {cause}{Locator(plant, scenario).sentence(device)}" if device else ""


def _unsolved(plant: Plant, scenario: Scenario) -> str:
    device = diagnosis.unsettled_device(plant)
    where = Locator(plant, scenario).sentence(device or "")
    plant.solve_linear()
    weakest = _weakest(plant, scenario)
    moving = f"The voltage at {device} does not settle.{where} " if device else ""
    return moving + (
        f"With the loads taken as impedances, the weakest nodes are {weakest}." if weakest else ""
    )
