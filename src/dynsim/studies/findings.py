"""What every kind of study is given, and what it gives back."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynsim.base.errors import InputError, suggestion
from dynsim.base.notebook.tables import as_html
from dynsim.case.case import Case
from dynsim.results.export.files import save_figure, write_columns
from dynsim.simulation.powerflow import as_case

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Setting:
    """Where a study comes from, and how it is to be carried out."""

    origin: str  # for messages
    folder: Path  # which its paths are relative to
    title: str = ""
    out: Path | None = None  # the folder for its files, where it may also keep its progress
    workers: int | None = None
    scheduler: str | None = None
    resume: bool = False
    allow_code: bool = False
    progress: Callable[[float, float], None] = lambda done, total: None

    def case(self, written: Any) -> Case:
        """The study's `case`: a `Case`, a file, an example, or a network alone."""
        beside = self.folder / str(written).replace("\\", "/")
        if not isinstance(written, Case | str | os.PathLike):
            raise InputError(f"{self.origin}: case = {written!r} should name a case or a network.")
        case = as_case(beside if not isinstance(written, Case) and beside.exists() else written)
        case.allow_code |= self.allow_code
        return case


@dataclass(frozen=True)
class Findings:
    """The results of a study.

    Attributes:
        summary: The main figures, as plain numbers, texts, lists and dictionaries.
        tables: The tables by name, with the main table first. Each is a dictionary of columns, which
            `pandas.DataFrame` accepts.
        account: A few lines of text that state the answer of the study.
    """

    summary: dict[str, Any]
    tables: dict[str, dict[str, Any]]
    account: Sequence[str]
    _draw: Callable[[], "Figure"] = field(repr=False)

    def export(self, path: str | os.PathLike[str], table: str | None = None) -> None:
        """Write the table with the name `table`, by default the main table, to a CSV file."""
        if table is not None and table not in self.tables:
            raise InputError(f"There is no table {table!r}. {suggestion(table, self.tables)}")
        write_columns(Path(path), self.tables[table or next(iter(self.tables))])

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw and return the study's figure. It is also saved if `out` names a PNG, SVG or PDF file."""
        import matplotlib

        with matplotlib.rc_context({"text.parse_math": False}):  # names are the user's own
            figure = self._draw()
            if out:
                save_figure(figure, Path(out))
        return figure

    def _repr_html_(self) -> str:
        return as_html("Findings", self.account, *list(self.tables.values())[:1])
