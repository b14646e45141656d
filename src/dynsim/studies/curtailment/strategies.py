"""Choosing each inverter's P and Q at each step, and linearising again until the replay keeps the limit."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, SimulationError
from dynsim.base.times import DAY_S, clock_text
from dynsim.studies.curtailment.day import Day, Plan, Replay
from dynsim.studies.sensitivity.jacobian import Sensitivities

MOST_REPLAYS = 60
INSIDE_PU = 1e-5  # a programme aims this far under the limit, so that the replay ends up on the right side
SETTLED = 2e-4  # of the rating; a plan that moves less is final
TANGENTS = 16  # that stand for the rating's circle, over the allowed power factors
VAR_COST = 1e-4  # kW a kvar; among equal plans it takes the one nearest to the inverters' own power factors
EXCESS_COST = 1e4  # total ratings a pu; it makes a plan that keeps the limit better than any that does not

Powers = Reals  # [2, inverter]: kW delivered and kvar drawn
Rule = Callable[[int, Powers, Sensitivities], Powers | None]  # a better plan for a step, if there is one


def planned(day: Day, free: Replay, rule: Rule, v_max_pu: float) -> tuple[Replay, int]:
    """The replay of the plan that the rule has no more to change in, and how many replays that took."""
    powers, replay = np.stack([free.asked.delivered_kw, free.asked.drawn_kvar], axis=1), free
    for replays in range(MOST_REPLAYS):
        moved = np.zeros(len(powers), bool)
        for step, slopes in replay.slopes.items():
            if (better := rule(step, powers[step], slopes)) is not None:
                powers[step], moved[step] = better, True
        if not moved.any():
            return replay, replays
        replay = day.replay(Plan(powers[:, 0], powers[:, 1]), v_max_pu, moved)
    raise SimulationError(
        f"{day.where}: the plan for {_clock(day, int(moved.argmax()))} still moves after {MOST_REPLAYS} "
        "replays. Taps or capacitors that answer it are the usual cause; try run.controls = false."
    )


class Local:
    """Each inverter over the limit gives up what its own sensitivity asks for, and never takes it back."""

    def __init__(self, day: Day, free: Replay, v_max_pu: float, margin_pu: float) -> None:
        self._kvar_per_kw, self._v_max_pu, self._margin_pu = _kvar_per_kw(free), v_max_pu, margin_pu
        self._own = [np.array([day.channels.index(c) for c in one.voltages]) for one in day.inverters]

    def __call__(self, step: int, powers: Powers, slopes: Sensitivities) -> Powers | None:
        ratio = self._kvar_per_kw[step]
        highest = [own[slopes.values[own].argmax()] for own in self._own]
        rise = (slopes.per_kvar * ratio - slopes.per_kw)[highest, np.arange(len(highest))]
        excess = slopes.values[highest] - self._v_max_pu
        acts = (excess > 0) & (rise > 0) & (powers[0] > 0)
        if not acts.any():
            return None
        kw = np.maximum(powers[0] - acts * (excess + self._margin_pu) / np.where(acts, rise, 1.0), 0.0)
        return np.array([kw, ratio * kw])


class Central:
    """The most power in all that keeps every voltage; with a `power_factor`, Q is free as far as that.

    The problem is not convex, so Q is freed only once the best plan without it is found, to improve on that.
    """

    def __init__(self, day: Day, free: Replay, v_max_pu: float, power_factor: float | None) -> None:
        self._day, self._v_max_pu, self._power_factor = day, v_max_pu, power_factor
        self._most_kw, self._kvar_per_kw = free.asked.delivered_kw, _kvar_per_kw(free)
        self._q_is_free = np.zeros(len(day.time_s), bool)
        self._reach = np.ones(len(day.time_s))  # how far a plan may move, in ratings
        self._last_move = np.zeros((len(day.time_s), 2, len(day.names)))

    def __call__(self, step: int, powers: Powers, slopes: Sensitivities) -> Powers | None:
        better, excess_pu = self._programme(step, powers, slopes, self._reach[step])
        if excess_pu > INSIDE_PU and self._reach[step] < 1:
            better, excess_pu = self._programme(step, powers, slopes, 1.0)
        move = (better - powers) / self._day.rating_kva
        if abs(move).max() < SETTLED:
            kept, hopeless = slopes.values.max() <= self._v_max_pu, excess_pu > INSIDE_PU
            if (kept or hopeless) and self._power_factor is not None and not self._q_is_free[step]:
                self._q_is_free[step], self._reach[step], self._last_move[step] = True, 1.0, 0.0
                return self(step, powers, slopes)
            if kept:
                return None
            if hopeless:
                raise InputError(self._why_infeasible(step, slopes))
        # An optimum that is at no corner makes the programmes jump to and fro across it.
        if (move * self._last_move[step]).sum() < 0:
            self._reach[step] = abs(move).max() / 2
        self._last_move[step] = move
        return better

    def _programme(self, step: int, now: Powers, slopes: Sensitivities, reach: float) -> tuple[Powers, float]:
        """Its unknowns: P; Q over and Q under that of the own power factor; the worst voltage's excess."""
        kva, ratio = self._day.rating_kva, self._kvar_per_kw[step]
        count, same = len(kva), sparse.eye_array(len(kva))
        p = sparse.eye_array(count, 3 * count + 1, format="csr")
        q = sparse.hstack([sparse.diags_array(ratio), same, -same, sparse.csr_array((count, 1))], "csr")
        voltage = slopes.per_kvar @ q - slopes.per_kw @ p
        voltage[:, -1] = -1.0
        unmoved_pu = slopes.values + slopes.per_kw @ now[0] - slopes.per_kvar @ now[1]
        limits = [(sparse.csr_array(voltage / INSIDE_PU), (self._v_max_pu - unmoved_pu) / INSIDE_PU - 1)]
        for sign in (1, -1):
            limits += [(sign * p, sign * now[0] + reach * kva), (sign * q, sign * now[1] + reach * kva)]
        if self._power_factor is not None and self._q_is_free[step]:
            widest = np.maximum(np.arccos(self._power_factor), abs(np.arctan(ratio)))
            limits += [(sign * q - sparse.diags_array(np.tan(widest)) @ p, 0 * kva) for sign in (1, -1)]
            for angle in np.linspace(-widest, widest, TANGENTS + 1):
                tangent = sparse.diags_array(np.cos(angle)) @ p + sparse.diags_array(np.sin(angle)) @ q
                limits.append((tangent, kva))
        most_kvar = np.full(2 * count, np.inf if self._q_is_free[step] else 0.0)
        most = np.r_[self._most_kw[step], most_kvar, np.inf]
        answer = linprog(
            np.r_[-np.ones(count), np.full(2 * count, VAR_COST), EXCESS_COST * kva.sum()],
            sparse.vstack([rows for rows, _ in limits]),
            np.concatenate([bound for _, bound in limits]),
            bounds=np.c_[np.zeros(len(most)), most],
        )
        if not answer.success:
            raise SimulationError(f"{self._day.where}: at {_clock(self._day, step)}: {answer.message}")
        return np.array([np.maximum(p @ answer.x, 0.0), q @ answer.x]), answer.x[-1]

    def _why_infeasible(self, step: int, slopes: Sensitivities) -> str:
        strategy, worst = "linear" if self._power_factor is None else "nonlinear", slopes.values.argmax()
        return (
            f"{self._day.where}: no {strategy} plan keeps v_max_pu = {self._v_max_pu:g}: at "
            f"{_clock(self._day, step)} the best leaves {slopes.channels[worst]} at "
            f"{slopes.values[worst]:.4f} pu. Raise v_max_pu, lower the source's voltage, or add inverters."
        )


def _kvar_per_kw(free: Replay) -> Reals:
    kw = free.asked.delivered_kw
    return free.asked.drawn_kvar / np.where(kw > 0, kw, np.inf)


def _clock(day: Day, step: int) -> str:
    days, clock_s = divmod(round(day.start_s + day.time_s[step]), int(DAY_S))
    return clock_text(clock_s) + (f" on day {days + 1}" if days else "")
