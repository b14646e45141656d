"""Where a step's time goes on the 8500-node case, and how far that is from the floor."""

from functools import partial
from statistics import median

from measuring import in_turns, main, mean_us, one_core, report, summary_of
from peers import SHARED

import dynsim
from dynsim.case.scenario import resolve
from dynsim.engine.storage.workspace import LINEAR
from dynsim.simulation.simulation import Simulation


@one_core()
def breakdown() -> None:
    case = dynsim.load_case(SHARED / "cases/ieee8500_fault.toml")
    summary = summary_of(case)
    system = Simulation(resolve(case)).system
    step = system.w.step
    step.now = step.before = step.slow_now = step.slow_before = 0.0
    step.passes, step.tolerance, step.steady_rates = 1, 1.0, -1.0

    def sweep_us(type: str, name: str) -> float:
        group = next(group for group in system.groups if group.type == type)
        call = group.kernel(name).call
        return mean_us(partial(call, group.struct.address, step.address, 0, group.blocks))

    def responses_us() -> float:
        return sweep_us("load", "respond") + sweep_us("ev_charger", "respond")

    step_us, chargers_us, solve_us, loads_us = in_turns(
        lambda: 1e6 * summary_of(case)["stepping_wall_s"] / summary["steps"],
        lambda: sweep_us("ev_charger", "predict") + sweep_us("ev_charger", "correct"),
        lambda: mean_us(partial(system.ask, LINEAR)) - responses_us(),
        lambda: sweep_us("load", "respond"),
    )
    print(
        f"A step: {median(step_us):.0f} µs, with {summary['network_solves'] / summary['steps']:.2f} solves."
    )
    print(
        f"Two charger kernels: {median(chargers_us):.0f} µs; a solve: {median(solve_us):.0f}; "
        f"the loads' kernel: {median(loads_us):.0f}."
    )
    floor_us = [kernels + solve for kernels, solve in zip(chargers_us, solve_us, strict=True)]
    report("A step against the floor of two kernels and one solve", step_us, floor_us)


if __name__ == "__main__":
    main({"breakdown": breakdown})
