"""Plans in which a car charges, idles or feeds for whole periods, so that its charge moves by steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.studies.charging.sessions import Sessions


@dataclass(frozen=True)
class Levels:
    """A row for each session. A level is the periods of charging so far, less those of feeding."""

    parked: Any  # [session, period]: for the whole period
    charge_kw: Reals
    feed_kw: Reals  # takes from the battery what charging gives it; 0 if it cannot feed
    lowest: Indices
    highest: Indices
    needed: Indices  # at departure

    def drawn(self, sessions: Indices, random: np.random.Generator) -> Reals:
        """A feasible plan in kW for each of these sessions. Each has its own leanings, for variety."""
        feeding, idling = np.sort(random.random((2, len(sessions), 1)), axis=0)
        chance = random.random((len(sessions), self.parked.shape[1]))
        return self._feasible(sessions, 1 * (chance > idling) - (chance < feeding))

    def varied(self, sessions: Indices, plans_kw: Reals, random: np.random.Generator) -> Reals:
        """Feasible plans near these: about two periods of each are drawn anew."""
        anew = random.random(plans_kw.shape) * self.parked[sessions].sum(axis=1, keepdims=True) < 2
        return self._feasible(sessions, np.where(anew, random.integers(-1, 2, anew.shape), np.sign(plans_kw)))

    def _feasible(self, sessions: Indices, wishes: Any) -> Reals:
        """Each wish is granted unless it passes a charge limit, or leaves too little time to fill the car."""
        parked, plans = self.parked[sessions], np.zeros(wishes.shape)
        wishes = np.maximum(wishes, -1 * (self.feed_kw[sessions, None] > 0))
        left = parked.sum(axis=1, keepdims=True) - parked.cumsum(axis=1)
        floors = np.maximum(self.lowest[sessions, None], self.needed[sessions, None] - left)
        level, highest = np.zeros(len(sessions)), self.highest[sessions]
        for period in np.flatnonzero(parked.any(axis=0)):
            reached = np.minimum(np.maximum(level + wishes[:, period], floors[:, period]), highest)
            plans[:, period] = (reached - level) * parked[:, period]
            level += plans[:, period]
        return plans * np.where(plans > 0, self.charge_kw[sessions, None], self.feed_kw[sessions, None])


def levels_of(sessions: Sessions, spare_kwh: Reals, origin: str) -> Levels:
    """`spare_kwh` is added to each need, for losses that only a replay shows."""
    period_h, need_kwh = sessions.period_h[0], sessions.need_kwh + spare_kwh
    parked = sessions.parked_h > period_h - 1e-9
    step_kwh = sessions.most_kw * sessions.efficiency * period_h
    how = "in the whole periods that it is there"
    sessions.require_time(need_kwh, step_kwh * parked.sum(axis=1), how, origin)
    needed = np.ceil(need_kwh / step_kwh - 1e-9)
    room_kwh = np.maximum((sessions.soc_max - sessions.soc) * sessions.battery_kwh, np.maximum(need_kwh, 0))
    # Where whole steps at its rating would pass soc_max, a car takes smaller ones.
    share = np.where(needed > 0, np.minimum(room_kwh / (step_kwh * np.maximum(needed, 1)), 1), 1)
    step_kwh = step_kwh * share
    reserve_kwh = np.maximum(sessions.soc - sessions.soc_min - sessions.soc_drained, 0) * sessions.battery_kwh
    return Levels(
        parked,
        charge_kw=sessions.most_kw * share,
        feed_kw=sessions.most_kw * share * sessions.efficiency**2 * sessions.bidirectional,
        lowest=-np.floor(reserve_kwh / step_kwh + 1e-9).astype(int),
        highest=np.floor(room_kwh / step_kwh + 1e-9).astype(int),
        needed=needed.astype(int),
    )


@dataclass(frozen=True)
class Load:
    """The load whose peak-to-average ratio is to be least."""

    base_kw: Reals  # in each period, with the cars idle
    per_kw: Reals  # what each session's power adds to it
    share: Reals  # of the run that each period takes

    def of(self, plans_kw: Reals) -> Reals:
        return self.base_kw + self.per_kw.astype(plans_kw.dtype) @ plans_kw

    def ratio(self, load_kw: Reals, softness_kw: float = 0.0) -> Any:
        """Infinite where the average is not positive: no plan is to win by that."""
        mean_kw, peak_kw = load_kw @ self.share, load_kw.max(axis=-1)
        if softness_kw:  # periods about this near the peak count too
            peak_kw += softness_kw * np.log(np.exp((load_kw.T - peak_kw) / softness_kw).sum(axis=0))
        return np.where(mean_kw > 0, peak_kw / np.maximum(mean_kw, 1e-9), np.inf)
