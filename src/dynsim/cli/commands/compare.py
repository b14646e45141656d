"""The command that judges a result by a reference."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dynsim.base.errors import InputError
from dynsim.cli.columns import aligned
from dynsim.cli.commands.results import ResultFile, opened
from dynsim.cli.exit_statuses import FAILED
from dynsim.cli.options import Globs, JsonFile
from dynsim.cli.recordings import RECORDING_HELP, Blank, Pairs, flag_seconds, keyed, scaled_name

if TYPE_CHECKING:
    from dynsim.analysis.comparing.comparison import Comparison
    from dynsim.analysis.comparing.steps import StepResponse

_MOST_ROWS, _MOST_STEPS = 60, 12


def compare(
    result: ResultFile,
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE", help=RECORDING_HELP)],
    channels: Globs = None,
    mapping: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="CHANNEL=NAME", help="Pair channels: ev.p_kw=-P/1000. Repeatable."),
    ] = None,
    tolerance: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="By signal, channel or glob: v_pu=0.01, ev5.*=2%. Repeatable."
        ),
    ] = None,
    offset: Annotated[str, typer.Option(metavar="TIME", help="Add this to the reference's times.")] = "0",
    angle_offset: Annotated[
        float, typer.Option(metavar="DEGREES", help="Add this to the reference's angles: 90 for a sine.")
    ] = 0.0,
    blank: Blank = "0",
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="Compare from here.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Compare up to here.")] = None,
    skip_missing: Annotated[
        bool, typer.Option("--skip-missing", help="Leave out the reference's gaps, which otherwise fail.")
    ] = False,
    instantaneous: Annotated[
        bool, typer.Option("--instantaneous", help="The reference holds waves: take their phasors first.")
    ] = False,
    pair: Pairs = None,
    out: JsonFile = None,
    plot: Annotated[bool, typer.Option("--plot", help="Draw the overlay in OUT_compare.png.")] = False,
) -> None:
    """Judge a result by a reference. The exit status is 1 if it fails."""
    from dynsim.analysis.comparing.comparison import compare
    from dynsim.analysis.recordings import read_recording
    from dynsim.results.storage.channels import is_wave

    if out and out.suffix.lower() != ".json" and not out.is_char_device():
        raise InputError(f"{out}: the figures are JSON. Name a .json file; --plot draws the overlay.")
    if pair and not instantaneous:
        raise InputError("--pair joins waves, so it needs --instantaneous. --map pairs channels.")
    if instantaneous and any(is_wave(word.partition("=")[0]) for word in mapping or ()):
        raise InputError("--instantaneous turns the reference into phasors. To compare waves, leave it out.")
    with opened(result) as results:
        recording = read_recording(reference)
        if instantaneous:
            from dynsim.analysis.phasors import phasors

            pairs = keyed("--pair", pair, "IA=VA") or None
            recording = phasors(recording, results.details.get("frequency_hz"), pairs)
        sources = keyed("--map", mapping, "ev5.p_kw=-P/1000").items()
        comparison = compare(
            results,
            recording,
            channels=channels,
            mapping={k: text if text in recording.channels else scaled_name(text) for k, text in sources},
            tolerances=keyed("--tolerance", tolerance, "v_pu=0.01"),
            offset_s=flag_seconds("--offset", offset),
            blank_s=flag_seconds("--blank", blank),
            from_s=flag_seconds("--from", start) if start else -math.inf,
            to_s=flag_seconds("--to", end) if end else math.inf,
            skip_missing=skip_missing,
            angle_offset_deg=angle_offset,
        )
    print("\n".join(account_of_comparison(comparison)))
    if out:
        comparison.export(out)
        print(f"Wrote {out}")
    if plot:
        figure = result.with_name(f"{result.stem}_compare.png")
        comparison.plot(figure)
        print(f"Wrote {figure}")
    if not comparison.passed:
        raise typer.Exit(FAILED)


def account_of_comparison(comparison: "Comparison") -> Iterator[str]:
    time, channels, worst = comparison.time, comparison.channels, comparison.worst_first()
    span = f"{len(time):,} samples, {time[0]:g} to {time[-1]:g} s"
    yield f"{comparison.result} against {comparison.reference}: {span}"
    rows = [("Channel", "Largest error", "At (s)", "RMS error", "Tolerance", "Unit", "Verdict")]
    for name in worst[:_MOST_ROWS]:
        one = channels[name]
        verdict = ("pass" if one.passed else "FAIL") + (f", {one.missing:,} missing" if one.missing else "")
        figures = (
            f"{one.largest_error:.3g}",
            f"{one.at_s:.8g}",
            f"{one.rms_error:.3g}",
            f"{one.tolerance:.3g}",
        )
        rows.append((name, *figures, one.units, verdict))
    yield from aligned(rows)
    if len(worst) > _MOST_ROWS:
        yield f"and {len(worst) - _MOST_ROWS:,} nearer their references; -o writes them all"
    steps = [
        (
            name,
            f"{step.at_s:.8g}",
            *map(" / ".join, zip(_shown(step.result), _shown(step.reference), strict=True)),
        )
        for name in comparison.worst_by_signal().values()
        for step in channels[name].steps
    ]
    if steps:
        yield "\nSteps in the worst channel of each signal, result / reference"
        yield from aligned(
            [("Channel", "At (s)", "Rise (s)", "Overshoot (%)", "Settling (s)"), *steps[:_MOST_STEPS]]
        )
    yield ""
    yield from (f"Note: {note}" for note in comparison.notes)
    if comparison.shortfall:
        yield f"{comparison.shortfall} --to compares only a part."
    within = sum(one.passed for one in channels.values())
    yield f"{'Passed' if comparison else 'FAILED'}: {within:,} of {len(channels):,} channels within tolerance"


def _shown(step: "StepResponse | None") -> tuple[str, str, str]:
    if step is None:
        return "-", "-", "-"
    return f"{step.rise_s:.3g}", f"{step.overshoot_percent:.1f}", f"{step.settling_s:.3g}"
