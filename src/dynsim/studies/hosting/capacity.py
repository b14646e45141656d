"""The largest share of customers with a car or PV that keeps the limits.

See docs/how-to/hosting_capacity.md.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError, SimulationError, listing, suggestion
from dynsim.case.case import Case
from dynsim.case.fleets.placement import is_placed_by_rule
from dynsim.case.fleets.tables import FirstRows
from dynsim.case.outputs.inventory import rows_of
from dynsim.case.scenario import Scenario, resolve
from dynsim.modelling import key
from dynsim.simulation.compliance.topics import UNRATED
from dynsim.studies.findings import Findings, Setting
from dynsim.studies.hosting.breaches import Breach, Limit, breaches
from dynsim.studies.jobs.runner import Job, run_all, summary_of_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNNAMED_LAW = "default"
DEFAULT_LIMITS = ("voltage", "unbalance", "transformers", "lines")
NO_SOLUTION = "no solution"
HOME_DEVICE_KVA = 25  # at most; a larger device is a plant or a station, of which a bus takes one


class Hosting(Table):
    case: Any = key("A case with a fleet")
    fleet: str | None = key(
        "Name of the fleet that grows; needed only if several fleets could be meant", None
    )
    laws: list[str] | None = key(
        "Values of the fleet's `control` to compare; by default the one in the case", None, min_length=1
    )
    limits: list[Limit] | None = key(
        "Any of `voltage`, `unbalance`, `transformers`, `lines` and `cars`; by default all but `cars`",
        None,
        min_length=1,
    )
    tolerate_existing: bool = key(
        "Whether to accept as many violations of each limit as there are without the fleet", False
    )
    share_max: float = key("Largest share of the customers to try", 1.0, gt=0, le=1)
    share_step: float = key("Step by which the share rises until a limit is violated", 0.1, ge=1e-3, le=1)
    share_tolerance: float = key(
        "Resolution of the result: the last step is bisected down to this size", 0.01, ge=1e-6
    )


class Verdict(NamedTuple):
    """The first limit that a run breaks; empty if it keeps them all."""

    limit: str = ""
    where: str = ""
    found: str = ""


def carry_out(keys: dict[str, Any], setting: Setting) -> Findings:
    study = checked(Hosting, keys, setting.origin)
    case, study.case = setting.case(study.case), None  # the jobs carry their own
    case.compliance, case.record["channels"], case.stops = case.compliance or {}, [], []
    fleet = _growing_fleet(case, study.fleet, setting.origin)
    fullest = _with_homes(case, fleet, study.share_max)
    if "cars" in (study.limits or ()) and not _a_car_leaves(fullest):
        raise InputError(
            f"{setting.origin}: limits: no car leaves during the run, so 'cars' cannot be judged. "
            "Give the cars a departure, or run for longer."
        )
    figures = summary_of_run(_at(case, fleet, 0.0))["compliance"]
    base = _base(figures, study, setting.origin)

    jobs = []
    for law in dict.fromkeys(study.laws or [""]):
        own = case.copy()
        own.fleets[fleet] |= {"control": law} if law else {}
        label = str(own.fleets[fleet].get("control", UNNAMED_LAW))
        jobs.append(Job(own, partial(_capacity, study, fleet, base), label))
    capacities, trials = [], []
    for job, outcome in zip(jobs, run_all(jobs, setting), strict=True):
        if outcome.error:
            raise SimulationError(f"{setting.origin}, {job.name}: {outcome.error}")
        capacities.append({"law": job.name} | outcome.value["capacity"])
        trials += [{"law": job.name} | trial for trial in outcome.value["trials"]]

    existing = {limit: breach.places for limit, breach in base.items()}
    return Findings(
        {"capacities": capacities, "breaches_without_fleet": existing},
        {"capacities": _columns(capacities), "trials": _columns(trials)},
        [*map(_sentence, capacities), *_notes(study, base), *(n for n in figures["notes"] if UNRATED in n)],
        partial(_draw, capacities, setting.title),
    )


def _at(case: Case, fleet: int, share: float) -> Case:
    written, case = case, case.copy()
    keys = case.fleets[fleet]
    if "table" in keys:
        keys["table"] = FirstRows(keys["table"], share)
    else:
        keys["share"] = share
        if "bus" not in keys:
            keys.pop("count", None)
    if case.controllers and not resolve(replace(case, controllers=[])).fleets[fleet].count:
        case.controllers = _controllers_without(resolve(written), fleet)
    return case


def _controllers_without(scenario: Scenario, fleet: int) -> list[dict[str, Any]]:
    """Those that have something to set when the fleet is empty."""
    members = set(map(str, scenario.fleets[fleet].column("name")))
    return [
        table
        for table, one in zip(scenario.case.controllers, scenario.controllers, strict=True)
        if not all(map(members.issuperset, one.targets.values()))
    ]


def _with_homes(case: Case, fleet: int, share_max: float) -> Scenario:
    """Let lumped loads count as homes, all built so that every share has one network. Gives the fullest."""
    fullest, keys = resolve(_at(case, fleet, share_max)), case.fleets[fleet]
    if fullest.network.homes:
        case.services = (case.services or {}) | {"all_homes": True}
    small = all(kva <= HOME_DEVICE_KVA for kva in _ratings_kva(fullest, fleet))
    if small and is_placed_by_rule(keys) and "bus" not in keys:
        keys.setdefault("one_per", "home")
    return fullest


def _ratings_kva(scenario: Scenario, fleet: int) -> list[float]:
    names = set(map(str, scenario.fleets[fleet].column("name")))
    return [
        float(kva)
        for some in scenario.devices
        for name, kva in zip(some.names, np.broadcast_to(some.keys.base_kva, len(some.names)), strict=True)
        if name in names
    ]


def _capacity(study: Hosting, fleet: int, base: dict[str, Breach], case: Case) -> dict[str, Any]:
    """One law's search."""
    allowed = base if study.tolerate_existing else dict.fromkeys(base, Breach(0, {}))
    trials: dict[float, dict[str, Any]] = {}

    def tried(share: float) -> Verdict:
        try:
            found = breaches(summary_of_run(_at(case, fleet, share))["compliance"]) if share else base
            verdict = _verdict(found, allowed)
        except SimulationError as error:
            found, verdict = {}, Verdict(NO_SOLUTION, "", str(error))
        counts = {limit: found[limit].places if limit in found else None for limit in allowed}
        trials[share] = {"share": share, "keeps_limits": not verdict.limit, **counts}
        return verdict

    share, broken, verdict = _search(tried, study)
    kva = _ratings_kva(resolve(_at(case, fleet, share)), fleet)
    capacity = {"share": share, "devices": len(kva), "rating_kva": sum(kva), "breaks_at_share": broken}
    return {"capacity": capacity | verdict._asdict(), "trials": [trials[one] for one in sorted(trials)]}


