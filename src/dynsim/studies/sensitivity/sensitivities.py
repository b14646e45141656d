"""The study of how voltages and loadings follow P and Q. See docs/how-to/pv_curtailment.md."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dynsim.base.checking import Table, checked
from dynsim.case.outputs.channels import units_of
from dynsim.case.schema import Texts
from dynsim.modelling import key
from dynsim.results.figures.labels import quantity_label
from dynsim.studies.findings import Findings, Setting
from dynsim.studies.sensitivity.jacobian import Sensitivities, sensitivities

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LABELS = 24  # along an axis
MOST_SIGNALS = 4  # in the figure


class Keys(Table):
    case: Any = key("A network, or a case at its initial operating point")
    channels: Texts = key(
        "Names or globs of the node or element channels whose sensitivities are calculated", min_length=1
    )
    terminals: Texts = key(
        "Terminals at which the power is drawn, each written like a device's `bus`", min_length=1
    )


def carry_out(written: dict[str, Any], setting: Setting) -> Findings:
    keys = checked(Keys, written, setting.origin)
    terminals = keys.terminals
    found = sensitivities(setting.case(keys.case), keys.channels, terminals, setting.origin)
    signals = np.array([channel.rpartition(".")[2] for channel in found.channels])
    known = np.isfinite(found.values)  # an element without a rating has no loading
    rows_of = {str(s): np.flatnonzero((signals == s) & known) for s in dict.fromkeys(signals[known])}

    greatest: dict[str, Any] = {}
    account = [f"Channels: {len(found.channels):,}; terminals: {len(terminals):,}. The greatest changes:"]
    for signal, rows in rows_of.items():
        for unit, matrix in (("kW", found.per_kw[rows]), ("kvar", found.per_kvar[rows])):
            row, column = np.unravel_index(abs(matrix).argmax(), matrix.shape)
            channel, terminal, value = found.channels[rows[row]], terminals[column], matrix[row, column]
            entry = {"channel": channel, "terminal": terminal, "value": float(value)}
            greatest.setdefault(signal, {})[f"per_{unit.lower()}"] = entry
            account.append(
                f"  {channel}: {value:+.4g} {units_of(signal)} for each {unit} drawn at {terminal}"
            )
    if not known.all():
        account.append(f"Loadings without a value, for want of a rated current: {(~known).sum():,}")
    table = {
        "channel": np.repeat(found.channels, len(terminals)).tolist(),
        "terminal": terminals * len(found.channels),
        "value": np.repeat(found.values, len(terminals)),
        "per_kw": found.per_kw.ravel(),
        "per_kvar": found.per_kvar.ravel(),
    }
    return Findings(
        {"title": setting.title, "greatest": greatest},
        {"sensitivities": table},
        account,
        lambda: _draw(found, terminals, dict(list(rows_of.items())[:MOST_SIGNALS]), setting.title),
    )


def _draw(found: Sensitivities, terminals: list[str], rows_of: dict[str, Any], title: str) -> "Figure":
    from dynsim.base.notebook.figure import Figure

    def ticks(names: list[str]) -> tuple[range, list[str]]:
        stride = -(-len(names) // MOST_LABELS)
        return range(0, len(names), stride), names[::stride]

    inches = [1.3 + 0.18 * min(len(rows), MOST_LABELS) for rows in rows_of.values()] or [1.0]
    figure = Figure(figsize=(10, 0.5 + sum(inches)), layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(len(inches), 2, squeeze=False, height_ratios=inches)
    for pair, (signal, rows) in zip(grid, rows_of.items(), strict=False):
        for axes, unit, matrix in zip(pair, ("kW", "kvar"), (found.per_kw, found.per_kvar), strict=True):
            most = abs(matrix[rows]).max() or 1.0
            image = axes.imshow(matrix[rows], cmap="RdBu_r", vmin=-most, vmax=most, aspect="auto")
            figure.colorbar(image, label=f"{units_of(signal)} per {unit}")
            axes.set_xticks(*ticks(terminals), rotation=90 * (len(terminals) > 6))
            axes.set_yticks(*ticks([found.channels[row].rpartition(".")[0] for row in rows]))
            axes.set(xlabel=f"Terminal at which 1 {unit} is drawn", ylabel="Measured at")
            axes.set_title(f"{quantity_label(signal, units_of(signal))}: {signal}", fontsize="medium")
    return figure
