"""What the writer and the reader agree on. docs/reference/results.md describes the layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

FORMAT_VERSION = 1
STATUSES = ("complete", "stopped", "interrupted", "failed")
RESERVED = ("time", "events", "run")  # at the root; every other member is a group of signals


@dataclass(frozen=True)
class Series:
    """One signal of several devices or nodes: a `[time, name]` dataset, and a channel a name."""

    group: str
    signal: str
    units: str
    names: Sequence[str]


class Event(NamedTuple):
    """An entry of a run's log."""

    time_s: float
    target: str
    what: str
