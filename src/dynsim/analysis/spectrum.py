"""A channel's spectrum over whole cycles, with its harmonics and their total distortion."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import make_interp_spline

from dynsim.analysis.recordings import Recording, read_recording, scaled_column
from dynsim.base.arrays import Phasors, Reals
from dynsim.base.errors import InputError, warn
from dynsim.base.notebook.tables import as_html
from dynsim.base.times import SAME_TIME_S
from dynsim.results import Results, open_results
from dynsim.results.export.files import save_figure, write_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_WINDOW_S = 0.2
HIGHEST_ORDER = 50
SAMPLES_A_PERIOD = 3  # of the highest frequency, which the interpolation then keeps within 0.5 %
LEAST_FUNDAMENTAL = 0.05  # of the channel's RMS value
MOST_DEVIATION = 0.1  # of the nominal frequency


@dataclass(frozen=True)
class Spectrum:
    """The spectrum of a waveform. Magnitudes are RMS values, and the value at 0 Hz is the mean.

    Attributes:
        channel: The name of the channel.
        units: The unit of the channel and of its magnitudes.
        from_s: The start of the analysed window, in seconds.
        to_s: The end of that window.
        cycles: The number of fundamental cycles in the window.
        frequency_hz: The frequency of each spectral line, in hertz.
        phasors: The complex RMS value of each line. Its angle refers to a cosine with its peak at time 0.
    """

    channel: str
    units: str
    from_s: float
    to_s: float
    cycles: int
    frequency_hz: Reals = field(repr=False)
    phasors: Phasors = field(repr=False)

    @property
    def fundamental_hz(self) -> float:
        """The fundamental frequency in hertz, as measured in the window, or else the nominal one."""
        return float(self.frequency_hz[self.cycles])

    @property
    def rms(self) -> Reals:
        """The RMS value at each frequency in `frequency_hz`."""
        return np.abs(self.phasors)

    @property
    def harmonics(self) -> Reals:
        """The RMS value of each harmonic order, from 0 to 50 or as far as the sampling rate allows."""
        return self.rms[:: self.cycles][: HIGHEST_ORDER + 1]

    @property
    def thd_percent(self) -> float:
        """The total harmonic distortion (THD), in per cent of the fundamental.

        It is NaN for a channel without a fundamental, such as a DC voltage.
        """
        return float(np.linalg.norm(self.harmonics[2:]) * self._percent)

    @property
    def distortion_percent(self) -> float:
        """The total distortion, including interharmonics, in per cent of the fundamental."""
        return float(np.linalg.norm(np.delete(self.rms, [0, self.cycles])) * self._percent)

    @property
    def table(self) -> dict[str, Reals]:
        """The spectral lines as a dictionary of columns, which `pandas.DataFrame` accepts.

        The columns are `frequency_hz`, `order`, `rms`, `percent` (of the fundamental) and `angle_deg`.
        """
        return {
            "frequency_hz": self.frequency_hz,
            "order": np.arange(len(self.phasors)) / self.cycles,
            "rms": self.rms,
            "percent": self.rms * self._percent,
            "angle_deg": np.degrees(np.angle(self.phasors)),
        }

    @property
    def _percent(self) -> float:
        fundamental = self.rms[self.cycles]
        return 100 / fundamental if fundamental > LEAST_FUNDAMENTAL * np.linalg.norm(self.rms) else math.nan

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write `table` to a CSV file."""
        write_columns(Path(path), self.table)

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the RMS value of each spectral line on a logarithmic scale.

        The figure is returned. It is also saved if `out` names a PNG, SVG or PDF file.
        """
        from dynsim.base.notebook.figure import Figure

        figure = Figure(figsize=(9, 4), layout="constrained")
        axes, rms, top = figure.subplots(), self.rms, 2 * (self.rms.max() or 1.0)
        axes.vlines(self.frequency_hz, 0, rms, color="0.6", linewidth=1, label="between harmonics")
        axes.vlines(self.frequency_hz[:: self.cycles], 0, rms[:: self.cycles], label="mean and harmonics")
        axes.set(yscale="log", ylim=(top * 1e-5, top), xlabel="Frequency (Hz)")
        axes.set_ylabel(f"RMS value ({self.units})" if self.units else "RMS value", parse_math=False)
        thd = "" if math.isnan(self.thd_percent) else f": THD {self.thd_percent:.2f} %"
        axes.set_title(f"{self.channel}, {self.from_s:.6g} to {self.to_s:.6g} s{thd}", parse_math=False)
        axes.grid(alpha=0.3)
        axes.legend(loc="upper right")
        if out:
            save_figure(figure, Path(out))
        return figure

    def _repr_html_(self) -> str:
        lines = [
            f"{self.cycles:,} cycles of {self.fundamental_hz:.3f} Hz, {self.from_s:.6g} to {self.to_s:.6g} s",
            f"THD: {self.thd_percent:.2f} %" if np.isfinite(self.thd_percent) else "There is no fundamental.",
            "The largest lines come first.",
        ]
        order = np.argsort(-self.rms, kind="stable")
        table = {heading: column[order] for heading, column in self.table.items()}
        return as_html(f"Spectrum of {self.channel}", lines, table)


def spectrum(
    source: Results | Recording | str | os.PathLike[str],
    channel: str,
    *,
    from_s: float | None = None,
    to_s: float | None = None,
    nominal_hz: float | None = None,
) -> Spectrum:
    """Calculate the spectrum of one channel of a result or a recording.

    The window holds a whole number of cycles of the waveform's own frequency, which avoids spectral leakage
    when that frequency is off nominal. If you give only one of the two times, the window is 0.2 s long. If
    you give neither, it is the last 0.2 s.

    Args:
        source: A result, a recording, or the path of either.
        channel: The name of the channel, such as `ev13.i_inst_a`.
        from_s: The start of the window, in seconds.
        to_s: The end of the window, in seconds.
        nominal_hz: The nominal frequency. It is required if the file does not state it.

    Raises:
        InputError: The window is shorter than a cycle, lacks a sample, or is sampled too slowly.
    """
    recording, name = _read(source, channel)
    where, nominal_hz = f"{recording.origin}, {name}", nominal_hz or recording.frequency_hz
    if not nominal_hz or not 0 < nominal_hz < math.inf:
        raise InputError(f"{where}: the nominal frequency is not known. Give it, as in --nominal-hz 60.")
    time, values = recording.time, recording.channels[name]
    if len(time) < 2:
        raise InputError(f"{where}: it has under two samples. Record for longer.")
    if to_s is None:
        to_s = time[-1] if from_s is None else max(from_s, time[0]) + USUAL_WINDOW_S
    last_s = min(to_s, time[-1])
    first_s = max(last_s - USUAL_WINDOW_S if from_s is None else from_s, time[0])
    if not (last_s - first_s + SAME_TIME_S) * nominal_hz >= 1:
        raise InputError(
            f"{where}: the window holds less than a cycle. Choose times from {time[0]:g} to {time[-1]:g} s."
        )
    rows = slice(
        np.searchsorted(time, first_s + SAME_TIME_S) - 1, np.searchsorted(time, last_s - SAME_TIME_S) + 1
    )
    time, values = time[rows], values[rows]
    if not np.isfinite(values).all():
        raise InputError(
            f"{where}: a sample is missing at {time[~np.isfinite(values)][0]:g} s. Move the window."
        )
    steps_s = np.diff(time)
    highest_hz = 1 / (SAMPLES_A_PERIOD * steps_s.max())
    if highest_hz < 2.5 * nominal_hz:
        raise InputError(
            f"{where}: samples {steps_s.max():.3g} s apart show no harmonic. Record more often, as with "
            'record.every = "100 us".'
        )
    # Between uneven samples, a curve of high degree would swing far out.
    wave = make_interp_spline(time, values, 7 if np.ptp(steps_s[:-1]) < steps_s.max() / 10 else 1)

    def transform(start_s: float, length_s: float) -> Phasors:
        count = 2 * len(time)
        return np.fft.rfft(wave(start_s + length_s * np.arange(count) / count)) / count

    hz = nominal_hz
    for _ in range(4):  # the fundamental's advance from the window's first half to its last
        half = int((last_s - first_s) * hz / 2 - 0.01) or 1
        if (shift_s := last_s - first_s - half / hz) < 0.5 / hz:
            break
        early, late = (transform(at_s, half / hz)[half] for at_s in (first_s, first_s + shift_s))
        if min(abs(early), abs(late)) <= 0.5 * max(abs(early), abs(late), np.sqrt(np.mean(values**2))):
            break
        hz += np.angle(late / early * np.exp(-2j * np.pi * hz * shift_s)) / (2 * np.pi * shift_s)
    hz = hz if abs(hz / nominal_hz - 1) < MOST_DEVIATION else nominal_hz
    cycles = max(int((last_s - first_s) * hz + 1e-3), 1)
    start_s = last_s - cycles / hz if from_s is None else first_s
    frequency_hz = np.arange(int(highest_hz * cycles / hz) + 1) * hz / cycles
    phasors = transform(start_s, cycles / hz)[: len(frequency_hz)] * np.exp(
        -2j * np.pi * frequency_hz * start_s
    )
    phasors[1:] *= np.sqrt(2)
    if highest_hz < HIGHEST_ORDER * hz:
        warn(f"{where}: the samples reach only harmonic {int(highest_hz / hz)}, so the THD ends there.")
    units = recording.units.get(name, "")
    return Spectrum(name, units, float(start_s), float(start_s + cycles / hz), cycles, frequency_hz, phasors)


def _read(source: Results | Recording | str | os.PathLike[str], channel: str) -> tuple[Recording, str]:
    """Of a result, only that channel is read."""
    if isinstance(source, Results):
        units, name = source.units(channel), source.select(channel)[0]
        hz = source.details.get("frequency_hz")
        return Recording(source.time, {name: source[name]}, {name: units}, str(source.path), hz), name
    if not isinstance(source, Recording) and Path(source).suffix.lower() in (".h5", ".hdf5"):
        with open_results(Path(source)) as results:
            return _read(results, channel)
    recording = source if isinstance(source, Recording) else read_recording(source)
    return recording, scaled_column(recording, channel, "")[0]
