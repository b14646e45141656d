"""Eigenvalues in the complex plane, beside the participation in the least damped mode."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dynsim.base.arrays import Phasors
from dynsim.base.notebook.figure import Figure
from dynsim.engine import NEUTRAL_PER_S
from dynsim.results.export.files import save_figure

MOST_BARS = 10


class Highlight(NamedTuple):
    """The mode whose participation is shown."""

    title: str
    eigenvalue: complex
    shares: Mapping[str, float]


def draw_modes(title: str, eigenvalues: Phasors, mode: Highlight | None, out: Path | None) -> Figure:
    figure = Figure(figsize=(10, 5), layout="constrained")
    plane, bars = figure.subplots(1, 2, width_ratios=(2, 1))
    values = np.r_[eigenvalues, eigenvalues.conj()]
    plane.set_xscale("symlog", linthresh=0.1)  # the modes span several decades
    plane.scatter(values.real, values.imag, c=np.where(values.real > NEUTRAL_PER_S, "C3", "C0"), marker="x")
    plane.axvline(0, color="0.5", linestyle=":")
    plane.set(xlabel="Real part (1/s)", ylabel="Imaginary part (rad/s)")
    plane.set_title(title, parse_math=False)
    plane.grid(alpha=0.3)

    if mode:
        value = mode.eigenvalue
        plane.plot(value.real, value.imag, "o", color="C1", fillstyle="none", markersize=12)
        names, shares = zip(*list(mode.shares.items())[:MOST_BARS], strict=True)
        bars.barh(range(len(names)), shares, color="C1")
        bars.set_yticks(range(len(names)), names, parse_math=False)
        bars.invert_yaxis()
        bars.set_title(mode.title)
    bars.set(xlabel="Participation")
    if out:
        save_figure(figure, out)
    return figure
