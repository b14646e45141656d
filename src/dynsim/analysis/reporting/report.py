"""One self-contained HTML page on one or more runs."""

import base64
import hashlib
import io
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from importlib.resources import files
from itertools import islice
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from dynsim.analysis.reporting.conclusions import conclusions, differences
from dynsim.analysis.reporting.explorer import explorer_json
from dynsim.analysis.reporting.findings import Findings
from dynsim.analysis.reporting.sag_figure import draw_itic
from dynsim.analysis.reporting.time_current_figure import draw_time_current
from dynsim.base.errors import DynsimWarning, InputError
from dynsim.base.version import __version__
from dynsim.results import Results, plot
from dynsim.results.export.files import labels_of, replacing
from dynsim.results.figures.event_log import event_times_s
from dynsim.results.results import Result, all_opened
from dynsim.results.storage.channels import ChannelError, is_wave

_MOST_BYTES = 14_500_000  # mail servers refuse much more
_MOST_WINDOWS_DRAWN = 3
_CYCLES_BEFORE, _CYCLES_AFTER = 2, 4
_LEAST_SAMPLES = 10  # in a window that is worth drawing


def report(
    results: Result | Sequence[Result],
    out: str | os.PathLike[str] | None = None,
    *,
    channels: str | Sequence[str] | None = None,
) -> Path:
    """Write a report as one self-contained HTML file, and return its path.

    Args:
        results: A result or the path of its file, or a list of these. Several results are overlaid.
        out: The path of the HTML file. By default it is that of the first result, with the suffix `.html`.
        channels: Names or globs of the channels to draw. The findings and the feeder map always cover all
            recorded channels.
    """
    with all_opened(results, "report on") as runs:
        path = Path(out) if out else runs[0].path.with_suffix(".html")
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{path}: a report is an HTML page. Give a name that ends in .html.")
        with replacing(path) as draft:
            draft.write_text(_page(runs, channels), encoding="utf-8", errors="replace")
    return path


def _page(runs: Sequence[Results], channels: str | Sequence[str] | None) -> str:
    findings = list(map(Findings, runs, labels_of(runs)))
    any_sags = any(run.sags.counts for run in findings)
    pages = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    pages.filters["counted"] = "{:,}".format
    template = pages.from_string(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    scripts = [
        script.read_text(encoding="utf-8")
        for script in (files("plotly") / "package_data" / "plotly.min.js", files(__package__) / "explorer.js")
    ]
    page = partial(
        template.render,
        scripts=scripts,
        script_hashes=[base64.b64encode(hashlib.sha256(one.encode()).digest()).decode() for one in scripts],
        differences=list(differences(findings)),
        conclusions={run: conclusions(run) for run in findings},
        runs=findings,
        title=findings[0].title
        if len({run.title for run in findings}) == 1
        else f"{len(runs)} runs compared",
        headlines=_side_by_side([dict(run.headlines()) for run in findings]),
        set_up=_side_by_side([dict(run.set_up()) for run in findings]),
        figures=list(_figures(findings, channels)),
        itic=_embedded(draw_itic([(run.label, run.sags) for run in findings])) if any_sags else None,
        time_current={
            run: _embedded(draw_time_current(run.protection))
            for run in findings
            if run.protection and run.protection["curves"]
        },
        version=__version__,
    )
    room = _MOST_BYTES - len(page(samples="{}").encode(errors="replace"))
    globs = [channels] if isinstance(channels, str) else channels
    return page(samples=explorer_json(findings, globs, room) if room > 0 else None)


def _side_by_side(columns: Sequence[dict[str, str]]) -> list[tuple[str, ...]]:
    headings = dict.fromkeys(heading for column in columns for heading in column)
    return [(heading, *(column.get(heading, "–") for column in columns)) for heading in headings]


def _figures(findings: Sequence[Findings], channels: str | Sequence[str] | None) -> Iterator[tuple[str, str]]:
    """Captions and pictures: the whole, then the first windows and waves that are too brief to see in it."""
    runs, first = [run.results for run in findings], findings[0]
    if not channels and not any(run.channels for run in runs):
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DynsimWarning)
        whole = _embedded(plot(runs, channels))
        notes = [str(one.message) for one in caught if one.category is DynsimWarning]
        pictures = [(" ".join(["The whole run.", *notes]), whole)]
        for opens_s, closes_s in islice(_brief_windows(runs[0]), _MOST_WINDOWS_DRAWN):
            picture = _embedded(plot(runs, channels, between_s=(opens_s, closes_s)))
            pictures.append((f"The dynamic window from {first.when(opens_s)}.", picture))
        waves = _waves(runs[0], channels)
        for at_s, span_s in islice(_close_ups(runs[0]) if waves else (), _MOST_WINDOWS_DRAWN):
            picture = _embedded(plot(runs, waves, between_s=span_s))
            pictures.append((f"The waves around {first.when(at_s)}.", picture))
    yield from pictures


def _waves(run: Results, channels: str | Sequence[str] | None) -> list[str]:
    found: list[str] = []
    for glob in [channels] if isinstance(channels, str) else channels or ["*"]:
        with suppress(ChannelError):  # it may match in another run only
            found += filter(is_wave, run.select(glob))
    return found


def _close_ups(run: Results) -> Iterator[tuple[float, tuple[float, float]]]:
    """A few cycles round each event, or else at the end, where they are sampled well enough to draw."""
    cycle_s, shown_s = 1 / run.details["frequency_hz"], -1.0
    for at_s in dict.fromkeys(event_times_s(run).tolist()) or [run.end_s]:
        span_s = at_s - _CYCLES_BEFORE * cycle_s, at_s + _CYCLES_AFTER * cycle_s
        if at_s > shown_s and len(run._rows_between(*span_s)) >= _LEAST_SAMPLES * _CYCLES_BEFORE:
            shown_s = span_s[1]
            yield at_s, span_s


def _brief_windows(run: Results) -> Iterator[tuple[float, float]]:
    for opens_s, closes_s in run.summary.get("windows", ()):
        if (
            closes_s - opens_s < run.end_s / 20
            and len(run._rows_between(opens_s, closes_s)) >= _LEAST_SAMPLES
        ):
            yield opens_s, closes_s


def _embedded(figure: Figure) -> str:
    """As a PNG, whose size is bounded however many points were drawn."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
