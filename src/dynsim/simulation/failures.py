"""What to tell the user when the simulation cannot go on."""

import numpy as np

from dynsim.base.errors import SimulationError, warn
from dynsim.base.times import spoken
from dynsim.case.scenario import Scenario
from dynsim.engine import (
    Failure,
    System,
    flipping_device,
    largest_drift,
    runaway,
    unbalanced_node,
    unsettled_device,
)
from dynsim.simulation.terminals import Locator, lowest_across_pu, terminal_voltages

AT_REST_PER_S = 1e-3
COLLAPSED_PU = 0.7


def check_equilibrium(system: System, scenario: Scenario) -> None:
    origin, locator = scenario.case._origin, Locator(system, scenario)
    allowed = 1.0 if system.counts.inexact_solves else AT_REST_PER_S
    worst = largest_drift(system)
    if system.started_at_rest and worst and worst.size > allowed:
        raise SimulationError(
            f"{origin}: {worst.device} has no equilibrium at the start: the equation of its state "
            f"{worst.state!r} leaves a rate of {worst.value:.3g} a second. A modulation limit may hold it, "
            f"or the network may be overloaded.{locator.sentence(worst.device)}"
        )
    limited = [
        (v_pu[instance], group.names[instance])
        for group in system.groups
        for v_pu in [group.v_pu]
        for instance in np.flatnonzero(group.at_current_limit)
    ]
    if limited:
        names = locator.listing([name for _, name in sorted(limited)])
        warn(f"{origin}: these start at their current limit, short of the power that they ask for: {names}.")
    if not system.started_at_rest:
        warn(
            f"{origin}: there is no steady state within the grid-forming chargers' current limit, so the run "
            "starts with a transient. The load may be more than an island's chargers can carry."
        )
    elif limited and (worst := largest_drift(system, among_limited=True)) and worst.size > allowed:
        warn(
            f"{origin}: {locator.named(worst.device)} has no steady state on so weak a supply. It starts "
            "near one, and its results are not to be trusted."
        )


def check_currents(system: System, scenario: Scenario) -> None:
    """Against the matrix as it was before any pivot was altered."""
    if (found := unbalanced_node(system)) and found[0] < len(scenario.network.node_bus):
        warn(
            f"{scenario.case._origin}: at the start the currents at {scenario.network.node_name(found[0])} "
            f"miss their balance by {found[1]:.3g} A. Its section has no path to earth for a device's "
            "current, or is in exact resonance, so its voltages are not to be trusted."
        )


def no_operating_point(system: System, scenario: Scenario) -> str:
    overloaded = "The load may be more than the network, or an island's chargers, can carry."
    cause = flipping(system, scenario) or f"{_unsolved(system, scenario)} {overloaded}"
    return f"{scenario.case._origin}: no operating point was found. {cause}"


def diverged(system: System, scenario: Scenario, failure: Failure) -> str:
    opening = f"{scenario.case._origin}: the run diverged at t = {spoken(system.t)}"
    worst = runaway(system)
    if failure.in_device and worst:
        system.restore_voltages()
        return (
            f"{opening}, in {worst.device}: its state {worst.state!r} ({worst.value:.4g}) does not converge "
            f"even at a step of {system.present_step_s:.2g} s. Check its gains and time constants."
            f"{Locator(system, scenario).sentence(worst.device)}"
        )
    if system.is_quasi_static and (cause := flipping(system, scenario)):
        return f"{opening}. {cause}"
    return f"{opening}: the network has no solution. {_unsolved(system, scenario)}"


def warn_of_collapse(system: System, scenario: Scenario) -> None:
    """Loads turn into impedances at low voltage, so an overloaded network still has a solution of sorts."""
    if (weakest := _weakest(system, scenario, COLLAPSED_PU)) and lowest_across_pu(
        system, scenario
    ) < COLLAPSED_PU:
        warn(
            f"{scenario.case._origin}: the operating point has very low voltages, at {weakest}. Unless a "
            "fault or an open phase explains them, the network cannot carry its load."
        )


def _weakest(system: System, scenario: Scenario, under_pu: float = np.inf) -> str:
    nodes, v_pu = terminal_voltages(system, scenario)
    order = [k for k in np.argsort(v_pu) if 0 < v_pu[k] < under_pu][:3]
    return ", ".join(f"{scenario.network.node_name(nodes[k])} ({v_pu[k]:.3f} pu)" for k in order)


def flipping(system: System, scenario: Scenario) -> str:
    device = flipping_device(system)
    cause = "flips with its voltage, so it has no equilibrium. If its law has a step, give it a slope."
    return f"The current of {device} {cause}{Locator(system, scenario).sentence(device)}" if device else ""


def _unsolved(system: System, scenario: Scenario) -> str:
    device = unsettled_device(system)
    where = Locator(system, scenario).sentence(device or "")
    system.solve_linear()
    weakest = _weakest(system, scenario)
    moving = f"The voltage at {device} does not settle.{where} " if device else ""
    return moving + (
        f"With the loads taken as impedances, the weakest nodes are {weakest}." if weakest else ""
    )
