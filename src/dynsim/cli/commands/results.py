"""The commands that take a result file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dynsim.base.errors import InputError, warn
from dynsim.cli.options import Globs

if TYPE_CHECKING:
    from dynsim.results import Results

ResultFile = Annotated[Path, typer.Argument(metavar="OUT.h5", help="A result file.")]
ResultFiles = Annotated[list[Path], typer.Argument(metavar="OUT.h5...", help="Result files, to be overlaid.")]


def opened(path: Path) -> "Results":
    from dynsim.results import open_results

    results = open_results(path)
    if results.status not in ("complete", "stopped"):
        warn(f"{path}: its status is {results.status!r}, so it holds only part of the run.")
    return results


def export(
    result: ResultFile,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="CSV, or .cfg for COMTRADE; by default OUT.csv.")
    ] = None,
    channels: Globs = None,
) -> None:
    """Write a result as CSV or COMTRADE: a row a sample, a column a channel."""
    out = out or _unless_an_input(result.with_suffix(".csv"))
    with opened(result) as results:
        results.export(out, channels)
    print(f"Wrote {out}")


def _unless_an_input(path: Path) -> Path:
    """A case's table is often named like the case, and so like its result."""
    if path.is_file():
        with path.open("rb") as file:
            if b"time_s," not in (start := file.read(10)) and start:
                raise InputError(f"{path} is there already, and is no export. Name the file with -o.")
    return path


def plot(
    results: ResultFiles,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="PNG, SVG or PDF; by default OUT.png.")
    ] = None,
    channels: Globs = None,
    between: Annotated[
        tuple[float, float] | None, typer.Option(metavar="START END", help="Only this span, in seconds.")
    ] = None,
) -> None:
    """Draw results, a panel for each quantity."""
    from dynsim.results import plot

    out = out or results[0].with_suffix(".png")
    plot([opened(path) for path in results], channels, out, between_s=between)
    print(f"Wrote {out}")
