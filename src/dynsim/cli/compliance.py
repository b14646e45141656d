"""The command that judges a result, and its figures in words."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from dynsim.base.errors import InputError, listing
from dynsim.cli.results import ResultFile, opened

_WORST = {
    "customers": "{name} (DRP {drp_percent:.3g} %, DRC {drc_percent:.3g} %)",
    "unbalance": "{name} ({highest_percent:.2f} %)",
    "transformers": "{name} ({highest_percent:.0f} %)",
    "lines": "{name} ({highest_percent:.0f} %)",
    "losses": "{name} ({energy_kwh:.4g} kWh)",
    "operations": "{name} ({operations:,})",
    "cars": "{name} ({soc:.3f} of {soc_target:.3f})",
}
_HEADLINES = {
    "customers": "Customers outside the band: {outside_band:,} of {judged:,} ({outside_band_percent:.2f} %); "
    "{outside_outer_band:,} beyond the outer band; {failing:,} failing; {interrupted:,} interrupted",
    "unbalance": "Buses with too much unbalance: {failing:,} of {judged:,}",
    "transformers": "Overloaded transformers: {overloaded:,} of {judged:,}",
    "lines": "Overloaded lines: {overloaded:,} of {judged:,}, {overloaded_km:,.3f} of {judged_km:,.3f} km",
    "losses": "Losses: {energy_kwh:,.3f} kWh in {judged:,} of {total:,} elements",
    "operations": "Operations: {taps:,} of taps, {capacitors:,} of capacitors",
    "cars": "Cars short of their target: {short:,} of {judged:,} that left; {still_parked:,} still parked",
}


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
    from dynsim.analysis.compliance import compliance

    if out and out.suffix.lower() == ".h5":
        raise InputError(f"{out}: the figures are JSON, not a result. Name a .json file.")
    with opened(result) as results:
        figures = compliance(results, standard, **({"reading": reading} if reading else {}))
    print("\n".join(account_of_compliance(figures)))
    if out:
        out.write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")
        print(f"Wrote {out}")


def account_of_compliance(figures: dict[str, Any], brief: bool = False) -> Iterator[str]:
    from dynsim.base.times import spoken
    from dynsim.case.standards import STANDARDS

    limits = figures["limits"]
    title = STANDARDS[limits["standard"]]["title"]
    yield f"Compliance with {title}: {figures['readings']:,} readings of {spoken(limits['reading_s'])}"
    for name, headline in _HEADLINES.items():
        if not (topic := figures[name]) or (brief and name == "operations"):
            continue
        yield f"  {headline.format(**topic)}"
        if brief:
            continue
        for end in ("lowest", "highest"):
            if at := topic.get(end):
                yield f"    {end.title()}: {at['v_pu']:.4f} pu at {at['node']}, t = {spoken(at['time_s'])}"
        if topic["worst"]:
            yield f"    Worst: {listing(_WORST[name].format(**place) for place in topic['worst'][:3])}"
    for note in figures["notes"]:
        yield f"  Note: {note}"
