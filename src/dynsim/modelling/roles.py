"""What a model declares, so that a case and a summary can use it without knowing it by name."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from dynsim.base.arrays import Reals


class Ending(NamedTuple):
    """How the summary explains an island's end, when its last grid-forming device takes a status."""

    cause: str
    # Added to the cause of a collapse that follows. None where this status is itself a collapse.
    as_prelude: str | None = None


class IslandSupply(NamedTuple):
    """Of a grid-forming model, for the summary of an island that it carries."""

    energy_state: str  # the kWh that it has delivered
    peak_state: str  # its greatest apparent power so far, per unit
    overload_time_key: str | None  # for how long it bears its current limit
    sharing_status: float | None  # in which it follows its droop; None if its share is not judged
    # Of (x, p), as arrays: the shift of frequency that its droop asks for, in rad/s.
    droop_shift: Callable[..., Any] | None
    endings: Mapping[float, Ending]


class IslandTransfer(NamedTuple):
    """Of a switch between the grid and an island."""

    grid_lost: float  # statuses
    island_supplied: float
    # What it tells its grid-forming devices to do, by its status.
    orders: Mapping[float, Literal["follow", "form", "synchronise"]]
    closed_state: str
    offset_key: str  # the offset of frequency that they synchronise with


class GridRole(NamedTuple):
    """What a grid-forming model becomes while a transfer switch has it on the grid."""

    type: str
    preset_key: str  # its key that names that type's preset
    fixed: Mapping[str, Any]  # keys that replace the preset's
    kept_keys: tuple[str, ...]
    kept_states: tuple[str, ...]
    offset_key: str  # its key that is added to its frequency


class StandbyRole(NamedTuple):
    """Of a model that a transfer switch starts when the grid fails."""

    run_key: str
    offset_key: str  # its key that is added to its frequency


class LoggedSessions(NamedTuple):
    """Charging sessions as a log gives them, with NaN for what it leaves out."""

    arrival_s: Reals
    departure_s: Reals
    share_before: Reals  # of the session that lies before the run's start
    energy_kwh: Reals
    soc: Reals
    soc_target: Reals
    battery_kwh: Reals
    p_max_kw: Reals

    def taken(self, rows: Any) -> "LoggedSessions":
        return LoggedSessions._make(column[rows] for column in self)


class ChargePoint(NamedTuple):
    """Of a model that can serve one logged session after another. Its functions are given arrays."""

    fixed: Mapping[str, Any]  # keys that choose the equations which every session needs
    session_keys: Callable[..., dict[str, Any]]  # of (LoggedSessions, the charge point's keys)
    parameters: tuple[str, ...]  # that follow from those keys
    asked_kwh: Callable[..., Reals]  # of the keys
    most_kw: Callable[..., Reals]  # of the keys
    delivered_kwh: Callable[..., Reals]  # of (x, p)
    vacant_status: float


class Link(NamedTuple):
    """A discrete state that a control shares with the devices that it dispatches."""

    state: str
    gather: Callable[..., float] | None = None  # of theirs, for its own; without it, they are given its own
