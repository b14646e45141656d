"""Doubts about a case's network as a circuit of R, L and C."""

from dynsim.base.errors import listing, warn
from dynsim.case.scenario import Scenario
from dynsim.engine import System

MISFIT = 1e-4  # of an element's admittance


def warn_of_active_elements(system: System, scenario: Scenario) -> None:
    misfits = system.waves.misfits() if system.waves else {}
    if names := [
        e.name for e in sorted(misfits, key=misfits.__getitem__, reverse=True) if misfits[e] > MISFIT
    ]:
        warn(
            f"{scenario.network.origin}: no passive circuit has the data of {listing(names)}. A negative "
            "resistance, as from sequence impedances given to four conductors, and unequal coupling in the "
            "two directions are left out of the instantaneous waves. Check those data."
        )
