"""A result object as HTML: a title, a few lines and short tables."""

from collections.abc import Iterable, Mapping
from html import escape
from itertools import islice
from typing import Any

MOST_ROWS = 30

Columns = Mapping[str, Any]


def as_html(title: str, lines: Iterable[str] = (), *tables: Columns) -> str:
    text = "".join(f"<br>{escape(line)}" for line in lines)
    head = f'<p style="white-space: pre-wrap"><b>{escape(title)}</b>{text}</p>'
    return head + "".join(map(_table, tables))


def columns_of(heading: str, rows: Mapping[str, Mapping[str, Any]], *keys: str) -> Columns:
    """Named rows as columns; by default with every key of the first."""
    chosen = keys or list(next(iter(rows.values()), {}))
    return {heading: list(rows)} | {key: [row[key] for row in rows.values()] for key in chosen}


def _table(columns: Columns) -> str:
    count = len(next(iter(columns.values()), ()))
    if not count:
        return ""
    rows = islice(zip(*columns.values(), strict=True), MOST_ROWS)
    rest = f"<p>The first {MOST_ROWS} of {count:,} rows.</p>" if count > MOST_ROWS else ""
    return f"<table>{_row('th', columns)}{''.join(_row('td', row) for row in rows)}</table>{rest}"


def _row(tag: str, cells: Iterable[Any]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(_text(cell))}</{tag}>' for cell in cells)}</tr>"


def _text(value: Any) -> str:
    if value is None or value != value:
        return "-"
    return f"{value:z.6g}" if isinstance(value, float) else str(value)
