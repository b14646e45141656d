"""The command that judges a result."""

from typing import Annotated

import typer

from dynsim.base.errors import InputError
from dynsim.cli.commands.results import ResultFile, opened
from dynsim.cli.options import JsonFile


def compliance(
    result: ResultFile,
    standard: Annotated[
        str | None, typer.Option(metavar="NAME", help="prodist, ansi_c84 or en50160; by default the case's.")
    ] = None,
    reading: Annotated[
        str | None, typer.Option(metavar="TIME", help="The length of a reading, in place of 10 min.")
    ] = None,
    out: JsonFile = None,
) -> None:
    """Judge voltages, unbalance, loading, losses and cars' charge."""
    from dynsim.analysis.compliance import compliance
    from dynsim.analysis.summaries import compliance_summary
    from dynsim.results.export.files import write_json

    if out and out.suffix.lower() == ".h5":
        raise InputError(f"{out}: the figures are JSON, not a result. Name a .json file.")
    with opened(result) as results:
        figures = compliance(results, standard, **({"reading": reading} if reading else {}))
    print("\n".join(compliance_summary(figures, when=results._calendar.text)))
    if out:
        write_json(out, figures)
        print(f"Wrote {out}")
