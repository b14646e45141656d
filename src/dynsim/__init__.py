"""Time-domain simulation of converter-interfaced devices on unbalanced distribution feeders."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dynsim.base.errors import DynsimError, DynsimWarning, InputError, SimulationError
from dynsim.base.version import __version__

if TYPE_CHECKING:
    from dynsim.analysis.comparing.comparison import Comparison, compare
    from dynsim.analysis.comparing.crosscheck import Crosscheck, crosscheck
    from dynsim.analysis.compliance import compliance
    from dynsim.analysis.controllers.bench import Bench, bench
    from dynsim.analysis.controllers.fitting import Fit, fit
    from dynsim.analysis.controllers.playin import playin
    from dynsim.analysis.controllers.response import Response
    from dynsim.analysis.flicker import flicker
    from dynsim.analysis.modes import Modes, modes
    from dynsim.analysis.phasors import phasors
    from dynsim.analysis.recordings import Recording, read_recording
    from dynsim.analysis.reporting.report import report
    from dynsim.analysis.spectrum import Spectrum, spectrum
    from dynsim.case.case import Case, load_case
    from dynsim.network.parking_lot import cars_on_a_circuit, parking_lot
    from dynsim.network.town_feeder import town_feeder
    from dynsim.results import Results, open_results, plot
    from dynsim.simulation.powerflow import PowerFlow, powerflow
    from dynsim.simulation.running import run, start
    from dynsim.simulation.stepped_run import SavedState, SteppedRun
    from dynsim.studies.findings import Findings
    from dynsim.studies.study import study

__all__ = [
    "Bench",
    "Case",
    "Comparison",
    "Crosscheck",
    "DynsimError",
    "DynsimWarning",
    "Findings",
    "Fit",
    "InputError",
    "Modes",
    "PowerFlow",
    "Recording",
    "Response",
    "Results",
    "SavedState",
    "SimulationError",
    "Spectrum",
    "SteppedRun",
    "__version__",
    "bench",
    "cars_on_a_circuit",
    "compare",
    "compliance",
    "crosscheck",
    "fit",
    "flicker",
    "load_case",
    "modes",
    "open_results",
    "parking_lot",
    "phasors",
    "playin",
    "plot",
    "powerflow",
    "read_recording",
    "report",
    "run",
    "spectrum",
    "start",
    "study",
    "town_feeder",
]

# Imported on first use, so that `dynsim --help` and reading a result do not wait for numba.
_HOMES = {
    "Comparison": "analysis.comparing.comparison",
    "compare": "analysis.comparing.comparison",
    "Crosscheck": "analysis.comparing.crosscheck",
    "crosscheck": "analysis.comparing.crosscheck",
    "Spectrum": "analysis.spectrum",
    "spectrum": "analysis.spectrum",
    "phasors": "analysis.phasors",
    "Recording": "analysis.recordings",
    "read_recording": "analysis.recordings",
    "compliance": "analysis.compliance",
    "flicker": "analysis.flicker",
    "Modes": "analysis.modes",
    "modes": "analysis.modes",
    "Bench": "analysis.controllers.bench",
    "bench": "analysis.controllers.bench",
    "Fit": "analysis.controllers.fitting",
    "fit": "analysis.controllers.fitting",
    "playin": "analysis.controllers.playin",
    "Response": "analysis.controllers.response",
    "report": "analysis.reporting.report",
    "Case": "case.case",
    "load_case": "case.case",
    "cars_on_a_circuit": "network.parking_lot",
    "parking_lot": "network.parking_lot",
    "town_feeder": "network.town_feeder",
    "Results": "results",
    "open_results": "results",
    "plot": "results",
    "PowerFlow": "simulation.powerflow",
    "powerflow": "simulation.powerflow",
    "run": "simulation.running",
    "start": "simulation.running",
    "SavedState": "simulation.stepped_run",
    "SteppedRun": "simulation.stepped_run",
    "study": "studies.study",
    "Findings": "studies.findings",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dynsim' has no attribute {name!r}")
    return getattr(import_module(f"dynsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
