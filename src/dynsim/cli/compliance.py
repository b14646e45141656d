"""The command that judges a result."""

import json
from pathlib import Path
from typing import Annotated

import typer

from dynsim.base.errors import InputError
from dynsim.cli.results import ResultFile, opened


def compliance(
    result: ResultFile,
    standard: Annotated[
        str | None, typer.Option(metavar="NAME", help="prodist, ansi_c84 or en50160; by default the case's.")
    ] = None,
    reading: Annotated[
        str | None, typer.Option(metavar="TIME", help="The length of a reading, in place of 10 min.")
    ] = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="A JSON file for the figures.")] = None,
) -> None:
    """Judge voltages, unbalance, loading, losses and cars' charge."""
    from dynsim.analysis.accounts import account_of_compliance
    from dynsim.analysis.compliance import compliance

    if out and out.suffix.lower() == ".h5":
        raise InputError(f"{out}: the figures are JSON, not a result. Name a .json file.")
    with opened(result) as results:
        figures = compliance(results, standard, **({"reading": reading} if reading else {}))
    print("\n".join(account_of_compliance(figures)))
    if out:
        out.write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")
        print(f"Wrote {out}")
