"""The commands that take a case."""

import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from dynsim.base.errors import InputError, suggestion
from dynsim.cli.options import CaseName, Settings, case_with
from dynsim.cli.progress import progress_bar


def run(
    case: CaseName,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="The result file; by default CASE.h5 here.")
    ] = None,
    settings: Settings = None,
    plot: Annotated[bool, typer.Option("--plot", help="Also draw a figure beside the result.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Take up an interrupted run.")] = False,
) -> None:
    """Simulate a case."""
    from dynsim.cli.summaries import run_summary
    from dynsim.simulation.checkpoint import checkpoint_path
    from dynsim.simulation.running import run

    loaded = case_with(case, settings)
    out = out or Path(f"{loaded._name}.h5")
    try:
        with progress_bar(loaded._name) as progress:
            results = run(loaded, out, progress=progress, resume=resume)
    except KeyboardInterrupt:
        hint = "; --resume takes it up" * checkpoint_path(out).exists()
        print(f"Interrupted. Whatever was simulated is in {out}{hint}.", file=sys.stderr)
        raise
    with results:
        print("\n".join(run_summary(results)))
        if plot:
            results.plot(out=out.with_suffix(".png"))
            print(f"Figure: {out.with_suffix('.png')}")


def check(case: CaseName, settings: Settings = None) -> None:
    """Read a case and find its operating point, without running it."""
    from dynsim.analysis.modes import warn_of_modes
    from dynsim.case.scenario import resolve
    from dynsim.cli.summaries import case_summary
    from dynsim.simulation.simulation import Simulation
    from dynsim.simulation.wave_checks import warn_of_mode_and_steps

    simulation = Simulation(resolve(case_with(case, settings)))
    print("\n".join(case_summary(simulation)))
    warn_of_modes(simulation)
    warn_of_mode_and_steps(simulation.system, simulation.scenario)


def examples(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="One example, to show or copy.")
    ] = None,
    copy: Annotated[Path | None, typer.Option(metavar="DIR", help="Copy its files into this folder.")] = None,
) -> None:
    """List the bundled examples, or copy one out to edit."""
    from dynsim.base.files.text import read_text, read_toml
    from dynsim.case.case import examples

    files = examples()
    if name is None and copy is None:
        width = max(map(len, files))
        print("\n".join(f"{one:{width}}  {read_toml(file)['title']}" for one, file in files.items()))
    elif name not in files:
        cause = f"there is no example {name!r}" if name else "say which example to copy"
        raise InputError(f"{cause}. {suggestion(name or '', files)}")
    elif copy is None:
        print(read_text(files[name]), end="")
    else:
        _copy_folder(files[name].parent, copy)
        print(f"Copied to {copy / files[name].name}")


def _copy_folder(source: Path, target: Path) -> None:
    files = [file for file in source.iterdir() if file.is_file()]
    for file in files:
        if (target / file.name).exists() and (target / file.name).read_bytes() != file.read_bytes():
            raise InputError(f"{target / file.name} is there already, and differs. Choose another folder.")
    target.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, target / file.name)
