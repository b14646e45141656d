"""Reading a study, carrying it out, and writing what it found."""

import os
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from dynsim.base.checking import check_format_version
from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.text import read_toml, with_home
from dynsim.base.notebook.progress import with_progress_bar
from dynsim.case.case import FORMAT_VERSION, find_case
from dynsim.results.export.files import write_json
from dynsim.studies.findings import Findings, Setting
from dynsim.studies.jobs.journal import PROGRESS

# The module of each, which has `carry_out(keys, setting) -> Findings`.
KINDS = {
    "sweep": "sweeps.sweep",
    "monte_carlo": "sweeps.monte_carlo",
    "hosting_capacity": "hosting.capacity",
    "sensitivities": "sensitivity.sensitivities",
    "pv_curtailment": "curtailment.pv_curtailment",
    "lp_schedule": "charging.lp_schedule",
    "genetic_schedule": "charging.genetic_schedule",
}


@with_progress_bar("Studying")
def study(
    written: Mapping[str, Any] | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    allow_code: bool = False,
    progress: Callable[[float, float], None] | None = None,
) -> Findings:
    """Carry out a study, such as a sweep, a Monte Carlo study or a search for the hosting capacity.

    Args:
        written: The path of a study file, the name of a bundled example, or a dictionary of the file's keys.
        out: A folder for `summary.json` and a CSV file of each table. By default no files are written.
        workers: The number of worker processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, whose workers are used in place of local ones.
        resume: Whether to keep the finished runs of an interrupted study in the folder `out`.
        allow_code: Whether the case may run the Python files and FMUs that it names.
        progress: A function that is called with the amount of finished work and the total amount.

    Raises:
        InputError: The study or its case is invalid.
    """
    file = None if isinstance(written, Mapping) else find_case(written)
    keys = read_toml(file) if file else dict(written)  # type: ignore[arg-type]
    origin, kind = str(file or "the study"), keys.pop("study", None)
    check_format_version(keys.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, origin)
    if not isinstance(kind, str) or kind not in KINDS:
        cause = (
            f"unknown study {kind!r}" if kind else "the key 'study' is missing; a case is for `dynsim run`"
        )
        raise InputError(f"{origin}: {cause}. {suggestion(str(kind), KINDS)}")
    if workers is not None and workers < 1:
        raise InputError(f"workers = {workers}: there must be at least one.")
    if resume and out is None:
        raise InputError("There is nothing to resume from. Give the interrupted study's folder as `out`.")
    if workers is not None and scheduler:
        raise InputError("A scheduler has its own workers. Give either workers or a scheduler.")
    folder = None if out is None else with_home(Path(out))
    if folder and folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, and a study writes a folder. Choose another name.")
    setting = Setting(
        origin,
        file.parent if file else Path(),
        str(keys.pop("title", "")),
        folder,
        workers,
        scheduler,
        resume,
        allow_code,
        progress or (lambda done, total: None),
    )
    findings = import_module(f"dynsim.studies.{KINDS[kind]}").carry_out(keys, setting)
    if setting.out:
        _write(findings, setting.out, kind)
        (setting.out / PROGRESS).unlink(missing_ok=True)
    return findings


def _write(findings: Findings, folder: Path, kind: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in findings.tables:
        findings.export(folder / f"{name}.csv", name)
    write_json(folder / "summary.json", {"format_version": FORMAT_VERSION, "study": kind, **findings.summary})
