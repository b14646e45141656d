"""The command that linearises a case."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dynsim.cli.findings import write_findings
from dynsim.cli.options import CaseName, Settings, case_with

if TYPE_CHECKING:
    from dynsim.analysis.modes import Modes


def modes(
    case: CaseName,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="A CSV file for the modes.")] = None,
    plot: Annotated[bool, typer.Option("--plot", help="Draw the eigenvalues, beside OUT.")] = False,
    settings: Settings = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Only the N least stable modes and the fastest.")
    ] = None,
) -> None:
    """Find the eigenvalues at the operating point."""
    from dynsim.analysis.modes import USUAL_COUNT, modes

    loaded = case_with(case, settings)
    found = modes(loaded, count=count)
    print("\n".join(_account(found, count or USUAL_COUNT)))
    write_findings(found, found, out, plot, f"{loaded._name}_modes")


def _account(found: "Modes", count: int) -> Iterator[str]:
    if not found.states:
        yield "No state is free to move, so there are no modes."
        return
    total, fastest = len(found.eigenvalues), abs(found.eigenvalues).argmax()
    yield f"States: {len(found.states):,}" + (f", in {total:,} modes" if found.complete else "")
    yield f"The operating point is {'stable' if found.stable else 'unstable'}."
    yield f"{'Mode':>5} {'Real (1/s)':>12} {'Freq. (Hz)':>11} {'Damping':>8}  Takes most part"
    for mode, real, _, hz, damping, device, share, state in zip(*found.table.values(), strict=True):
        if mode < count or mode == fastest:
            ratio = f"{damping:.3f}" if damping == damping else "-"
            part = f"{device} ({100 * share:.0f} %), {state}" + "; the fastest" * int(mode == fastest)
            yield f"{mode:5} {real:12.6g} {hz:11.3f} {ratio:>8}  {part}"
