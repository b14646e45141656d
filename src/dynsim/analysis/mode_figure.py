"""Eigenvalues in the complex plane, beside the participation in the least damped mode."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from dynsim.engine.stability import NEUTRAL_PER_S
from dynsim.results.outputs import save_figure

if TYPE_CHECKING:
    from dynsim.analysis.modes import Modes

MOST_BARS = 10


def draw_modes(modes: "Modes", out: Path | None) -> Figure:
    figure = Figure(figsize=(10, 5), layout="constrained")
    plane, bars = figure.subplots(1, 2, width_ratios=(2, 1))
    values = np.r_[modes.eigenvalues, modes.eigenvalues.conj()]
    plane.set_xscale("symlog", linthresh=0.1)  # the modes span several decades
    plane.scatter(values.real, values.imag, c=np.where(values.real > NEUTRAL_PER_S, "C3", "C0"), marker="x")
    plane.axvline(0, color="0.5", linestyle=":")
    plane.set(xlabel="Real part (1/s)", ylabel="Imaginary part (rad/s)")
    plane.set_title(modes._name + ("" if modes.complete else ": least stable and fastest"), parse_math=False)
    plane.grid(alpha=0.3)

    if np.isfinite(modes.damping).any():
        mode = int(np.nanargmin(modes.damping))
        value = modes.eigenvalues[mode]
        plane.plot(value.real, value.imag, "o", color="C1", fillstyle="none", markersize=12)
        names, shares = zip(*list(modes.participation(mode, "channel").items())[:MOST_BARS], strict=True)
        bars.barh(range(len(names)), shares, color="C1")
        bars.set_yticks(range(len(names)), names, parse_math=False)
        bars.invert_yaxis()
        bars.set_title(f"Mode {mode}: {modes.frequency_hz[mode]:.3g} Hz, damping {modes.damping[mode]:.2f}")
    bars.set(xlabel="Participation")
    if out:
        save_figure(figure, out)
    return figure