def _growing_fleet(case: Case, name: str | None, origin: str) -> int:
    """Unless it is named, the one placed by rule, or else the only one."""
    fleets = {k: str(one.get("name", k + 1)) for k, one in enumerate(case.fleets) if "replaces" not in one}
    if not fleets:
        raise InputError(
            f"{origin}: the case has no fleet to grow. Add a [[fleet]] with a 'share' or a 'table'."
        )
    if name is None:
        chosen = [k for k in fleets if is_placed_by_rule(case.fleets[k])] or list(fleets)
    else:
        chosen = [k for k, known in fleets.items() if known.casefold() == name.casefold()]
    if not chosen:
        raise InputError(f"{origin}: there is no fleet {name!r}. {suggestion(str(name), fleets.values())}")
    if chosen[1:]:
        raise InputError(
            f"{origin}: {listing(map(fleets.__getitem__, chosen))} could all grow. Say which, by 'fleet'."
        )
    return chosen[0]


def _a_car_leaves(scenario: Scenario) -> bool:
    departures_s = (car["departure_s"] for car in rows_of(scenario.inventory["cars"]))
    return any(at_s and at_s <= scenario.run.duration for at_s in departures_s)


def _base(figures: dict[str, Any], study: Hosting, origin: str) -> dict[str, Breach]:
    """The limits that count, without the fleet."""
    judged = {"cars": Breach(0, {})} | breaches(figures)  # the cars may be yet to come
    base = {limit: judged[limit] for limit in study.limits or DEFAULT_LIMITS if limit in judged}
    if not base or any(limit not in base for limit in study.limits or ()):
        lacking = listing(limit for limit in study.limits or DEFAULT_LIMITS if limit not in base)
        raise InputError(
            f"{origin}: limits: this case cannot be judged on {lacking}. Change the case or the limits. "
            + " ".join(figures["notes"])
        )
    return base


