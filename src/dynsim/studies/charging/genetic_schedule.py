"""The study that flattens a load with cars that charge and feed, beside the best that can be done."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.checking import checked
from dynsim.base.errors import InputError
from dynsim.base.times import Duration
from dynsim.modelling import key
from dynsim.studies.charging.genetic import Breeding, evolve
from dynsim.studies.charging.levels import Load, levels_of
from dynsim.studies.charging.linear import cut_rows
from dynsim.studies.charging.optimum import Optimum, optimum
from dynsim.studies.charging.planning import SOC_TOLERANCE, Cut, Planning, player_for, within_limits
from dynsim.studies.charging.replay import Player, Replay
from dynsim.studies.charging.report import Report
from dynsim.studies.findings import Findings, Setting


class Search(Breeding):
    optimum_time_limit: Duration = key(
        "Wall-clock time limit of the mixed-integer solution for comparison; 0 leaves it out", 20.0
    )


class GeneticSchedule(Search, Planning):
    pass


class _Planner:
    """It keeps the last problem that it solved, for the optimum to solve too."""

    def __init__(self, keys: GeneticSchedule, player: Player, load: Load, origin: str) -> None:
        self._keys, self._stays, self._load, self._origin = keys, player.sessions, load, origin
        self._spare_kwh = np.zeros(len(player.sessions.car))

    def plan(self, cuts: Sequence[Cut]) -> Reals:
        self.cuts, self.levels = cuts, levels_of(self._stays, self._spare_kwh, self._origin)
        plan_kw, self.ratios = evolve(self.levels, self._load, cuts, self._keys)
        limits, room = cut_rows(cuts, *plan_kw.shape)
        excess = limits @ plan_kw.ravel() - room
        if (excess > 1e-9).any():
            raise InputError(
                f"{self._origin}: the search found no plan that fills the cars and keeps "
                f"{cuts[excess.argmax()].limit}. Ease that, lower soc_target, or allow more generations."
            )
        return plan_kw

    def amend(self, plan_kw: Reals, replay: Replay) -> str:
        sessions, wrong = self._stays, ""
        lacking = sessions.soc_wanted - replay.soc_leaving
        for k in np.flatnonzero(lacking > SOC_TOLERANCE):
            self._spare_kwh[k] += lacking[k] * sessions.battery_kwh[k]
            wrong = f"the soc_target of {sessions.names[sessions.car[k]]}"
        return wrong


def carry_out(written: dict[str, Any], setting: Setting) -> Findings:
    keys = checked(GeneticSchedule, written, setting.origin)
    player = player_for(keys, setting, whole_periods=True)
    idle = player.play(np.zeros(player.sessions.parked_h.shape))
    load = _load(player, idle)
    planner = _Planner(keys, player, load, setting.origin)
    outcome = within_limits(keys, player, planner.plan, planner.amend, setting)
    ratio = float(planner.ratios[-1])
    if np.isinf(ratio):
        raise InputError(
            f"{setting.origin}: load_through: the average load is not positive, so it has no peak-to-average "
            "ratio. Name an element that feeds the cars and the loads."
        )
    report = Report(keys, player, outcome, idle, player.uncontrolled())
    summary = report.summary() | {"peak_to_average": ratio, "generations": len(planner.ratios)}
    account = [
        *report.account(),
        f"Peak-to-average ratio {ratio:.4f}, after {len(planner.ratios):,} generations.",
    ]
    bound = None
    if keys.optimum_time_limit:
        best = optimum(planner.levels, load, planner.cuts, keys.optimum_time_limit)
        bound, gap_percent = best.bound, 100 * (ratio / best.bound - 1)
        summary["optimum"] = {"peak_to_average": best.ratio, "bound": bound, "proven": best.proven}
        summary["above_bound_percent"] = gap_percent
        account.append(f"{_verdict(best)}; the plan is within {gap_percent:.2f} % of the optimum.")
    return Findings(
        summary, report.tables(), account, lambda: report.figure(setting.title, planner.ratios, bound)
    )


def _load(player: Player, idle: Replay) -> Load:
    """Linear in the cars' powers, with the losses that they cause at the average load."""
    sessions, typical = player.sessions, abs(idle.load_kw - idle.load_kw.mean()).argmin()
    per_kw = player.per_kw(player.load_channels, idle.time_s[typical], idle.cars_kw[:, typical])
    return Load(
        player.mean_load_kw(idle),
        player.load_signs @ per_kw[:, sessions.car],
        sessions.period_h / sessions.period_h.sum(),
    )


def _verdict(best: Optimum) -> str:
    if best.proven:
        return f"The mixed-integer optimum is {best.ratio:.4f}"
    reached = "with no plan" if best.ratio is None else f"at {best.ratio:.4f}"
    return f"The mixed-integer search stopped {reached}, and a bound of {best.bound:.4f}"
