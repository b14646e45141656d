"""The EMT mode beside the phasor mode and the clock, on one core."""

from statistics import median

from measuring import in_turns, main, one_core, report, summary_of
from peers import ROOT, SHARED

import dynsim

STEP_S = 50e-6


def in_waves(case: dynsim.Case) -> dynsim.Case:
    return case.copy().set("run.mode", "emt").set("run.emt_step", STEP_S)


def step_us(case: dynsim.Case, step_s: float) -> float:
    return 1e6 * summary_of(case)["stepping_wall_s"] * step_s / case.run["duration"]


@one_core()
def large_feeder() -> None:
    case = dynsim.load_case(SHARED / "cases/ieee8500_fault.toml")
    waves, phasors = in_turns(lambda: step_us(in_waves(case), STEP_S), lambda: step_us(case, 1e-3))
    detail = f"{median(waves):.0f} µs against {median(phasors):.0f} µs."
    report("Cost of an EMT step against a phasor step, 8500 nodes", waves, phasors, detail)


@one_core()
def ten_chargers() -> None:
    case = in_waves(dynsim.load_case(ROOT / "validation/fault_smart")).set("run.duration", 10)
    case.events = [case.events[0] | {"at": 1.0 + 2 * k} for k in range(5)]
    summary_of(case)  # compiles, the first time
    (steps,) = in_turns(lambda: step_us(case, STEP_S))
    work = "10 chargers, a fault every 2 s, against real time"
    report(work, [1e6 * STEP_S] * len(steps), steps, f"A step: {median(steps):.2f} µs.")


if __name__ == "__main__":
    main({"large": large_feeder, "small": ten_chargers})