def _verdict(found: Mapping[str, Breach], allowed: Mapping[str, Breach]) -> Verdict:
    for limit, known in allowed.items():
        if limit in found and found[limit].places > known.places:
            worst = found[limit].worst
            where = next((place for place in worst if place not in known.worst), next(iter(worst)))
            return Verdict(limit, where, worst[where])
    return Verdict()


def _search(tried: Callable[[float], Verdict], study: Hosting) -> tuple[float, float | None, Verdict]:
    """The last share kept, the first broken, and how. It climbs first, as more devices may mend a limit."""
    kept = broken = 0.0
    while not (verdict := tried(broken)).limit:
        if broken == study.share_max:
            return broken, None, verdict
        kept, broken = broken, min(round(broken + study.share_step, 12), study.share_max)
    while round(broken - kept, 12) > study.share_tolerance:
        middle = round((kept + broken) / 2, 12)
        if (there := tried(middle)).limit:
            broken, verdict = middle, there
        else:
            kept = middle
    return kept, broken, verdict


def _columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    return {name: [np.nan if row[name] is None else row[name] for row in rows] for name in rows[0]}


def _binding(row: Mapping[str, Any]) -> str:
    return f"{row['limit']} at {row['where']}" if row["where"] else row["limit"] or "no limit reached"


def _sentence(row: Mapping[str, Any]) -> str:
    size = f"{row['rating_kva']:,.1f} kVA in a fleet of {row['devices']:,}"
    law = "The fleet as given" if row["law"] == UNNAMED_LAW else row["law"]
    hosted = f"{law}: {100 * row['share']:.4g} %, {size}."
    if not row["limit"]:
        return f"{hosted} No limit is reached."
    return f"{hosted} At {100 * row['breaks_at_share']:.4g} %: {_binding(row)} ({row['found']})."


def _notes(study: Hosting, base: Mapping[str, Breach]) -> Iterator[str]:
    if broken := [f"{limit} ({breach.places:,})" for limit, breach in base.items() if breach.places]:
        mend = "" if study.tolerate_existing else "Set tolerate_existing = true to count only further ones."
        yield f"Places break limits even without the fleet: {listing(broken)}. {mend}".strip()
    if unjudged := [limit for limit in study.limits or DEFAULT_LIMITS if limit not in base]:
        yield f"Not judged, for want of ratings or of such places: {listing(unjudged)}."


def _draw(capacities: list[dict[str, Any]], title: str) -> "Figure":
    from dynsim.base.notebook.figure import Figure

    figure = Figure(figsize=(9, 1.5 + 0.5 * len(capacities)), layout="constrained")
    axes = figure.subplots()
    laws, percent = [row["law"] for row in capacities], [100 * row["share"] for row in capacities]
    axes.barh(laws, percent, 0.6, color="#a9c6e3")
    for place, row in enumerate(capacities):
        beside = percent[place] < 50  # or within the bar, where that has more room
        label = f"{percent[place]:.4g} %, {'limited by ' * bool(row['limit'])}{_binding(row)}"
        axes.text(1 + beside * percent[place], place, label, va="center")
    axes.set(xlim=(0, 100), xlabel="Hosting capacity (% of the customers)", title=title)
    axes.invert_yaxis()
    return figure
