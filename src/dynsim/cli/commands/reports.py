"""The command that writes a report."""

from pathlib import Path
from typing import Annotated

import typer

from dynsim.cli.commands.results import ResultFiles, opened
from dynsim.cli.options import Globs


def report(
    results: ResultFiles,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="The page; by default OUT.html.")] = None,
    channels: Globs = None,
) -> None:
    """Write one self-contained HTML page: findings, figures, sags, events."""
    from dynsim.analysis.reporting.report import report

    print(f"Wrote {report([opened(path) for path in results], out, channels=channels)}")
