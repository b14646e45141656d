"""The commands put together, and errors turned into messages and exit statuses."""

import atexit
import gc
import sys
import warnings
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from dynsim.base.errors import DynsimWarning, InputError, SimulationError, advice
from dynsim.base.version import __version__
from dynsim.cli.commands import (
    cases,
    compare,
    compliance,
    controllers,
    flicker,
    modes,
    networks,
    prepare,
    reports,
    results,
    studies,
    validate,
    waves,
)
from dynsim.cli.exit_statuses import BAD_INPUT, CANNOT_GO_ON
from dynsim.cli.options import Allowed

ANYWHERE = ("--debug", "--allow-code")  # before or after the command

app = typer.Typer(
    name="dynsim",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    cases.run,
    cases.check,
    cases.examples,
    results.export,
    results.plot,
    reports.report,
    compare.compare,
    validate.validate,
    compliance.compliance,
    flicker.flicker,
    networks.powerflow,
    modes.modes,
    waves.crosscheck,
    waves.spectrum,
    controllers.bench,
    controllers.playin,
    controllers.fit,
    studies.study,
    prepare.prepare,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dynsim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show a traceback with an error.")] = False,
    allow_code: Annotated[
        bool, typer.Option("--allow-code", help="Run the Python files a case names.")
    ] = False,
) -> None:
    """Time-domain simulation of chargers, PV and motors on unbalanced distribution feeders.

    Try: dynsim run fault_smart --plot
    """


def main() -> None:
    debug, Allowed.code = (flag in sys.argv for flag in ANYWHERE)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    warnings.showwarning = _show_warning
    gc.set_threshold(200_000)  # importing makes many objects and no garbage
    atexit.register(gc.freeze)  # nor is there any point in looking for it at the end
    try:
        app(
            list(_one_value_an_option(word for word in sys.argv[1:] if word not in ANYWHERE)),
            prog_name="dynsim",
        )
    except Exception as error:
        if debug:
            raise
        sys.exit(_explain(error))


def _explain(error: Exception) -> int:
    if isinstance(error, InputError | SimulationError):
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else CANNOT_GO_ON
    if isinstance(error, OSError):
        print(
            f"error: {error.filename or 'a file'}: {error.strerror or error}{advice(error)}.", file=sys.stderr
        )
        return BAD_INPUT
    cause = "out of memory" if isinstance(error, MemoryError) else f"a fault in dynsim: {error!r}"
    print(f"error: {cause}. Run again with --debug to see where.", file=sys.stderr)
    return CANNOT_GO_ON


def _show_warning(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
    kind = "" if issubclass(category, DynsimWarning) else f"{category.__name__}: "
    print(f"warning: {kind}{message}", file=sys.stderr)


def _one_value_an_option(words: Iterator[str]) -> Iterator[str]:
    """`--channels a b` as `--channels a --channels b`, which is what the parser knows."""
    listed = 0
    for word in words:
        if word.startswith("-") or word.endswith(".h5"):
            listed = int(word == "--channels")
        elif listed:
            yield from ["--channels"] * (listed > 1)
            listed += 1
        yield word
