"""A result as users hold it: the file, with its exports and figures."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from dynsim.base.errors import InputError
from dynsim.results.export import notebooks
from dynsim.results.storage.reader import ResultFile

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import DataTree


class Results(ResultFile):
    """A run's recorded channels, events and case. `results["ev5.p_kw"]` has a value for each `time`."""

    def export(self, path: str | Path, channels: str | Sequence[str] | None = None) -> None:
        """Write the channels that match the globs: as COMTRADE to a `.cfg` file, otherwise as CSV."""
        from dynsim.results.export.samples import export

        export(self, Path(path), channels)

    def plot(
        self,
        channels: str | Sequence[str] | None = None,
        out: str | Path | None = None,
        *,
        between_s: tuple[float, float] | None = None,
    ) -> "Figure":
        """A panel for each quantity that the globs match. `out` is a PNG, SVG or PDF file."""
        return plot([self], channels, out, between_s=between_s)

    def to_pandas(self, channels: str | Sequence[str] | None = None) -> "DataFrame":
        """A row a sample and a column a channel, in memory."""
        return notebooks.data_frame(self, self._chosen(channels))

    def to_xarray(self, channels: str | Sequence[str] | None = None) -> "DataTree":
        """A node a group, and in it a `[time, name]` variable a signal, in memory."""
        return notebooks.data_tree(self, self._chosen(channels))

    def _ipython_key_completions_(self) -> list[str]:
        return self.channels

    def _repr_html_(self) -> str:
        return notebooks.display(self)


Result = Results | str | os.PathLike[str]


def open_results(path: str | Path) -> Results:
    """The result file at `path`, as it is now. Samples stay on disk until they are asked for."""
    return Results(path)


def plot(
    results: Result | Sequence[Result],
    channels: str | Sequence[str] | None = None,
    out: str | Path | None = None,
    *,
    between_s: tuple[float, float] | None = None,
) -> "Figure":
    """The runs overlaid, a panel for each quantity that the globs match. `out` is a PNG, SVG or PDF file."""
    from dynsim.results.figures.time_series import draw  # matplotlib is slow to import

    globs = [channels] if isinstance(channels, str) else channels
    with all_opened(results, "plot") as runs:
        return draw(runs, globs, Path(out) if out else None, between_s)


@contextmanager
def all_opened(results: Result | Sequence[Result], purpose: str) -> Iterator[list[Results]]:
    given = [results] if isinstance(results, Results | str | os.PathLike) else list(results)
    if not given:
        raise InputError(f"There is no result to {purpose}.")
    with ExitStack() as stack:
        yield [one if isinstance(one, Results) else stack.enter_context(Results(Path(one))) for one in given]
