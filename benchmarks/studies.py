"""Monte Carlo draws against a loop around OpenDSS, and two workers against one."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from measuring import in_turns, main, one_core, report
from peers import ROOT

import dynsim

sys.path.append(str(ROOT / "tests" / "support"))
from opendss_draws import OpenDssLoop, study_keys

DRAWS, RUNS = 20_000, 16


def seconds(work: Callable[[], Any]) -> Callable[[], float]:
    def timed() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return timed


def draws() -> None:
    """Ours is the whole study: reading, drawing, solving and statistics. OpenDSS's is its loop alone."""
    ours, theirs = partial(dynsim.study, study_keys(DRAWS), workers=1), OpenDssLoop(DRAWS)
    dynsim.study(study_keys(2), workers=1)
    with one_core():
        ours_s, theirs_s = in_turns(seconds(ours), seconds(theirs))
    rates = f"{DRAWS / min(ours_s):,.0f} draws a second against {DRAWS / min(theirs_s):,.0f}"
    report("Steady-state draws, against OpenDSS", theirs_s, ours_s, rates)


def workers() -> None:
    """Workers that have started already, as they have for all but the first seconds of a long study."""
    keys = {
        "study": "monte_carlo",
        "case": dynsim.load_case("fault_smart").set("run.duration", 60),
        "draws": RUNS,
        "loads": {"deviation_percent": 10},
        "random": {"event.r_ohm": {"uniform": [3, 30]}},
        "measure": {"lowest_v_pu": "lowest_voltage.v_pu"},
    }
    one, two = (seconds(partial(dynsim.study, keys, workers=count)) for count in (1, 2))
    first_s = two()
    one_s, two_s = in_turns(one, two)
    detail = f"{min(one_s):.2f} s against {min(two_s):.2f} s; {first_s:.2f} s with the workers' start"
    report(f"{RUNS} dynamic runs, two workers against one", one_s, two_s, detail)


if __name__ == "__main__":
    main({"draws": draws, "workers": workers})
