"""The commands for instantaneous waves."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dynsim.cli.columns import aligned
from dynsim.cli.findings import write_findings
from dynsim.cli.options import CaseName, Globs, JsonFile, Settings, case_with
from dynsim.cli.recordings import RECORDING_HELP, flag_seconds, keep_recording

if TYPE_CHECKING:
    from dynsim.analysis.comparing.crosscheck import Crosscheck
    from dynsim.analysis.spectrum import Spectrum

_MOST_ROWS = 20
_LEAST_SHARE = 1e-4  # of the largest line


def crosscheck(
    case: CaseName,
    channels: Globs = None,
    tolerance: Annotated[float, typer.Option(metavar="PERCENT", help="Of each channel's size.")] = 2.0,
    settings: Settings = None,
    out: JsonFile = None,
    plot: Annotated[bool, typer.Option("--plot", help="Draw both runs, beside OUT.")] = False,
) -> None:
    """Run a case in phasors and in waves, and say where they differ."""
    from dynsim.analysis.comparing.crosscheck import crosscheck

    loaded = case_with(case, settings)
    found = crosscheck(loaded, channels=channels, tolerance_percent=tolerance)
    print("\n".join(_differences(found)))
    write_findings(found, found, out, plot, f"{loaded._name}_crosscheck")


def _differences(found: "Crosscheck") -> Iterator[str]:
    yield f"{found.title}: phasors against waves, 0 to {found.time[-1]:g} s"
    rows = [
        ("Channel", "Difference", "At (s)", "Allowed", "Beyond it (s)", "Phasor peak", "Wave peak", "Unit")
    ]
    for name, one in list(found.channels.items())[:_MOST_ROWS]:
        beyond = "never" if one.from_s is None else f"{one.from_s:.4f} to {one.to_s:.4f}"
        figures = f"{one.largest:.4g}", f"{one.at_s:.4f}", f"{one.allowed:.3g}", beyond
        rows.append((name, *figures, f"{one.phasor_peak:.5g}", f"{one.emt_peak:.5g}", one.units))
    yield from aligned(rows)
    yield from found.events[:_MOST_ROWS]
    if max(len(found.channels), len(found.events)) > _MOST_ROWS:
        yield "-o writes all channels and events."
    if found:
        yield f"The modes agree in all {len(found.channels):,} channels, and in their events."
    else:
        yield (
            f"The modes differ in {len(found.differing):,} of {len(found.channels):,} channels"
            + (", and in what is listed below them." if found.events else ".")
        )


def spectrum(
    recording: Annotated[Path, typer.Argument(metavar="FILE", help=RECORDING_HELP)],
    channel: Annotated[str, typer.Argument(metavar="CHANNEL", help="Such as b.1.v_inst_volts.")],
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The window's start.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The window's end.")] = None,
    nominal_hz: Annotated[float | None, typer.Option(metavar="HZ", help="If the file gives none.")] = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="A CSV file for the spectrum.")] = None,
    plot: Annotated[bool, typer.Option("--plot", help="Draw the spectrum, beside OUT.")] = False,
) -> None:
    """Find a channel's spectrum, harmonics and THD; by default over its last 0.2 s."""
    from dynsim.analysis.spectrum import spectrum

    keep_recording(recording, out)
    from_s, to_s = (flag_seconds(flag, t) if t else None for flag, t in (("--from", start), ("--to", end)))
    found = spectrum(recording, channel, from_s=from_s, to_s=to_s, nominal_hz=nominal_hz)
    print("\n".join(_lines(found)))
    write_findings(found, found, out, plot, f"{recording.stem}_spectrum")


def _lines(found: "Spectrum") -> Iterator[str]:
    window = f"{found.cycles:,} cycles of {found.fundamental_hz:.3f} Hz"
    yield f"{found.channel}: {window}, {found.from_s:.6g} to {found.to_s:.6g} s"
    rms, table = found.rms, found.table
    rows = [("Frequency (Hz)", "Order", f"RMS ({found.units or '1'})", "Of fundamental (%)", "Angle (deg)")]
    for k in sorted(k for k in (-rms).argsort()[:_MOST_ROWS] if rms[k] >= _LEAST_SHARE * rms.max()):
        hz, order, size, percent, angle = (column[k] for column in table.values())
        share = "-" if math.isnan(percent) else f"{percent:.2f}"
        rows.append((f"{hz:.1f}", f"{order:.4g}", f"{size:.5g}", share, f"{angle:.1f}"))
    yield from aligned(rows)
    if math.isnan(found.thd_percent):
        yield "The channel has hardly any fundamental, so it has no THD."
    else:
        yield (
            f"THD: {found.thd_percent:.2f} % up to harmonic {len(found.harmonics) - 1}. With all other "
            f"frequencies up to {found.frequency_hz[-1]:,.0f} Hz: {found.distortion_percent:.2f} %."
        )
