"""Compliance figures from a result file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from dynsim.base.errors import InputError
from dynsim.case.outputs.standards import STANDARDS, limits_from
from dynsim.results import Results, open_results
from dynsim.simulation.compliance.assessment import Assessment

_TOPICS = ("customers", "unbalance", "transformers", "lines", "losses", "cars")


def compliance(
    results: Results | str | os.PathLike[str], standard: str | None = None, **limits: Any
) -> dict[str, Any]:
    """Check a result against the limits of a standard, and return the figures by topic.

    The topics include `customers`, `unbalance`, `transformers`, `lines`, `losses` and `cars`. A topic is
    `None` if nothing in it could be checked. If the run kept statistics with the same limits, and these cover
    more of the network than the recorded channels do, those statistics are returned.

    Args:
        results: The result, or the path of its file.
        standard: `"prodist"`, `"ansi_c84"` or `"en50160"`. By default, the standard of the case. With another
            standard, the case's own limits are ignored.
        **limits: Keys of the table `[compliance]`, which override the limits, as in `reading="1 min"`.
    """
    if not isinstance(results, Results):
        with open_results(Path(results)) as opened:
            return compliance(opened, standard, **limits)
    if not results.network:
        raise InputError(f"{results.path}: it holds no description of its network. Run the case again.")

    where, frequency_hz = f"{results.path}, compliance", results.details["frequency_hz"]
    table = results.case.get("compliance") or {}
    if standard not in (None, limits_from(table, frequency_hz, where)["standard"]):
        table = {"standard": standard}
    figures = _from_samples(results, limits_from(table | limits, frequency_hz, where))

    kept = results.summary.get("compliance")
    if not kept:
        return figures
    if kept["limits"] == figures["limits"] and _coverage(kept) > _coverage(figures):
        note = "These are the statistics kept during the run, which cover more than the recorded channels."
        return kept | {"notes": [note, *kept["notes"]]}
    if _coverage(kept) > _coverage(figures):
        title = STANDARDS[kept["limits"]["standard"]]["title"]
        figures["notes"].append(
            f"The statistics kept during the run cover more, but by the case's own limits ({title}). "
            "Name no standard or limit to see them."
        )
    return figures


def _from_samples(results: Results, limits: dict[str, Any]) -> dict[str, Any]:
    assessment = Assessment(results.network, limits, results.channels)
    if assessment.channels:
        for time, values in results.blocks(assessment.channels):
            assessment.add(time, values)
    else:
        assessment.add(results.time, np.empty((len(results.time), 0)))
    return assessment.figures("file", results.summary.get("control_operations"))


def _coverage(figures: dict[str, Any]) -> int:
    return sum(figures[topic]["judged"] for topic in _TOPICS if figures[topic])
