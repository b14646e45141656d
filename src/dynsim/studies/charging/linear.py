"""The linear programme: fill every car as early as the limits allow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, SimulationError, listing
from dynsim.studies.charging.planning import SOC_TOLERANCE, Cut
from dynsim.studies.charging.replay import Player, Replay


def cut_rows(cuts: Sequence[Cut], sessions: int, periods: int) -> tuple[Any, Reals]:
    """The cuts as rows over a flattened plan, and their bounds."""
    columns = np.array([cut.period for cut in cuts], int)[:, None] + periods * np.arange(sessions)
    places = (np.repeat(np.arange(len(cuts)), sessions), columns.ravel())
    rows = sparse.csr_array((np.ravel([cut.per_kw for cut in cuts]), places), (len(cuts), sessions * periods))
    return rows, np.array([cut.room for cut in cuts])


class Programme:
    def __init__(
        self, player: Player, ramp_kw: float, taper_soc: float, taper_kw: float, origin: str
    ) -> None:
        self._player, self._sessions, self._origin = player, player.sessions, origin
        self._ramp_kw, self._taper_soc, self._taper_kw = ramp_kw, taper_soc, taper_kw
        sessions = player.sessions
        self._kwh_per_kw = sessions.parked_h * sessions.efficiency[:, None]
        self._need_kwh = np.maximum(sessions.need_kwh, 0)
        # Each session starts from nothing; unplugging needs no ramp.
        self._parked = self._kwh_per_kw > 0
        ramped_kw = np.maximum(self._parked.cumsum(axis=1), 1) * ramp_kw
        self._most_kw = np.minimum(sessions.most_kw[:, None], ramped_kw) * self._parked

    def plan(self, cuts: Sequence[Cut]) -> Reals:
        """Each car has a shortfall, at a price so high that only an infeasible problem uses it."""
        count, periods = self._most_kw.shape
        most_kwh = (self._most_kw * self._kwh_per_kw).sum(axis=1)
        self._sessions.require_time(
            self._need_kwh, most_kwh, "within its rating, ramp and taper", self._origin
        )
        limits, room = cut_rows(cuts, count, periods)
        for k in np.flatnonzero(limits.minimum(0) @ self._most_kw.ravel() > room)[:1]:
            raise InputError(
                f"{self._origin}: no plan keeps {cuts[k].limit}: the network breaks it whatever the cars "
                "draw. Ease that limit, or change the case."
            )
        ramps = self._ramps()
        rows = sparse.vstack([limits, ramps, -ramps])
        energy = sparse.block_diag(self._kwh_per_kw[:, None, :])
        # Squaring the lateness makes it dearer to put one car off for long than several a little.
        lateness = self._kwh_per_kw * (np.arange(1, periods + 1) / periods) ** 2
        found = linprog(
            np.append(lateness, np.full(count, 1e4)),
            sparse.hstack([rows, sparse.csr_array((rows.shape[0], count))]),
            np.append(room, np.full(2 * ramps.shape[0], self._ramp_kw)),
            sparse.hstack([energy, sparse.eye_array(count)]),
            self._need_kwh,
            np.column_stack([np.zeros(count * (periods + 1)), np.append(self._most_kw, self._need_kwh)]),
        )
        if found.status == 2:
            raise InputError(
                f"{self._origin}: no plan keeps all of {listing(dict.fromkeys(cut.limit for cut in cuts))}. "
                "Ease one of them."
            )
        if not found.success:
            raise SimulationError(f"{self._origin}: the linear programme failed: {found.message}")
        if found.x[-count:].max() > 1e-6:
            raise self._shortfall(found.x[-count:], cuts, -found.ineqlin.marginals[: len(cuts)])
        return np.clip(found.x[:-count].reshape(count, periods), 0, self._most_kw)

    def amend(self, plan_kw: Reals, replay: Replay) -> str:
        """The taper is not convex, so it is laid on a car from where a replay shows that it applies."""
        sessions, wrong = self._sessions, ""
        ends = np.searchsorted(replay.time_s, sessions.edges_s[1:] - 1e-6)
        tapered = np.fmax.accumulate(replay.soc, axis=1)[:, ends] > self._taper_soc
        for k in np.flatnonzero((tapered & (plan_kw > self._taper_kw + 1e-6)).any(axis=1)):
            self._most_kw[k, tapered[k]] = np.minimum(self._most_kw[k, tapered[k]], self._taper_kw)
            wrong = f"the taper of {sessions.names[sessions.car[k]]}"
        lacking = sessions.soc_wanted - replay.soc_leaving
        for k in np.flatnonzero(lacking > SOC_TOLERANCE):
            self._need_kwh[k] += lacking[k] * sessions.battery_kwh[k]
            wrong = f"the soc_target of {sessions.names[sessions.car[k]]}"
        return wrong

    def _ramps(self) -> Any:
        """Rows that give the change from each period of a session to its next."""
        goes_on = self._parked & np.roll(self._parked, -1, axis=1) & np.isfinite(self._ramp_kw)
        goes_on[:, -1] = False
        cells, same = np.flatnonzero(goes_on), sparse.eye_array(goes_on.size, format="csr")
        return same[cells + 1] - same[cells]

    def _shortfall(self, short_kwh: Reals, cuts: Sequence[Cut], prices: Reals) -> InputError:
        """The limits to blame are those whose easing would give the cars most."""
        cars = dict.fromkeys(self._sessions.names[car] for car in self._sessions.car[short_kwh > 1e-6])
        blamed = dict.fromkeys(cuts[k].limit for k in np.argsort(-prices) if prices[k] > 1e-3 * prices.max())
        return InputError(
            f"{self._origin}: no plan fills every car: at least {short_kwh.sum():.3g} kWh are lacking, for "
            f"{listing(cars)}. In the way: {listing(blamed, 3) or 'ramp_kw, with the taper'}. "
            "Ease that, lengthen the sessions, or lower soc_target."
        )
