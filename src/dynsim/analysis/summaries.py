"""Compliance, trips, charging sessions and an island, in words. An indented line belongs to the one above."""

from collections.abc import Callable, Iterator
from typing import Any

from dynsim.base.errors import listing, place_text
from dynsim.base.times import spoken
from dynsim.case.outputs.standards import STANDARDS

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


def compliance_summary(
    figures: dict[str, Any], brief: bool = False, when: Callable[[float], str] = spoken
) -> Iterator[str]:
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
                yield f"    {end.title()}: {at['v_pu']:.4f} pu at {at['node']}, t = {when(at['time_s'])}"
        if topic["worst"]:
            yield f"    Worst: {listing(_WORST[name].format(**place) for place in topic['worst'][:3])}"
    for note in figures["notes"]:
        yield f"  Note: {note}"


def device_summary(summary: dict[str, Any], when: Callable[[float], str]) -> Iterator[tuple[str, str]]:
    """Headings and texts on those that dropped out. An older result lacks some of the figures."""

    def where(entry: dict[str, Any]) -> str:
        return f" ({place_text(entry)})" if "bus" in entry else ""

    if "trips" in summary:
        first = [
            f"{one['device']} at {when(one['time_s'])}{where(one)}" for one in summary["first_trips"][:3]
        ]
        yield "Trips", f"{summary['trips']:,}, first {listing(first)}" if first else "none"
    if protection := summary.get("protection"):
        first = [
            f"{one['device']} at {when(one['time_s'])}" for one in protection["sequence"] if "after_s" in one
        ]
        count = protection["openings"]
        text = f"{count:,} opening{'s' * (count > 1)}, first {listing(first[:3])}" if count else "no opening"
        left_open = f"; left open: {listing(protection['left_open'])}" if protection["left_open"] else ""
        yield "Protection", text + left_open
    if cessations := summary.get("cessations"):
        count = summary.get("ceased_devices")
        devices = f", of {count:,} device{'s' * (count > 1)}" if count else ""
        cycling = f"; cycling: {listing(summary['cycling'])}" if summary["cycling"] else ""
        yield "Cessations", f"{cessations:,}{devices}{cycling}"
    if waiting := summary.get("waiting_devices"):
        first = [one["device"] + where(one) for one in summary["first_waiting"][:3]]
        yield "Waiting to return at the end", f"{waiting:,}, first {listing(first)}"
    if islands := summary.get("unintentional_islands"):
        one = islands["first"][0]
        span = "to the end" if one["to_s"] is None else f"for {spoken(one['to_s'] - one['from_s'])}"
        reclosed = (
            "" if one["reclosed_deg"] is None else f", reclosed {one['reclosed_deg']:.0f}° out of phase"
        )
        text = f"{one['buses']} from {when(one['from_s'])} {span}{reclosed}"
        yield "Unintentional islands", f"{islands['count']:,}, first {text}"
    for what, names in summary.get("device_warnings", {}).items():
        yield what.replace("_", " ").capitalize(), f"{len(names):,}, first {listing(names[:3])}"


def sessions_summary(sessions: dict[str, Any], when: Callable[[float], str]) -> Iterator[str]:
    yield (
        "Charging sessions: {count:,}, which asked for {asked_kwh:,.2f} kWh; "
        "{delivered_kwh:,.2f} kWh were delivered"
    ).format(**sessions)
    if sessions["short"]:
        worst = listing(
            f"{one['name']} from {when(one['arrival_s'])} "
            f"({one['delivered_kwh']:.2f} of {one['asked_kwh']:.2f} kWh)"
            for one in sessions["worst"][:3]
        )
        yield f"  Left short: {sessions['short']:,}, by {sessions['short_kwh']:,.2f} kWh; most {worst}"
    for name, heading in (
        ("overlaps", "Ended early by the next arrival"),
        ("unfinished", "Still plugged in"),
    ):
        if sessions[name]:
            yield f"  {heading}: {sessions[name]:,}"


def island_summary(ups: dict[str, Any]) -> Iterator[str]:
    yield f"Island: carried for {spoken(ups['autonomy_s'])}; why it ended: {ups['ended_by']}"
    if ups["without_supply_s"] is not None:
        yield f"  Without supply at the transfer: {ups['without_supply_s']:.3f} s"
    energy = ups["energy_kwh"]
    each = listing((f"{name} {energy[name]:.4g}" for name in sorted(energy, key=energy.get, reverse=True)), 3)
    yield f"  Energy delivered: {sum(energy.values()):.4g} kWh ({each})"
    yield f"  Sharing error: {ups['sharing_error_percent']:.2f} % of a rating"
    yield "  Most loaded: {device}, at up to {peak_percent:.0f} %".format(**ups["most_loaded"])
