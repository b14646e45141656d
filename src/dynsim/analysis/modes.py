"""The modes of a case at its operating point."""

import os
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from dynsim.base.arrays import Phasors, Reals
from dynsim.base.errors import InputError, suggestion, warn
from dynsim.base.notebook.tables import as_html
from dynsim.case.case import Case, load_case
from dynsim.case.scenario import resolve
from dynsim.engine import NEUTRAL_PER_S, leading, linearise, spectrum, stability, summed
from dynsim.results.export.files import write_columns
from dynsim.simulation.dynamic_windows import instability
from dynsim.simulation.simulation import Simulation
from dynsim.simulation.terminals import Locator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_COUNT = 10
_LABELS = {"device": "{0}", "state": "{1}", "channel": "{0}.{1}"}


@dataclass(frozen=True, eq=False)
class Modes:
    """The small-signal modes of a case, with the least stable first.

    Attributes:
        eigenvalues: The complex eigenvalue of each mode, in 1/s. A complex-conjugate pair is one mode.
        complete: Whether these are all the modes. Otherwise they are the least stable ones and the fastest.
    """

    eigenvalues: Phasors
    complete: bool
    _states: list[tuple[str, str]] = field(repr=False)
    _shares: Reals = field(repr=False)
    _name: str = field(repr=False)

    @property
    def states(self) -> list[str]:
        """The states of the linearised model, as channel names such as `ev5.theta`."""
        return [f"{device}.{state}" for device, state in self._states]

    @property
    def frequency_hz(self) -> Reals:
        """The oscillation frequency of each mode, in hertz."""
        return self.eigenvalues.imag / (2 * np.pi)

    @property
    def damping(self) -> Reals:
        """The damping ratio of each mode.

        It is 1 for a decay without oscillation, negative for a growing mode, and NaN for a zero eigenvalue.
        """
        size = abs(self.eigenvalues)
        return -self.eigenvalues.real / np.where(size > NEUTRAL_PER_S, size, np.nan)

    @property
    def stable(self) -> bool:
        """Whether no eigenvalue has a real part above 1e-4 /s."""
        return not (self.eigenvalues.real > NEUTRAL_PER_S).any()

    @property
    def table(self) -> dict[str, Any]:
        """The modes as a dictionary of columns, which `pandas.DataFrame` accepts.

        Each row has the eigenvalue, the frequency, the damping ratio, and the device and the state with the
        largest participation.
        """
        leaders = [leading(self._states, *mode) for mode in zip(self.eigenvalues, self._shares, strict=True)]
        return {
            "mode": list(range(len(leaders))),
            "real_per_s": self.eigenvalues.real,
            "imag_rad_s": self.eigenvalues.imag,
            "frequency_hz": self.frequency_hz,
            "damping": self.damping,
            "device": [leader.device for leader in leaders],
            "device_share": [self.participation(k)[leader.device] for k, leader in enumerate(leaders)],
            "state": [leader.state for leader in leaders],
        }

    def participation(
        self, mode: int, by: Literal["device", "state", "channel"] = "device"
    ) -> dict[str, float]:
        """Return the participation factors of a mode, with the greatest first. They sum to 1.

        Args:
            mode: The number of the mode, counted from 0.
            by: Whether to sum the factors by device (`ev5`), by state (`theta`) or by channel (`ev5.theta`).
        """
        if by not in _LABELS:
            raise InputError(f"there is no participation by {by!r}. {suggestion(by, _LABELS)}")
        return summed((_LABELS[by].format(*state) for state in self._states), self._shares[mode])

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write `table` to a CSV file."""
        write_columns(Path(path), self.table)

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the eigenvalues in the complex plane, and the participation in the least damped mode.

        The figure is returned. It is also saved if `out` names a PNG, SVG or PDF file.
        """
        from dynsim.analysis.mode_figure import Highlight, draw_modes

        highlight = None
        if np.isfinite(self.damping).any():
            k = int(np.nanargmin(self.damping))
            title = f"Mode {k}: {self.frequency_hz[k]:.3g} Hz, damping {self.damping[k]:.2f}"
            highlight = Highlight(title, self.eigenvalues[k], self.participation(k, "channel"))
        title = self._name + ("" if self.complete else ": least stable and fastest")
        return draw_modes(title, self.eigenvalues, highlight, Path(out) if out else None)

    def _repr_html_(self) -> str:
        verdict = f"The operating point is {'stable' if self.stable else 'unstable'}."
        return as_html(f"Modes of {self._name}", [verdict, f"States: {len(self._states):,}"], self.table)


def modes(case: Case | str | os.PathLike[str], *, count: int | None = None) -> Modes:
    """Linearise a case at its initial operating point, and return its small-signal modes.

    Sampled controllers are left out, with a warning.

    Args:
        case: A `Case`, the path of a case file, or the name of a bundled example.
        count: The number of least stable modes to keep, in addition to the fastest mode. By default, a case
            of up to 800 states gives all its modes, and a larger case gives ten.
    """
    if count is not None and not (isinstance(count, Integral) and count >= 1):
        raise InputError(f"count must be a whole number of 1 or more, not {count!r}.")
    case = case if isinstance(case, Case) else load_case(case)
    if case.controllers:
        warn(f"{case._origin}: the modes are those of the open loop, without the sampled controllers.")
    model = linearise(Simulation(resolve(case)).system)
    values, shares = spectrum(model, count or USUAL_COUNT)
    if count and len(values):
        kept = np.union1d(np.arange(min(count, len(values))), [abs(values).argmax()])
        values, shares = values[kept], shares[kept]
    complete = bool(len(values) + np.count_nonzero(values.imag) == model.order)
    return Modes(values, complete, model.states, shares, case._name)


def warn_of_modes(simulation: Simulation) -> None:
    """Of an unstable operating point, and of a step that is longer than the fastest mode's time scale."""
    origin, step_s = simulation.scenario.case._origin, simulation.scenario.run.step
    unstable, fastest = stability(simulation.system)
    locator = Locator(simulation.system, simulation.scenario)
    if unstable:
        warn(f"{origin}: {instability(unstable)}{locator.sentence(unstable.device)}")
    if fastest and step_s * abs(fastest.eigenvalue) > 1:
        warn(
            f"{origin}: the step of {step_s:g} s is too long for the fastest mode, {fastest}. "
            f"Set run.step to {0.5 / abs(fastest.eigenvalue):.1g} s or less."
            f"{locator.sentence(fastest.device)}"
        )
