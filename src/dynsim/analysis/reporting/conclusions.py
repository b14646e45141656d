"""The sentences that open a report. Each answers one question that a run is made to ask."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from dynsim.analysis.reporting.findings import Findings
from dynsim.base.errors import listing
from dynsim.base.times import spoken
from dynsim.case.outputs.standards import STANDARDS

_BREACHES = (
    ("customers", "failing", "the voltage fails at {:,} of {:,} customers"),
    ("unbalance", "failing", "the unbalance is too high at {:,} of {:,} buses"),
    ("transformers", "overloaded", "the rating is exceeded in {:,} of {:,} transformers"),
    ("lines", "overloaded", "the rating is exceeded in {:,} of {:,} lines"),
)
_COMPARED: dict[str, tuple[Callable[[dict[str, Any]], Any], str]] = {
    "The lowest voltage is": (lambda summary: (summary.get("lowest_voltage") or {}).get("v_pu"), "{:.3f} pu"),
    "The number of trips is": (lambda summary: summary.get("trips"), "{:,}"),
    "The island is carried for": (lambda summary: (summary.get("ups") or {}).get("autonomy_s"), "{:,.1f} s"),
}


def conclusions(run: Findings) -> list[str]:
    topics = (_ending, _island, _ride_through, _protection, _voltage, _compliance, _sessions)
    return [text for topic in topics if (text := " ".join(topic(run)))]


def differences(runs: Sequence[Findings]) -> Iterator[str]:
    for opening, (figure, form) in _COMPARED.items():
        values = {run.label: figure(run.results.summary) for run in runs}
        texts = {label: form.format(value) for label, value in values.items() if value is not None}
        if len(set(texts.values())) > 1:
            *others, last = (f"{text} in {label}" for label, text in texts.items())
            yield f"{opening} {', '.join(others)} and {last}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _ending(run: Findings) -> Iterator[str]:
    results = run.results
    if run.unfinished:
        yield f"The run is not complete, so these findings hold only up to {run.when(results.end_s)}."
    elif results.status == "stopped":
        why = f": {results.message.rstrip('.')}" if results.message else ""
        yield f"The run stopped at {run.when(results.end_s)}{why}."


def _island(run: Findings) -> Iterator[str]:
    if run.ups:
        yield f"The island was carried for {spoken(run.ups['autonomy_s'])}."
        if gap_s := run.ups["without_supply_s"]:
            yield f"It was without supply for {gap_s:.3f} s at the transfer."
    if islands := run.results.summary.get("unintentional_islands"):
        first = run.when(islands["first"][0]["from_s"])
        yield f"{_counted(islands['count'], 'unintentional island')} formed, the first at {first}."


def _ride_through(run: Findings) -> Iterator[str]:
    summary = run.results.summary
    if "trips" not in summary or not run.results.case.get("devices"):
        return
    if trips := summary["trips"]:
        yield f"Not every device stayed connected: the run had {_counted(trips, 'trip')}."
        for first in summary["first_trips"][:1]:
            yield f"The first was {first['device']}, at {run.when(first['time_s'])}."
    else:
        yield "No device tripped."
    if cessations := summary.get("cessations"):
        yield f"Devices ceased to exchange power {_counted(cessations, 'time')}."
    if waiting := summary.get("waiting_devices"):
        yield f"The run ended with {_counted(waiting, 'device')} still waiting to return."


def _protection(run: Findings) -> Iterator[str]:
    if not run.protection:
        return
    if not run.protection["openings"]:
        yield "No fuse, recloser or relay opened."
        return
    left_open = listing(run.protection["left_open"]) or "nothing"
    yield f"The protection opened {_counted(run.protection['openings'], 'time')} and left {left_open} open."


def _voltage(run: Findings) -> Iterator[str]:
    low, high = (run.results.summary.get(f"{end}_voltage") for end in ("lowest", "highest"))
    if low and high:
        yield (
            f"The voltage of live nodes stayed between {low['v_pu']:.3f} and {high['v_pu']:.3f} pu. "
            f"It was lowest at {low['node']}, at {run.when(low['time_s'])}."
        )
    if count := run.sags.counts.total():
        beyond = run.sags.beyond_itic.total()
        yield f"The recorded voltages show {_counted(count, 'excursion')} outside 0.9 to 1.1 pu."
        yield (
            f"Sensitive equipment may be affected, because the ITIC curve is crossed in {beyond:,} of them."
            if beyond
            else "The ITIC curve is never crossed, so equipment that meets it should keep working."
        )


def _compliance(run: Findings) -> Iterator[str]:
    if not (figures := run.compliance):
        return
    title = STANDARDS[figures["limits"]["standard"]]["title"]
    judged = [(name, key, text) for name, key, text in _BREACHES if (figures[name] or {}).get("judged")]
    breaches = [
        text.format(figures[name][key], figures[name]["judged"])
        for name, key, text in judged
        if figures[name][key]
    ]
    if breaches:
        yield f"The limits of {title} are not met: {'; '.join(breaches)}."
    elif judged and figures["readings"]:
        what = ", ".join(f"{name} ({figures[name]['judged']:,})" for name, _, _ in judged)
        yield f"The limits of {title} are met in all that was judged: {what}."
    if (cars := figures["cars"]) and cars["judged"]:
        left = _counted(cars["judged"], "car")
        yield f"Of {left} that left, {cars['short']:,} did not reach the target charge."


def _sessions(run: Findings) -> Iterator[str]:
    if sessions := run.results.summary.get("sessions"):
        yield (
            f"In {_counted(sessions['count'], 'charging session')}, the cars received "
            f"{sessions['delivered_kwh']:,.1f} of the {sessions['asked_kwh']:,.1f} kWh that they asked for."
        )
        short = sessions["short"]
        yield f"{_counted(short, 'session') if short else 'No session'} ended with too little energy."
