"""The command that compiles ahead of time."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from dynsim.base.errors import InputError
from dynsim.cli.options import case_with
from dynsim.cli.progress import progress_bar


def prepare(
    cases: Annotated[
        list[str] | None, typer.Argument(metavar="[CASE]...", help="Only what these cases need.")
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Processes; by default one a core.")] = None,
) -> None:
    """Compile every built-in model now, so that later runs start at once."""
    from dynsim.base.paths import cache_folder, cache_home
    from dynsim.studies.jobs import preparation

    folder = cache_folder("compiled")
    if folder.parent != cache_home():
        raise InputError(f"{cache_home()}: the cache cannot be written. Set DYNSIM_CACHE to another folder.")
    with tempfile.TemporaryDirectory() as scratch, progress_bar("Compiling") as progress:
        chosen = [case_with(name, None) for name in cases or ()]
        preparation.prepare(chosen or preparation.built_in_cases(Path(scratch)), workers, progress)
    print(f"The machine code is ready in {folder}")
