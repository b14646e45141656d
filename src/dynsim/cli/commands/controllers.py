"""The commands that try a controller: on the bench, against a recording, and fitted to one."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dynsim.base.errors import InputError
from dynsim.cli.findings import write_findings
from dynsim.cli.options import Allowed, Globs, JsonFile, settings_from
from dynsim.cli.progress import progress_bar
from dynsim.cli.recordings import (
    RECORDING_HELP,
    Blank,
    Pairs,
    flag_seconds,
    keep_recording,
    keyed,
    scaled_name,
)

if TYPE_CHECKING:
    from dynsim.analysis.controllers.bench import Bench
    from dynsim.analysis.controllers.response import Response

_DEVICES = "A preset, a type, FILE.py:CLASS, or CASE:NAME for a device of a case."
DeviceName = Annotated[str, typer.Argument(metavar="DEVICE", help=_DEVICES)]
RecordingFile = Annotated[Path, typer.Argument(metavar="RECORDING", help=RECORDING_HELP)]
Keys = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key: kp_pll=80, run.step=0.0005. Repeatable."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--map", metavar="CHANNEL=NAME", help="Such as terminal.v_volts=U or p_kw=-P/1000. Repeatable."
    ),
]
Instantaneous = Annotated[
    bool, typer.Option("--instantaneous", help="The recording holds waves: take their phasors first.")
]
NominalHz = Annotated[
    float | None,
    typer.Option(metavar="HZ", min=10, max=100, help="By default the recording's or the case's, or 60."),
]
Plot = Annotated[bool, typer.Option("--plot", help="Also draw a figure, beside OUT.")]

_COLUMNS = {
    "peak_current_pu": "Peak I",
    "lowest_p_pu": "Least P",
    "highest_p_pu": "Most P",
    "final_p_pu": "Final P",
    "final_q_pu": "Final Q",
    "settling_s": "Settles (s)",
}


def bench(
    device: DeviceName,
    out: JsonFile = None,
    plot: Plot = False,
    tests: Annotated[
        list[str] | None, typer.Option("--test", metavar="GLOB", help="Only these tests. Repeatable.")
    ] = None,
    settings: Keys = None,
    nominal_hz: NominalHz = None,
) -> None:
    """Put a device through steps, sags, phase jumps, frequency ramps and a weak grid."""
    from dynsim.analysis.controllers.bench import bench

    with progress_bar("bench") as progress:
        found = bench(device, tests=tests, progress=progress, **_shared(settings, nominal_hz))
    print("\n".join(_account_of_bench(found)))
    write_findings(found, found, out, plot, "bench")


def playin(
    device: DeviceName,
    recording: RecordingFile,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="A CSV file for the response.")] = None,
    plot: Plot = False,
    columns: Columns = None,
    channels: Globs = None,
    instantaneous: Instantaneous = False,
    pair: Pairs = None,
    settings: Keys = None,
    nominal_hz: NominalHz = None,
) -> None:
    """Drive a device with a recorded voltage, and compare its response."""
    from dynsim.analysis.controllers.playin import playin

    keep_recording(recording, out)
    shared = _shared(settings, nominal_hz) | _names(columns, pair)
    response = playin(device, recording, channels=channels, instantaneous=instantaneous, **shared)
    print("\n".join(_account_of_response(response)))
    write_findings(response, response, out, plot, f"{recording.stem}_playin")


def fit(
    subject: Annotated[
        str, typer.Argument(metavar="CASE_OR_DEVICE", help="A case is run whole; a device is played in.")
    ],
    recording: RecordingFile,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY[=START[,LOW,HIGH]]",
            help="A key to fit, such as kp_q or controller.parameters.kp. Repeatable.",
        ),
    ],
    out: JsonFile = None,
    plot: Plot = False,
    columns: Columns = None,
    channels: Globs = None,
    instantaneous: Instantaneous = False,
    pair: Pairs = None,
    settings: Keys = None,
    nominal_hz: NominalHz = None,
    blank: Blank = "0",
) -> None:
    """Fit keys to a recording, with their uncertainty."""
    from dynsim.analysis.controllers.fitting import fit

    keep_recording(recording, out)
    guesses, shared = dict(map(_guess, vary)), _shared(settings, nominal_hz) | _names(columns, pair)
    shared["blank_s"] = flag_seconds("--blank", blank)
    found = fit(subject, recording, guesses, channels=channels, instantaneous=instantaneous, **shared)
    width = max(map(len, ["Key", *found.values]))
    print(f"{'Key':{width}} {'Start':>12} {'Fitted':>12} {'Std. error':>12}")
    for key, value in found.values.items():
        print(f"{key:{width}} {found.starts[key]:12.6g} {value:12.6g} {found.standard_errors[key]:12.2g}")
    print(f"{'Converged' if found.converged else 'Not converged'} after {found.runs:,} runs.")
    print("\n".join(_account_of_response(found.response)))
    write_findings(found, found.response, out, plot, f"{recording.stem}_fit")


def _shared(settings: list[str] | None, nominal_hz: float | None) -> dict[str, Any]:
    return {"settings": settings_from(settings), "nominal_hz": nominal_hz, "allow_code": Allowed.code}


def _names(columns: list[str] | None, pair: list[str] | None) -> dict[str, Any]:
    mapping = {key: scaled_name(text) for key, text in keyed("--map", columns, "p_kw=-P/1000").items()}
    return {"mapping": mapping, "pairs": keyed("--pair", pair, "IA=VA") or None}


def _guess(written: str) -> tuple[str, list[float] | None]:
    key, equals, numbers = written.partition("=")
    try:
        return key.strip(), [float(number) for number in numbers.split(",")] if equals else None
    except ValueError:
        raise InputError(f"--vary {written}: write KEY, KEY=START or KEY=START,LOW,HIGH.") from None


def _account_of_bench(found: "Bench") -> Iterator[str]:
    width = max(map(len, found.tests))
    yield f"{found.device}: current and power drawn, per unit of {found.rating_kva:g} kVA"
    yield f"{'Test':{width}}  {'Outcome':12}" + "".join(f" {heading:>7}" for heading in _COLUMNS.values())
    for name, test in found.tests.items():
        cells = (
            f" {'-' if test[key] is None else format(test[key], 'z.3f'):>{max(len(heading), 7)}}"
            for key, heading in _COLUMNS.items()
        )
        yield f"{name:{width}}  {test['outcome']:12}" + "".join(cells)
        yield from (f"    {event['time_s']:.3f} s: {event['what']}" for event in test["events"][:3])
        if test["message"]:
            yield f"    {test['message']}"


def _account_of_response(response: "Response") -> Iterator[str]:
    if response.played:
        yield f"Played in: {', '.join(response.played)}"
    errors = response.errors
    width = max(map(len, ["Channel", *errors]))
    yield f"{'Channel':{width}} {'Largest error':>14} {'At (s)':>9} {'RMS error':>11}"
    for name, error in errors.items():
        yield f"{name:{width}} {error['largest']:14.4g} {error['at_s']:9.4f} {error['rms']:11.4g}"
    yield from (f"{event.time_s:.3f} s: {event.target}: {event.what}" for event in response.events[:5])
