"""Simulated channels beside recorded ones: what a play-in and a fit give."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dynsim.analysis.recordings import Recording
from dynsim.base.arrays import Flags
from dynsim.base.notebook.tables import as_html, columns_of
from dynsim.results import Event
from dynsim.results.export.files import save_figure, write_columns
from dynsim.simulation.in_memory import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 8


@dataclass(frozen=True, repr=False)
class Response:
    """A simulated and a recorded response, with the same channels at the recording's times.

    Attributes:
        simulated: The simulated channels.
        recorded: The recorded channels, under dynsim's names and in its units.
        events: The event log of the simulation, on the recording's clock.
        played: The channels of the recording that drove the terminal.
    """

    simulated: Recording
    recorded: Recording
    events: list[Event]
    played: list[str]

    @property
    def errors(self) -> dict[str, dict[str, float]]:
        """The errors of each channel in its own unit: the `largest`, its time `at_s`, and the `rms`."""
        errors = {}
        for name, recorded in self.recorded.channels.items():
            error = abs(self.simulated.channels[name] - recorded)
            if np.isfinite(error).any():
                worst = np.nanargmax(error)
                figures = error[worst], self.recorded.time[worst], np.sqrt(np.nanmean(error**2))
                errors[name] = dict(zip(("largest", "at_s", "rms"), map(float, figures), strict=True))
        return errors

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the simulated channels to a CSV file."""
        write_columns(Path(path), {"time_s": self.simulated.time, **self.simulated.channels})

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the simulated and the recorded response of the first eight channels.

        The figure is returned. It is also saved if `out` names a PNG, SVG or PDF file.
        """
        from dynsim.base.notebook.figure import Figure
        from dynsim.results.figures.labels import channel_label
        from dynsim.results.figures.legends import legend_below

        names = list(self.recorded.channels)[:MOST_PANELS]
        figure = Figure(figsize=(9, 1 + 2 * len(names)), layout="constrained")
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for name, axes in zip(names, panels, strict=True):
            axes.plot(self.recorded.time, self.recorded.channels[name], color="0.65", label="Recorded")
            axes.plot(self.simulated.time, self.simulated.channels[name], linewidth=1, label="Simulated")
            axes.set_ylabel(f"{channel_label(name, self.simulated.units[name])}\n{name}", parse_math=False)
            axes.grid(alpha=0.3)
        panels[0].set_title(Path(self.recorded.origin).name, parse_math=False)
        legend_below(figure, panels[0].lines)
        panels[-1].set_xlabel("Time (s)")
        if out:
            save_figure(figure, Path(out))
        return figure

    def _repr_html_(self) -> str:
        lines = [f"Played in: {', '.join(self.played)}"] if self.played else []
        return as_html(f"Errors against {self.recorded.origin}", lines, columns_of("channel", self.errors))


def with_blanks(recording: Recording, blanked: Flags) -> Recording:
    channels = {name: np.where(blanked, np.nan, values) for name, values in recording.channels.items()}
    return replace(recording, channels=channels)


def response_of(
    trace: Trace, recorded: Recording, zero_s: float, played: list[str], lags_s: dict[str, float]
) -> Response:
    channels = {}
    for name, wanted in recorded.channels.items():
        is_angle = trace.units[name] == "deg"
        values = np.unwrap(trace.channels[name], period=360) if is_angle else trace.channels[name]
        values = np.interp(recorded.time - zero_s + lags_s.get(name, 0.0), trace.time, values)
        channels[name] = values + 360 * np.nan_to_num(np.round((wanted - values) / 360)) * is_angle
    simulated = Recording(recorded.time, channels, trace.units, "the simulation", recorded.frequency_hz)
    events = [event._replace(time_s=event.time_s + zero_s) for event in trace.events]
    return Response(simulated, recorded, events, played)
