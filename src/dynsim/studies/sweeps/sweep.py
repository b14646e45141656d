"""A sweep: one run for each combination of some case keys. See docs/how-to/studies.md."""

from functools import partial
from typing import Any

from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError
from dynsim.modelling import key
from dynsim.studies.findings import Findings, Setting
from dynsim.studies.jobs.runner import Job, run_all
from dynsim.studies.sweeps.figures import draw_sweep
from dynsim.studies.sweeps.measures import columns_of, read_measures, require_one_success
from dynsim.studies.sweeps.statistics import statistics_of
from dynsim.studies.sweeps.variants import label_columns, variants_of

MOST_LINES = 12


class Sweep(Table):
    case: Any = key("A case file, a bundled example, or a network alone")
    vary: dict[str, Any] = key("Case keys, each with a list of values; every combination is run", {})
    variant: list[dict[str, Any]] = key("Tables of a `name` and case keys that are set together", [])
    measure: dict[str, Any] = key("The numbers to take from each run, by name", {})


def carry_out(keys: dict[str, Any], setting: Setting) -> Findings:
    sweep = checked(Sweep, keys, setting.origin)
    if not sweep.vary and not sweep.variant:
        raise InputError(f"{setting.origin}: nothing varies. Add a table [vary], or some [[variant]] tables.")
    variants = variants_of(setting.case(sweep.case), sweep.vary, sweep.variant, setting.origin)
    measures = read_measures(sweep.measure, variants[0].case, setting.origin)
    outcomes = run_all([Job(measures.prepare(one.case), measures, one.name) for one in variants], setting)
    errors = [outcome.error for outcome in outcomes]
    require_one_success(errors, setting.origin)

    labels, columns = label_columns(variants), columns_of([outcome.value for outcome in outcomes])
    failures = [{"run": one.name, "error": e} for one, e in zip(variants, errors, strict=True) if e]
    figures = {name: statistics_of(values) for name, values in columns.items()}
    account = [f"{len(variants):,} runs, of which {len(failures):,} failed."]
    account += [f"The first to fail, {one['run']}: {one['error']}" for one in failures[:1]]
    for name in [name for name in columns if figures[name]["count"]][:MOST_LINES]:
        values, least, most = columns[name].tolist(), figures[name]["min"], figures[name]["max"]
        ends = [f"{end:.5g} ({variants[values.index(end)].name})" for end in (least, most)]
        account.append(f"{name}: from {ends[0]} to {ends[1]}" if least < most else f"{name}: {least:.5g}")
    return Findings(
        {"runs": len(variants), "failed": len(failures), "failures": failures, "measures": figures},
        {"runs": {**labels, **columns, "error": errors}},
        account,
        partial(draw_sweep, setting.title, labels, columns, measures.by_name),
    )
