"""The least peak-to-average ratio, from mixed-integer programmes.

A ratio is not linear. Dinkelbach's method minimises `peak - ratio * mean` for the best ratio so far, and
the solver's bound on that is a bound on the ratio.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from dynsim.base.arrays import Reals
from dynsim.studies.charging.levels import Levels, Load
from dynsim.studies.charging.linear import cut_rows
from dynsim.studies.charging.planning import Cut

GAP = 1e-3  # a plan this near the bound counts as the optimum


@dataclass(frozen=True)
class Optimum:
    plan_kw: Reals | None  # the best found, if any was in time
    ratio: float | None
    bound: float  # no plan's ratio is lower

    @property
    def proven(self) -> bool:
        return self.ratio is not None and self.ratio <= self.bound * (1 + GAP)


def optimum(levels: Levels, load: Load, cuts: Sequence[Cut], time_limit_s: float) -> Optimum:
    """The unknowns are whether each parked cell charges, whether it feeds, and the peak."""
    ends_s = time.monotonic() + time_limit_s
    count, periods = levels.parked.shape
    session, period = np.nonzero(levels.parked)
    cells, width = len(session), 2 * len(session) + 1
    both = (np.tile(session * periods + period, 2), np.arange(2 * cells))
    to_kw = sparse.csr_array(
        (np.append(levels.charge_kw[session], -levels.feed_kw[session]), both), (count * periods, width)
    )
    to_load = sparse.kron(load.per_kw[None], sparse.eye_array(periods)) @ to_kw
    charges, feeds = sparse.eye_array(cells, width), sparse.eye_array(cells, width, k=cells)
    peak = np.arange(width) == width - 1
    so_far = sparse.block_diag([np.tri(n) for n in levels.parked.sum(axis=1) if n] or [np.tri(0)])
    leaving = np.diff(session, append=count) > 0
    floors = np.where(leaving, np.maximum(levels.lowest, levels.needed)[session], levels.lowest[session])
    limits, room = cut_rows(cuts, count, periods)
    constraints = [
        LinearConstraint(so_far @ (charges - feeds), floors, levels.highest[session]),
        LinearConstraint(charges + feeds, ub=1),
        LinearConstraint(to_load - sparse.csr_array(np.tile(1.0 * peak, (periods, 1))), ub=-load.base_kw),
        LinearConstraint(limits @ to_kw, ub=room),
    ]
    bounds = Bounds(0, np.concatenate([np.ones(cells), levels.feed_kw[session] > 0, [np.inf]]))
    mean_row, base_kw = load.share @ to_load, load.share @ load.base_kw
    means_kw = base_kw + np.array([np.minimum(mean_row, 0).sum(), np.maximum(mean_row, 0).sum()])

    best, ratio, whole = Optimum(None, None, 1.0), 1.0, False  # fractions first: they give a bound at once
    while not best.proven and (left_s := ends_s - time.monotonic()) > 0:
        found = milp(
            peak - ratio * mean_row,
            constraints=constraints,
            integrality=~peak * whole,
            bounds=bounds,
            options={"time_limit": left_s, "mip_rel_gap": GAP / 4},
        )
        if found.x is None or not (whole or found.success):
            break
        least_kw = (found.mip_dual_bound if whole else found.fun) - ratio * base_kw
        mean_kw = max(means_kw[int(least_kw > 0)], 1e-9)
        plan_kw = (to_kw @ (found.x.round() if whole else found.x)).reshape(count, periods)
        reached, bound = float(load.ratio(load.of(plan_kw))), max(best.bound, ratio + least_kw / mean_kw)
        better = whole and reached < (best.ratio or np.inf)
        best = Optimum(plan_kw, reached, bound) if better else Optimum(best.plan_kw, best.ratio, bound)
        if (whole and not better) or np.isinf(reached):
            break
        ratio, whole = reached, whole or abs(reached - ratio) < 1e-6
    return best
