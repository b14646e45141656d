"""Running a folder of `validation/` and judging it by its `expected.toml`."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dynsim.analysis.comparing.comparison import compare
from dynsim.analysis.comparing.oscillation import least_damped_mode
from dynsim.analysis.controllers.measurements import PlayIn, played
from dynsim.analysis.controllers.response import Response
from dynsim.analysis.validation_keys import Expected, Figure
from dynsim.base.arrays import Reals
from dynsim.base.checking import checked
from dynsim.base.errors import InputError, SimulationError, suggestion
from dynsim.base.files.text import read_toml
from dynsim.base.paths import bundled
from dynsim.base.times import SAME_TIME_S
from dynsim.case.case import Case, examples
from dynsim.results import Results
from dynsim.simulation.powerflow import as_case, powerflow
from dynsim.simulation.running import run

EXPECTED = "expected.toml"
HEADINGS = ("Folder", "What", "Kind", "Reference", "dynsim", "Error", "Tolerance", "Verdict")
PASS, COMPARISON, NOT_REPRODUCED, FAIL, NOT_RUN = "pass", "comparison", "not reproduced", "FAIL", "not run"
OWN_VALUE_SHARE = 1e-3  # how far a figure may move from its `own_value`


class Check(NamedTuple):
    """A row of the table."""

    folder: str
    what: str
    kind: str
    reference: str
    found: float | None
    error: float | None
    tolerance: float | None
    verdict: str
    reason: str = ""

    def cells(self) -> tuple[str, ...]:
        figures = ((self.found, ".6g"), (self.error, ".2g"), (self.tolerance, ".3g"))
        shown = ("" if number is None else format(number, form) for number, form in figures)
        return self.folder, self.what, self.kind, self.reference, *shown, self.verdict


def find_folders(named: Sequence[Path] = ()) -> list[Path]:
    """Each of `named` is a validation folder, a folder of them, or a bundled one's name."""
    root = bundled("validation")
    folders = []
    for path in named or [root]:
        found = _within(path) or _within(root / path)
        if not found:
            hint = suggestion(path.name, (folder.name for folder in _within(root)))
            raise InputError(f"{path}: neither a folder with an {EXPECTED} nor a bundled one. {hint}")
        folders += found
    return folders


def _within(path: Path) -> list[Path]:
    return (
        [path] if (path / EXPECTED).is_file() else sorted(file.parent for file in path.glob(f"*/{EXPECTED}"))
    )


def read_expected(folder: Path) -> Expected:
    return checked(Expected, read_toml(folder / EXPECTED), str(folder / EXPECTED))


def validate(folder: Path, allow_code: bool = False) -> list[Check]:
    """A case that cannot be solved fails; it is no error, so that the other folders still run."""
    expected, name, file = read_expected(folder), folder.resolve().name, folder / EXPECTED
    figures = [
        checked(Figure, {"assumed": expected.assumed} | keys, f"{file}, figure {k}")
        for k, keys in enumerate(expected.figure, 1)
    ]
    if expected.kind not in ("published", "measured") and any(figure.not_reproduced for figure in figures):
        raise InputError(f"{file}: only a published or measured figure can be not_reproduced.")
    if expected.playin:
        return _played_in(folder, expected, expected.playin, figures, allow_code)
    if any(figure.take.endswith("error") or figure.is_recorded for figure in figures):
        raise InputError(f"{file}: an error, or a tolerance without a value, needs a [playin] table.")
    if expected.steady_state and any(figure.crosses is not None for figure in figures):
        raise InputError(f"{file}: a steady state crosses nothing. Remove that key.")
    has_waveforms = bool(expected.tolerances) or not figures or (folder / expected.reference).exists()
    if expected.steady_state and has_waveforms:
        raise InputError(f"{file}: a steady state is judged by [[figure]] tables alone. Give one or more.")
    own = folder / expected.case
    case = as_case(own if own.suffix or own.exists() else examples().get(expected.case, expected.case))
    case.allow_code = allow_code
    for key, value in expected.set.items():
        case.set(key, value)
    try:
        if expected.steady_state:
            state = _steady_state(case)
            return [_judged(name, expected.kind, one, _looked_up(state, one, file)) for one in figures]
        with tempfile.TemporaryDirectory() as scratch, run(case, Path(scratch, f"{name}.h5")) as results:
            checks = list(_waveforms(name, expected, results, folder)) if has_waveforms else []
            return checks + [_judged(name, expected.kind, one, _measured(results, one)) for one in figures]
    except SimulationError as error:
        return [Check(name, "the run", expected.kind, "", None, None, None, FAIL, str(error))]


def _waveforms(name: str, expected: Expected, results: Results, folder: Path) -> Iterator[Check]:
    reference = folder / expected.reference
    comparison = compare(results, reference, tolerances=expected.tolerances, blank_s=expected.blank_s)
    for signal, channel in sorted(comparison.worst_by_signal().items()):
        worst = comparison.channels[channel]
        figures = None, worst.largest_error, worst.tolerance
        outcome = _match(expected.assumed) if worst.passed else (FAIL, "")
        yield Check(name, signal, expected.kind, expected.reference, *figures, *outcome)
    if lacking := comparison.shortfall or " ".join(comparison.notes):  # here a part will not do
        yield Check(name, "every sample", expected.kind, expected.reference, None, None, None, FAIL, lacking)


