"""Planning, replaying and planning again, until the full simulation keeps the limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from dynsim.base.arrays import Reals
from dynsim.base.checking import Table
from dynsim.base.errors import InputError, SimulationError, suggestion
from dynsim.base.times import Duration
from dynsim.case.names import matching
from dynsim.case.outputs.inventory import judged_channels
from dynsim.case.scenario import Scenario, resolve
from dynsim.case.schema import Texts
from dynsim.modelling import key
from dynsim.network.circuit import EARTH
from dynsim.network.terminals import PHASE_NODES
from dynsim.studies.charging.replay import Player, Replay
from dynsim.studies.charging.sessions import sessions_of
from dynsim.studies.findings import Setting

MOST_ROUNDS = 40
MARGIN = 5e-4  # of a limit: a tangent aims this far inside it, or the rounds would only approach it
SPARE = 2e-3  # of the energy that a session has time for
DEAD_PU = 0.1
SOC_TOLERANCE = 1e-3
LOADING = ".loading_percent"


class Planning(Table):
    case: Any = key("The case whose cars are scheduled; the plan covers its whole run")
    cars: Texts = key(
        "Names or globs of the chargers or fleets to schedule; others keep their charging laws",
        ["*"],
        min_length=1,
    )
    period: Duration = key(
        "Length of each period of the plan, in which a car's power is constant", 1800.0, ge=1
    )
    v_min_pu: float = key("Lowest permitted voltage at any customer or charger", 0.9, ge=0)
    v_max_pu: float = key("Highest permitted voltage at any customer or charger", 1.1, gt=0)
    loading_percent: float = key(
        "Highest permitted loading of a transformer or line that has a rating", 100.0, gt=0
    )
    load_through: Texts = key(
        "Names or globs of the elements whose total power counts as the feeder's load",
        ["source.*"],
        min_length=1,
    )

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError("v_min_pu must be below v_max_pu")
        return self


@dataclass(frozen=True)
class Cut:
    """A limit's tangent in one period: `per_kw @ plan_kw[:, period] <= room`, in shares of the limit."""

    period: int
    per_kw: Reals  # for each session
    room: float
    limit: str  # for messages


@dataclass(frozen=True)
class Outcome:
    plan_kw: Reals  # [session, period]
    replay: Replay
    rounds: int


def player_for(keys: Planning, setting: Setting, whole_periods: bool = False) -> Player:
    scenario = resolve(setting.case(keys.case))
    sessions = sessions_of(scenario, keys.cars, keys.period, setting.origin)
    parked_h = sessions.parked_h
    parked_h = parked_h * (parked_h > sessions.period_h[0] - 1e-9) if whole_periods else parked_h
    most_kwh = (1 - SPARE) * sessions.most_kw * sessions.efficiency * parked_h.sum(axis=1)
    sessions = sessions.cut_to(most_kwh, setting.origin)
    names, through = [element.name for element in scenario.elements], []
    for written in keys.load_through:
        found = matching(written, names)
        if not found:
            hint = suggestion(written, names)
            raise InputError(f"{setting.origin}: load_through: no element is named {written!r}. {hint}")
        through += found
    return Player(scenario, sessions, _limited(scenario), [f"{name}.p_kw" for name in dict.fromkeys(through)])


def _limited(scenario: Scenario) -> list[str]:
    network = scenario.network
    nodes = {node for some in scenario.devices for node in some.branches.ravel().tolist()} - {EARTH}
    own = {f"{network.node_name(n)}.v_neutral_pu" for n in nodes if network.node_number[n] in PHASE_NODES}
    judged = judged_channels(scenario.inventory)
    return sorted(own | {name for name in judged if name.endswith((".v_neutral_pu", LOADING))})


def split(player: Player, replay: Replay) -> tuple[Reals, Reals]:
    """The voltages and the loadings, each NaN in the other's rows. No plan can help a dead node."""
    is_loading = np.array([name.endswith(LOADING) for name in player.channels])[:, None]
    live = ~is_loading & (replay.values > DEAD_PU)
    return np.where(live, replay.values, np.nan), np.where(is_loading, replay.values, np.nan)


def within_limits(
    keys: Planning,
    player: Player,
    plan: Callable[[Sequence[Cut]], Reals],
    amend: Callable[[Reals, Replay], str],
    setting: Setting,
) -> Outcome:
    """`amend` tells the planner what the replay did to the cars, and says what is still wrong with them.

    Earlier tangents stay, so that a plan cannot come back to a fault that was mended.
    """
    cuts: list[Cut] = []
    for rounds in range(1, MOST_ROUNDS + 1):
        plan_kw = plan(cuts)
        replay = player.play(plan_kw)
        broken, wrong = _cuts(keys, player, replay), amend(plan_kw, replay)
        if not broken and not wrong:
            setting.progress(1, 1)
            return Outcome(plan_kw, replay, rounds)
        setting.progress(rounds, rounds + 2)
        cuts += broken
    raise SimulationError(
        f"{setting.origin}: after {MOST_ROUNDS} plans the replay still breaks {wrong or broken[0].limit}. "
        "Ease that, or look for an event, a control or a protection that acts then."
    )


def _cuts(keys: Planning, player: Player, replay: Replay) -> list[Cut]:
    """For each limit that is broken in a period, its tangent at the worst sample."""
    v_pu, loading = split(player, replay)
    limits = ("v_min_pu", "v_max_pu", "loading_percent")
    signs = np.array([-1, 1, 1 / keys.loading_percent])
    beyond = [keys.v_min_pu - v_pu, v_pu - keys.v_max_pu, loading / keys.loading_percent - 1]
    excess = np.nan_to_num(beyond, nan=-1.0)  # [limit, channel, sample]
    periods, sessions, cuts = player.in_periods(replay.time_s), player.sessions, []
    for period in np.unique(periods[excess.max(axis=(0, 1)) > 0]).tolist():
        samples = np.flatnonzero(periods == period)
        worst = samples[excess[..., samples].argmax(axis=2)]
        kinds, rows = np.nonzero(excess[..., samples].max(axis=2) > 0)
        about = samples[excess[..., samples].max(axis=(0, 1)).argmax()]
        names = [player.channels[row] for row in rows]
        slopes = player.per_kw(names, replay.time_s[about], replay.cars_kw[:, about]) * signs[kinds, None]
        for kind, row, name, slope in zip(kinds, rows, names, slopes, strict=True):
            sample = worst[kind, row]
            time_s = replay.time_s[sample]
            there = (sessions.arrival_s <= time_s) & (time_s < sessions.departure_s)
            room = slope @ replay.cars_kw[:, sample] - excess[kind, row, sample] - MARGIN
            place = f"{name.rpartition('.')[0]} at {sessions.clock(time_s)}"
            limit = f"{limits[kind]} = {getattr(keys, limits[kind]):g} of {place}"
            cuts.append(Cut(period, slope[sessions.car] * there, room, limit))
    return cuts
