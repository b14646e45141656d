"""Playing a plan through the full simulation, and linearising the network about it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynsim.base.arrays import Indices, Reals
from dynsim.base.profile import Profile
from dynsim.case.case import Case
from dynsim.case.profiles.reader import ProfilesByName
from dynsim.case.scenario import Scenario
from dynsim.modelling.batch import profile_keys
from dynsim.simulation.in_memory import run_in_memory
from dynsim.studies.charging.sessions import Sessions
from dynsim.studies.sensitivity.jacobian import sensitivities


@dataclass(frozen=True)
class Replay:
    """Each array has a column for each sample."""

    time_s: Reals
    values: Reals  # a row for each limited channel
    load_kw: Reals
    cars_kw: Reals  # a row for each car
    soc: Reals  # a row for each session; NaN before its arrival and after its departure
    soc_leaving: Reals  # one for each session


@dataclass(frozen=True)
class Player:
    scenario: Scenario
    sessions: Sessions
    channels: list[str]  # that have limits
    load_channels: list[str]  # whose sum is the load

    @property
    def rating_kw(self) -> Reals:
        """Of each car."""
        rating_kw = np.ones(len(self.sessions.names))
        rating_kw[self.sessions.car] = self.sessions.rating_kw
        return rating_kw

    @property
    def load_signs(self) -> Reals:
        """A source draws the negative of what it supplies."""
        return np.array([-1.0 if name.startswith("source.") else 1.0 for name in self.load_channels])

    def play(self, plan_kw: Reals) -> Replay:
        """`plan_kw` is [session, period]."""
        return self._run(self._following(self.sessions.edges_s[:-1], self.sessions.by_car(plan_kw)))

    def uncontrolled(self) -> Replay:
        return self._run({"control": "uncontrolled"})

    def per_kw(self, channels: Sequence[str], time_s: float, cars_kw: Reals) -> Reals:
        """[channel, car], with the loads as they are at that time and the cars at those powers."""
        always = {"arrival": None, "departure": None, "daily": False, "soc": 0.5, "soc_min": 0, "soc_max": 1}
        case = self._case(self._following(np.zeros(1), cars_kw[:, None]) | always)
        for some in (*self.scenario.devices, *self.scenario.customers):
            for key in (key for key in profile_keys(some.declared) if some.values[key] is not None):
                profiles = np.broadcast_to(some.values[key], len(some.names))
                later = {profile: _later(profile, time_s) for profile in set(profiles)}
                own = ProfilesByName(zip(some.names, map(later.__getitem__, profiles), strict=True))
                case.edits.insert(0, {"target": some.names, "values": {key: own}})
        terminals, column = np.unique(self.sessions.terminals, return_inverse=True)
        found = sensitivities(case, list(channels), terminals.tolist())
        row = {channel: k for k, channel in enumerate(found.channels)}
        return found.per_kw[[row[channel] for channel in channels]][:, column]

    def _following(self, times_s: Reals, cars_kw: Reals) -> dict[str, Any]:
        plans = (Profile(times_s, row, held=True) for row in cars_kw / self.rating_kw[:, None])
        own = ProfilesByName(zip(self.sessions.names, plans, strict=True))
        others: dict[str, Any] = {"q_profile": None, "charge_windows": [], "discharge_windows": []}
        return {"control": "schedule", "p_profile": own, **others}

    def _case(self, values: dict[str, Any]) -> Case:
        case = self.scenario.case.copy()
        case.edits.append({"target": self.sessions.names, "values": values})
        case.stops, case.compliance, case.record = [], None, {}
        return case.set("run.mode", "quasi_static")

    def _run(self, values: dict[str, Any]) -> Replay:
        sessions, case = self.sessions, self._case(values)
        powers, charges = ([f"{name}.{signal}" for name in sessions.names] for signal in ("p_kw", "soc"))
        meters = {f"{sessions.names[car]}.session_kwh" for car in sessions.car[sessions.metered]}
        period_s = sessions.edges_s[1]
        case.record = {
            "every": period_s / np.ceil(period_s / self.scenario.run.slow_step),
            "channels": [*self.channels, *self.load_channels, *powers, *charges, *meters],
        }
        trace = run_in_memory(case)

        def rows(channels: list[str]) -> Reals:
            return np.array([trace.channels[name] for name in channels]).reshape(-1, len(trace.time))

        # A battery keeps its charge once the car has left, so the next sample shows what it left with.
        last = np.searchsorted(trace.time, sessions.departure_s - 1e-6)
        soc = rows(charges)[sessions.car]
        parked = (trace.time >= sessions.arrival_s[:, None]) & (np.arange(len(trace.time)) <= last[:, None])
        soc_leaving = soc[np.arange(len(last)), last]
        # At a charge point the next car may have come by then, and its meter tells instead.
        for k in np.flatnonzero(sessions.logged >= 0):
            delivered_kwh = trace.delivered_kwh[sessions.names[sessions.car[k]]][sessions.logged[k]]
            soc_leaving[k] = sessions.soc[k] + delivered_kwh / sessions.battery_kwh[k]
            parked[k, last[k]] = False
        for k in np.flatnonzero(sessions.metered & (sessions.logged < 0)):
            metered_kwh = trace.channels[f"{sessions.names[sessions.car[k]]}.session_kwh"][last[k]]
            soc_leaving[k] = sessions.soc[k] + metered_kwh / sessions.battery_kwh[k]
        return Replay(
            trace.time,
            rows(self.channels),
            self.load_signs @ rows(self.load_channels),
            rows(powers),
            np.where(parked, soc, np.nan),
            soc_leaving,
        )

    def in_periods(self, time_s: Reals) -> Indices:
        """The period of each sample. One at an edge has the new period's powers."""
        return np.searchsorted(self.sessions.edges_s[1:-1], time_s + 1e-6)

    def mean_load_kw(self, replay: Replay) -> Reals:
        """In each period."""
        period = self.in_periods(replay.time_s[:-1])
        return np.bincount(period, replay.load_kw[:-1]) / np.bincount(period)


def _later(profile: Profile, time_s: float) -> Profile:
    """The profile of a run that starts this much later."""
    return replace(
        profile, times_s=profile.times_s - (time_s % profile.period_s if profile.period_s else time_s)
    )
