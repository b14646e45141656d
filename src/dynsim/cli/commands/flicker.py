"""The command that measures flicker."""

from typing import Annotated, Any

import typer

from dynsim.base.errors import InputError
from dynsim.cli.columns import aligned
from dynsim.cli.commands.results import ResultFile, opened
from dynsim.cli.options import Globs, JsonFile

MOST_LISTED = 20


def flicker(
    result: ResultFile,
    channels: Globs = None,
    lamp: Annotated[
        int | None, typer.Option(metavar="VOLTS", help="120 or 230; by default 120 at 60 Hz, 230 at 50 Hz.")
    ] = None,
    threshold: Annotated[
        float, typer.Option(metavar="PERCENT", help="The least rapid voltage change that counts.")
    ] = 3.0,
    out: JsonFile = None,
) -> None:
    """Measure flicker (Pst, Plt) and rapid voltage changes."""
    from dynsim.analysis.flicker import PST_S, flicker
    from dynsim.results.export.files import write_json

    if out and out.suffix.lower() == ".h5":
        raise InputError(f"{out}: the figures are JSON, not a result. Name a .json file.")
    with opened(result) as results:
        figures = flicker(results, channels, lamp_volts=lamp, threshold_percent=threshold)
        worst = sorted(figures, key=lambda name: -max(figures[name]["pst"]))
        rows = [[name, *_cells(figures[name], results)] for name in worst[:MOST_LISTED]]
        print("\n".join(aligned([["Channel", "Greatest Pst", "Plt", "Rapid changes", "Greatest"], *rows])))
        if len(worst) > MOST_LISTED:
            print(f"and {len(worst) - MOST_LISTED:,} more, with less flicker")
        if results.end_s < PST_S:
            print("Pst is that of ten minutes in which this run happens once.")
    if out:
        write_json(out, figures)
        print(f"Wrote {out}")


def _cells(figures: dict[str, Any], results: Any) -> list[str]:
    greatest = ""
    if change := max(figures["changes"], key=lambda one: one["greatest_percent"], default=None):
        kind = "" if change["kind"] == "change" else f", a {change['kind']}"
        when = results._calendar.text(round(change["time_s"], 2))
        greatest = f"{change['greatest_percent']:.1f} % at {when}{kind}"
    plt = f"{max(figures['plt']):.2f}" if figures["plt"] else "-"
    return [f"{max(figures['pst']):.2f}", plt, f"{len(figures['changes']):,}", greatest]
