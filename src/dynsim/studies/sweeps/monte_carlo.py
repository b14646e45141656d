"""A Monte Carlo study: runs with loads, fleets and case keys drawn at random. See docs/how-to/studies.md."""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.checking import checked
from dynsim.base.errors import DynsimWarning, InputError
from dynsim.case.case import Case
from dynsim.case.fleets.distributions import Distribution, drawn
from dynsim.case.fleets.placement import is_placed_by_rule
from dynsim.case.scenario import resolve
from dynsim.modelling import key
from dynsim.studies.findings import Findings, Setting
from dynsim.studies.jobs.runner import Job, Outcome, run_all
from dynsim.studies.sweeps.draws import Draws, Loads, chosen_loads
from dynsim.studies.sweeps.figures import draw_draws
from dynsim.studies.sweeps.measures import Measures, read_measures, require_one_success
from dynsim.studies.sweeps.snapshots import Snapshots, draws_at_once
from dynsim.studies.sweeps.statistics import FIGURES, statistics_of
from dynsim.studies.sweeps.sweep import Sweep
from dynsim.studies.sweeps.variants import Variant, dotted, label_columns, variants_of, with_keys

MOST_LINES, MOST_FAILURES_LISTED = 30, 100


class MonteCarlo(Sweep):
    draws: int = key("Number of random draws for each variant", ge=1, strict=True)
    seed: int = key("The same seed gives the same draws", 0, ge=0, strict=True)
    loads: Any = key("The table `[loads]`, which makes the network's loads vary randomly", None)
    random: dict[str, Any] = key("Case keys, each with a distribution to draw it from", {})
    confidence: float = key("Confidence level of the interval around each mean", 0.95, gt=0, lt=1)


@dataclass(frozen=True)
class OneDraw:
    """Like `Snapshots`, for a draw that needs a run of its own."""

    draws: Draws
    measures: Measures

    def __call__(self, case: Case) -> dict[str, Any]:
        return {"columns": self.measures(self.draws.with_loads(case)), "errors": []}


def carry_out(keys: dict[str, Any], setting: Setting) -> Findings:
    origin = setting.origin
    study = checked(MonteCarlo, keys, origin)
    loads = None if study.loads is None else checked(Loads, study.loads, f"{origin}, [loads]")
    draws = Draws(study.seed, range(study.draws), loads)
    variants = variants_of(setting.case(study.case), study.vary, study.variant, origin)
    random = {
        key: drawn(one, draws.quantiles(key, 1)[:, 0], (-math.inf, math.inf), f"{origin}, [random] {key}")
        for key, one in dotted(study.random, whole=tuple(Distribution.model_fields)).items()
    }
    for twice in random.keys() & variants[0].labels.keys():
        raise InputError(f"{origin}, [random]: {twice} is also in [vary]. Leave it out of one of them.")
    if not (loads or random or any(is_placed_by_rule(f) for one in variants for f in one.case.fleets)):
        raise InputError(f"{origin}: nothing is random. Add [loads] or [random], or place a fleet by rule.")
    measures = read_measures(study.measure, variants[0].case, origin)

    plans = [_jobs(variant, draws, random, measures, origin) for variant in variants]
    outcomes = iter(run_all([job for plan in plans for _, job in plan], setting))
    found = [_gathered([(numbers, next(outcomes)) for numbers, _ in plan], study.draws) for plan in plans]
    require_one_success([error for _, errors in found for error in errors], origin)
    return _findings(study, variants, random, found, measures, setting.title)


