"""The command that runs the validation folders."""

from pathlib import Path
from typing import Annotated

import typer

from dynsim.cli.columns import aligned
from dynsim.cli.exit_statuses import FAILED
from dynsim.cli.options import Allowed
from dynsim.cli.progress import progress_bar


def validate(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FOLDER]...", help="Bundled folders by name, or your own; by default all bundled."
        ),
    ] = None,
) -> None:
    """Check dynsim against its references. The exit status is 1 if any fails."""
    from dynsim.analysis import validation

    chosen = validation.find_folders(folders or ())
    checks = []
    with progress_bar("Validating") as progress:
        for done, folder in enumerate(chosen):
            if progress:
                progress(done, len(chosen))
            checks += validation.validate(folder, allow_code=Allowed.code)
    print("\n".join(aligned([validation.HEADINGS, *(check.cells() for check in checks)])), end="\n\n")
    for check in checks:
        if check.reason:
            print(f"{check.folder}, {check.what}: {check.reason}")
    passed, excused, failed = (sum(check.verdict == v for check in checks) for v in validation.VERDICTS)
    print(f"{passed} passed, {failed} failed; published or measured figures not reproduced: {excused}")
    if not_run := sum(check.verdict == validation.NOT_RUN for check in checks):
        print(f"Not run, as their measurements do not come with dynsim: {not_run}")
    if failed:
        raise typer.Exit(FAILED)