def _played_in(
    folder: Path, expected: Expected, keys: PlayIn, figures: list[Figure], allow_code: bool
) -> list[Check]:
    name, file = folder.resolve().name, folder / EXPECTED
    if not figures:
        raise InputError(f"{file}: a play-in is judged by [[figure]] tables. Give one or more.")
    if keys.shared and not keys.path(folder).is_file():
        what = f"needs {keys.recording} in DYNSIM_SHARED"
        return [Check(name, what, expected.kind, "", None, None, None, NOT_RUN)]
    try:
        response, converged = played(keys, folder, expected.set, allow_code)
    except SimulationError as error:
        return [Check(name, "the run", expected.kind, "", None, None, None, FAIL, str(error))]
    checks = [_judged(name, expected.kind, *_of_response(response, figure, file)) for figure in figures]
    failure = Check(name, "the fit", expected.kind, "", None, None, None, FAIL, "It did not converge.")
    return checks if converged else [*checks, failure]


def _of_response(response: Response, figure: Figure, file: Path) -> tuple[Figure, float]:
    """The figure, with its value where the recording gives that; and what the simulation gives."""
    names = {name.rpartition(".")[2]: name for name in response.recorded.channels}
    if figure.channel not in names:
        raise InputError(
            f"{file}: there is no response {figure.channel!r}. {suggestion(figure.channel, names)}"
        )
    name, time = names[figure.channel], response.recorded.time
    recorded, simulated = response.recorded.channels[name], response.simulated.channels[name]
    known = np.isfinite(recorded)
    if figure.take.endswith("error"):
        recorded, simulated = 0 * recorded, simulated - recorded
    if figure.is_recorded:
        figure = figure.model_copy(update={"value": _taken(figure, time[known], recorded[known])})
    return figure, _taken(figure, time[known], simulated[known])


def _measured(results: Results, figure: Figure) -> float:
    names = [] if figure.channel == "time_s" else results.select(figure.channel)
    taken = [_taken(figure, results.time, values) for values in map(results.__getitem__, names)]
    taken = taken or [_taken(figure, results.time, results.time)]
    return float(np.min(taken) if figure.take == "lowest" else np.max(taken))


def _taken(figure: Figure, time: Reals, values: Reals) -> float:
    """NaN where there is no sample, or no crossing, in the figure's time."""
    from_s, to_s = (figure.from_s, figure.to_s) if figure.at is None else (figure.at, figure.at)
    rows = (time >= from_s - SAME_TIME_S) & (time <= to_s + SAME_TIME_S)
    time, values = time[rows], values[rows]
    if not values.size:
        return math.nan
    if figure.crosses is not None:  # the first sample on the other side
        return float(next(iter(time[(values > figure.crosses) != (values[0] > figure.crosses)]), math.nan))
    if figure.take.endswith("error"):
        return float(np.sqrt(np.mean(values**2)) if figure.take == "rms_error" else abs(values).max())
    if figure.band_hz:
        mode = least_damped_mode(time, values, *figure.band_hz)
        return mode.real if figure.take == "growth" else mode.imag / (2 * math.pi)
    return float(values.min() if figure.take == "lowest" else values.max())


def _steady_state(case: Case) -> dict[str, float]:
    flow = powerflow(case)
    state = {"losses_kw": flow.losses_kva.real, "losses_kvar": flow.losses_kva.imag}
    state |= {f"{name}.tap": tap for name, tap in flow.taps.items()}
    for table in (flow.nodes, flow.buses, flow.branches, flow.devices):
        (_, names), *columns = table.items()
        for signal, values in columns:
            state |= {f"{name}.{signal}": value for name, value in zip(names, values, strict=True)}
    return {name.casefold(): float(value) for name, value in state.items()}


def _looked_up(state: dict[str, float], figure: Figure, file: Path) -> float:
    if figure.channel.casefold() not in state:
        raise InputError(
            f"{file}: the steady state has no {figure.channel!r}. {suggestion(figure.channel, state)}"
        )
    return state[figure.channel.casefold()]


def _judged(folder: str, kind: str, figure: Figure, found: float) -> Check:
    error = None
    if figure.value is not None:
        error = abs(found - figure.value)
        claim, holds = f"{figure.value:.7g}", error <= (figure.tolerance or 0)
    elif figure.above is not None:
        claim, holds = f"above {figure.above:g}", found > figure.above
    else:
        claim, holds = f"below {figure.below:g}", found < (figure.below or 0)
    what = figure.what or figure.channel
    return Check(folder, what, kind, claim, found, error, figure.tolerance, *_verdict(figure, found, holds))


def _verdict(figure: Figure, found: float, holds: bool) -> tuple[str, str]:
    """With its reason."""
    if figure.own_value is not None and not math.isclose(found, figure.own_value, rel_tol=OWN_VALUE_SHARE):
        return FAIL, f"dynsim's own value was {figure.own_value:g}, and it has changed."
    if holds:
        return _match(figure.assumed)
    is_excused = figure.not_reproduced and math.isfinite(found)
    return (NOT_REPRODUCED, figure.not_reproduced) if is_excused else (FAIL, "")


def _match(assumed: str) -> tuple[str, str]:
    return COMPARISON if assumed else PASS, assumed
