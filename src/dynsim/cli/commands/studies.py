"""The command that takes a study."""

from pathlib import Path
from typing import Annotated

import typer

from dynsim.cli.options import Allowed
from dynsim.cli.progress import progress_bar


def study(
    file: Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or a bundled example.")],
    out: Annotated[Path | None, typer.Option("--out", "-o", help="A folder; by default STUDY_out.")] = None,
    workers: Annotated[int | None, typer.Option(help="Local processes; by default one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Take up an interrupted study.")] = False,
) -> None:
    """Carry out a sweep, a Monte Carlo study, a schedule or another study."""
    from dynsim.studies.study import study

    out = out or Path(f"{Path(file).stem}_out")
    with progress_bar(Path(file).stem) as progress:
        findings = study(
            file,
            out,
            workers=workers,
            scheduler=scheduler,
            resume=resume,
            allow_code=Allowed.code,
            progress=progress,
        )
    findings.plot(out / "figure.png")
    print(*findings.account, f"Wrote summary.json, the tables and figure.png in {out}", sep="\n")
