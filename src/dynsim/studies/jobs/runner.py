"""Many runs, here or on a cluster. A run depends on its job alone, so the workers leave no mark on it."""

import os
import pickle
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import cloudpickle
from loky import cpu_count
from threadpoolctl import ThreadpoolController

from dynsim.base.errors import DynsimError, DynsimWarning, InputError, SimulationError, warn
from dynsim.base.files.remote import Parcel, carrying
from dynsim.case.case import Case
from dynsim.case.scenario import resolve
from dynsim.simulation.in_memory import run_in_memory
from dynsim.studies.findings import Setting
from dynsim.studies.jobs import journal, pools

_one_at_a_time = threading.Lock()  # a Dask worker may have threads, and warnings are caught for all at once
_libraries = cache(ThreadpoolController)


def summary_of_run(case: Case) -> dict[str, Any]:
    return run_in_memory(case).summary


@dataclass(frozen=True)
class Job:
    """`work(case)` gives plain data and arrays of floats, and reads no files but the case's.

    `work` is a module's function, a `partial` of one, or a dataclass: these can be told apart on resuming.
    """

    case: Case
    work: Callable[[Case], Any] = summary_of_run
    name: str = ""  # for messages


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    error: str = ""  # why the run failed, if it did
    warnings: tuple[str, ...] = ()


def run_all(cases: Sequence[Job | Case], setting: Setting) -> list[Outcome]:
    """The outcomes in order; a bare case gives its summary. Every case is checked before the first run.

    A study may call this many times: all share one progress file.
    """
    jobs = [one if isinstance(one, Job) else Job(one) for one in cases]
    parcel, said = _checked(jobs, setting.origin)
    outcomes: dict[int, Outcome] = {}
    if setting.out:
        files = journal.fingerprint(parcel)
        marks = [journal.fingerprint(job, files) for job in jobs]
        finished = journal.recall(setting.out) if setting.resume else {}
        outcomes = {k: Outcome(finished[mark]) for k, mark in enumerate(marks) if mark in finished}
    setting.progress(len(outcomes), len(jobs))
    left = {k: job for k, job in enumerate(jobs) if k not in outcomes}
    with closing(_answers(left, pickle.dumps(parcel), setting)) as answers:
        for k, answer in answers:
            outcomes[k] = answer or Outcome(error="Its worker died, perhaps for want of memory.")
            if setting.out and not outcomes[k].error:
                journal.note(setting.out, marks[k], outcomes[k].value)
            setting.progress(len(outcomes), len(jobs))
    ordered = [outcomes[k] for k in range(len(jobs))]
    for message in dict.fromkeys([*said, *(message for one in ordered for message in one.warnings)]):
        warn(message)
    return ordered


def rehearse(case: Case) -> dict[str, Any] | None:
    """The summary of the case's first instant, if it has one. This compiles what the case needs."""
    with warnings.catch_warnings(action="ignore", category=DynsimWarning):
        try:
            return summary_of_run(case.copy().set("run.duration", 0))
        except SimulationError:
            return None


def _checked(jobs: list[Job], origin: str) -> tuple[Parcel, list[str]]:
    """All that the cases read from disk, and their warnings."""
    parcel: Parcel = {}
    networks: dict[Any, Any] = {}
    with carrying(parcel), warnings.catch_warnings(record=True, action="always") as caught:
        for job in {id(job.case): job for job in jobs}.values():
            try:
                _check(job.case, networks)
            except InputError as error:
                raise InputError(f"{origin}, {job.name}: {error}" if job.name else str(error)) from None
    return parcel, _messages(caught)


def _check(case: Case, networks: dict[Any, Any]) -> None:
    """Each named network is built once, since the workers wait for these checks.

    To carry it in the parcel instead would change the fingerprints in users' progress files.
    """
    if isinstance(case.network, str | os.PathLike):
        name = os.fspath(case.network), case._folder
        networks[name] = resolve(replace(case, network=networks.get(name, case.network))).network
    else:
        resolve(case)


def _answers(jobs: dict[int, Job], parcel: bytes, setting: Setting) -> pools.Answers:
    tasks = {k: cloudpickle.dumps(job) for k, job in jobs.items()}
    workers = setting.workers or cpu_count()
    if setting.scheduler and tasks:
        yield from pools.on_dask(_attempt, parcel, tasks, setting.scheduler)
    elif min(workers, len(tasks)) > 1:
        rehearse(next(iter(jobs.values())).case)
        yield from pools.in_processes(_attempt, parcel, tasks, workers)
    else:
        yield from ((k, _attempt(parcel, task)) for k, task in tasks.items())


def _attempt(parcel: bytes, task: bytes) -> Outcome:
    job = pickle.loads(task)
    with (
        _one_at_a_time,
        _libraries().limit(limits=1),
        carrying(pickle.loads(parcel)),
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        try:
            return Outcome(job.work(job.case), warnings=tuple(_messages(caught)))
        except Exception as error:  # whatever befalls one run, the rest go on
            return Outcome(error=str(error) if isinstance(error, DynsimError) else repr(error))


def _messages(caught: list[warnings.WarningMessage] | None) -> list[str]:
    return [str(one.message) for one in caught or () if issubclass(one.category, DynsimWarning)]
