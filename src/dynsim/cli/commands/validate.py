"""The command that runs the validation folders."""

from collections import Counter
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
    assumptions = ((check.folder, check.reason) for check in checks if check.verdict == validation.COMPARISON)
    for name, assumed in dict.fromkeys(assumptions):
        print(f"{name} is a comparison: {assumed}")
    for check in checks:
        if check.reason and check.verdict != validation.COMPARISON:
            print(f"{check.folder}, {check.what}: {check.reason}")
    count = Counter(check.verdict for check in checks)
    failed = count[validation.FAIL]
    print(
        f"{count[validation.PASS]} passed, {failed} failed; "
        f"published or measured figures not reproduced: {count[validation.NOT_REPRODUCED]}"
    )
    if compared := count[validation.COMPARISON]:
        print(f"Comparisons, which match but rest on an assumed input: {compared}")
    if not_run := count[validation.NOT_RUN]:
        print(f"Not run, as their measurements do not come with dynsim: {not_run}")
    if failed:
        raise typer.Exit(FAILED)