def _jobs(
    variant: Variant, draws: Draws, random: dict[str, list[Any]], measures: Measures, origin: str
) -> list[tuple[range, Job]]:
    def of_draw(k: int) -> Case:
        return with_keys(case, {key: values[k] for key, values in random.items()}, f"{origin}, [random]")

    case = measures.prepare(variant.case)
    first = of_draw(0)
    try:
        with warnings.catch_warnings(action="ignore", category=DynsimWarning):  # the runner gives them
            scenario = resolve(first)
    except InputError as error:
        raise InputError(f"{', '.join(filter(None, (origin, variant.name)))}: {error}") from None
    if draws.loads:
        chosen_loads(scenario.network, draws.loads, f"{origin}, [loads]")
    if not random and (size := draws_at_once(scenario, measures)):
        parts = [draws.part(k, k + size) for k in draws.numbers[::size]]
        return [(part.numbers, Job(case, Snapshots(part, measures), variant.name)) for part in parts]
    name = f"{variant.name}, draw".removeprefix(", ")
    return [
        (one.numbers, Job(one.with_fleets(of_draw(k)), OneDraw(one, measures), f"{name} {k + 1}"))
        for k in draws.numbers
        for one in [draws.part(k, k + 1)]
    ]


def _gathered(parts: list[tuple[range, Outcome]], count: int) -> tuple[dict[str, Reals], list[str]]:
    """One variant's columns, and each draw's error if it has one."""
    columns: dict[str, Reals] = {}
    errors = [""] * count
    for numbers, outcome in parts:
        value = outcome.value or {"columns": {}, "errors": [(k, outcome.error) for k in numbers]}
        for name, values in value["columns"].items():
            if name not in columns:
                columns[name] = np.full(count, math.nan)
            columns[name][numbers.start : numbers.stop] = values
        for k, why in value["errors"]:
            errors[k] = why
    return columns, errors


def _findings(
    study: MonteCarlo,
    variants: list[Variant],
    random: dict[str, list[Any]],
    found: list[tuple[dict[str, Reals], list[str]]],
    measures: Measures,
    title: str,
) -> Findings:
    count, labels = study.draws, label_columns(variants)
    entries, rows, failures, lines = [], [], [], []
    for variant, (columns, errors) in zip(variants, found, strict=True):
        figures = {name: statistics_of(values, study.confidence) for name, values in columns.items()}
        failed = [{"run": variant.name, "draw": k, "error": why} for k, why in enumerate(errors, 1) if why]
        entries.append({"name": variant.name, "failed": len(failed), "measures": figures})
        rows += [variant.labels | {"measure": name} | own for name, own in figures.items()]
        lines += [
            _line(variant, name, own) for name, own in figures.items() if own["count"] > 1 and "[" not in name
        ]
        failures += failed

    names = dict.fromkeys(name for columns, _ in found for name in columns)
    lacking = np.full(count, math.nan)
    each_draw = {
        **{key: [value for value in values for _ in range(count)] for key, values in labels.items()},
        "draw": np.tile(np.arange(1, count + 1), len(variants)),
        **{key: values * len(variants) for key, values in random.items()},
        **{name: np.concatenate([columns.get(name, lacking) for columns, _ in found]) for name in names},
        "error": [error for _, errors in found for error in errors],
    }
    account = [f"{count * len(variants):,} draws, of which {len(failures):,} failed."]
    account += [f"The first to fail, draw {one['draw']}: {one['error']}" for one in failures[:1]]
    account += [f"Means, with their {100 * study.confidence:g} % confidence intervals:"] * bool(lines)
    summary = {"draws": count, "seed": study.seed, "confidence": study.confidence, "failed": len(failures)}
    return Findings(
        summary | {"failures": failures[:MOST_FAILURES_LISTED], "variants": entries},
        {
            "statistics": {key: [row[key] for row in rows] for key in (*labels, "measure", *FIGURES)},
            "draws": each_draw,
        },
        account + lines[:MOST_LINES],
        partial(
            draw_draws,
            title,
            {one.name: columns for one, (columns, _) in zip(variants, found, strict=True)},
            measures.by_name,
        ),
    )


def _line(variant: Variant, name: str, figures: dict[str, Any]) -> str:
    mean, half = figures["mean"], figures["mean_high"] - figures["mean"]
    said = f"{name} = {mean:.5g} ± {half:.2g}, deviation {figures['deviation']:.3g}"
    return f"  {variant.name}: {said}" if variant.name else f"  {said}"
