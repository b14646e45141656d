"""Where a step's time goes on the 8500-node case, and how far that is from the floor."""

import time
from collections.abc import Callable

from measuring import main, one_core, summary_of
from peers import SHARED

import dynsim
from dynsim.case.scenario import resolve
from dynsim.engine.kernels import kernel
from dynsim.engine.workspace import LINEAR
from dynsim.simulation.simulation import Simulation


def least_us(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(300):
        began = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - began)
    return 1e6 * min(times_s)


@one_core()
def breakdown() -> None:
    case = dynsim.load_case(SHARED / "cases/ieee8500_fault.toml")
    summary = min((summary_of(case) for _ in range(5)), key=lambda run: run["stepping_wall_s"])
    plant = Simulation(resolve(case)).plant
    plant.step.now = plant.step.before = plant.step.slow_now = plant.step.slow_before = 0.0
    plant.step.passes, plant.step.tolerance, plant.step.steady_rates = 1, 1.0, -1.0

    def sweep_us(type: str, name: str) -> float:
        units = next(units for units in plant.groups if units.type == type)
        call = kernel(units.equations, units.rows.layout, name, type).call
        return least_us(lambda: call(units.group.address, plant.step.address, 0, units.blocks))

    chargers_us, loads_us = (
        sweep_us("ev_charger", "predict") + sweep_us("ev_charger", "correct"),
        sweep_us("load", "respond"),
    )
    solve_us = least_us(lambda: plant.ask(LINEAR)) - loads_us - sweep_us("ev_charger", "respond")
    step_us, solves = (
        1e6 * summary["stepping_wall_s"] / summary["steps"],
        summary["network_solves"] / summary["steps"],
    )
    print(f"A step: {step_us:.0f} µs, with {solves:.2f} solves.")
    print(f"Two charger kernels: {chargers_us:.0f} µs; a solve: {solve_us:.0f}; the loads': {loads_us:.0f}.")
    print(f"The floor, two kernels and one solve, is {(chargers_us + solve_us) / step_us:.0%} of a step.")


if __name__ == "__main__":
    main({"breakdown": breakdown})
