"""The validation cases, written out again so that no reader of case files is needed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .charger import Chargers
from .network import Shunt, block_load, fault
from .simulation import simulate

TEN_CHARGERS = Chargers(
    names=[f"ev{house}" for house in range(5, 15)],
    nodes=["R5.1", "R6.2", "R7.1", "R8.2", "R9.1", "R10.2", "R11.1", "R12.2", "R13.1", "R14.2"],
    soc=np.array([0.4, 0.5, 0.8, 0.3, 0.6, 0.5, 0.6, 0.7, 0.6, 0.5]),
)


class Case(NamedTuple):
    chargers: Chargers
    shunts: Sequence[Shunt]
    duration_s: float


MV_FAULT = fault("N1.1", r_ohm=10, at_s=1.0, duration_s=0.5)
CASES = {
    "fault_smart": Case(TEN_CHARGERS, [MV_FAULT], 2.5),
    "fault_uncontrolled": Case(replace(TEN_CHARGERS, control="uncontrolled"), [MV_FAULT], 2.5),
    "load_step_smart": Case(TEN_CHARGERS, [block_load(6000, on_s=1.0, off_s=3.0)], 4.0),
}


def run(
    name: str,
    *,
    shunts: Sequence[Shunt] | None = None,
    duration_s: float | None = None,
    every_s: float = 0.005,
    rtol: float = 1e-9,
    **parameters: Any,
) -> dict[str, NDArray]:
    """A case's channels, with other `shunts` or charger `parameters`: `run("fault_smart", kp_pll=80)`."""
    case = CASES[name]
    shunts = case.shunts if shunts is None else shunts
    return simulate(
        replace(case.chargers, **parameters), shunts, duration_s or case.duration_s, every_s, rtol
    )
