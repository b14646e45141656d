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
    """The recorded channels, the events and the case of a run, which are read from its HDF5 file.

    `results["ev5.p_kw"]` returns the samples of one channel, with a value for each entry of `time`. An
    unknown name raises an error that is both an `InputError` and a `KeyError`. A glob is a channel name with
    wildcards, such as `ev*.p_kw`. A `with` block closes the file at its end.

    Attributes:
        path (Path): The path of the result file.
        status (str): `complete`, `stopped`, `interrupted`, `failed`, or `running` while it is being written.
        message (str): Why the run stopped or failed.
        details (dict): Facts about the run, such as its title, start time and nominal frequency.
        summary (dict): The figures that are printed at the end of the run, such as `lowest_voltage`.
        dynsim_version (str): The version of dynsim that wrote the file.
    """

    def export(self, path: str | Path, channels: str | Sequence[str] | None = None) -> None:
        """Write the samples to a COMTRADE file if `path` ends in `.cfg`, and otherwise to a CSV file.

        `channels` gives names or globs of the channels to write. By default, all are written.
        """
        from dynsim.results.export.samples import export

        export(self, Path(path), channels)

    def plot(
        self,
        channels: str | Sequence[str] | None = None,
        out: str | Path | None = None,
        *,
        between_s: tuple[float, float] | None = None,
    ) -> "Figure":
        """Draw the channels against time, and return the figure. See `dynsim.plot` for the arguments."""
        return plot([self], channels, out, between_s=between_s)

    def to_pandas(self, channels: str | Sequence[str] | None = None) -> "DataFrame":
        """Load the chosen channels, by default all, into a pandas `DataFrame` with a column for each.

        The index is the time in seconds, or the date and time in a dated run. This needs the package pandas.
        """
        return notebooks.data_frame(self, self._chosen(channels))

    def to_xarray(self, channels: str | Sequence[str] | None = None) -> "DataTree":
        """Load the chosen channels, by default all, into an xarray `DataTree`.

        The tree has a node for each group, such as `ev_charger`, with a `[time, name]` variable for each
        signal. This needs the package xarray.
        """
        return notebooks.data_tree(self, self._chosen(channels))

    def _ipython_key_completions_(self) -> list[str]:
        return self.channels

    def _repr_html_(self) -> str:
        return notebooks.display(self)


Result = Results | str | os.PathLike[str]


def open_results(path: str | Path) -> Results:
    """Open a result file. The samples stay on disk until you ask for them.

    If the run is still in progress, the result has the samples that were written when you opened it.

    Raises:
        InputError: The file is missing, damaged, or not a result that this version can read.
    """
    return Results(path)


def plot(
    results: Result | Sequence[Result],
    channels: str | Sequence[str] | None = None,
    out: str | Path | None = None,
    *,
    between_s: tuple[float, float] | None = None,
) -> "Figure":
    """Draw channels against time, with a panel for each signal, and return the Matplotlib figure.

    Args:
        results: A result or the path of its file, or a list of these. Several results are overlaid.
        channels: Names or globs of the channels. By default, up to six signals are drawn.
        out: A PNG, SVG or PDF file in which the figure is also saved.
        between_s: The first and the last time to draw, in seconds from the start of the run.
    """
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
