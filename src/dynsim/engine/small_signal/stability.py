"""Whether a system's present equilibrium is stable, and how fast its fastest mode is."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from dynsim.base.arrays import Reals
from dynsim.engine.small_signal.linearisation import Linearisation, linearise
from dynsim.engine.small_signal.spectrum import Spectrum, dense_matrix, outer_spectrum, whole_spectrum
from dynsim.engine.system import System

DENSE_ORDER = 800  # states; up to here every mode is found
# Slower growth cannot be told from a zero mode, such as an island's common angle.
NEUTRAL_PER_S = 1e-4

Label = TypeVar("Label", bound=Hashable)


class Mode(NamedTuple):
    eigenvalue: complex  # 1/s
    device: str  # that takes most part
    state: str  # of that device, likewise

    def __str__(self) -> str:
        turning = f" ± {self.eigenvalue.imag:.4g}j" if self.eigenvalue.imag else ""
        return f"{self.eigenvalue.real:.4g}{turning} /s (mostly {self.device}, state {self.state!r})"


class Stability(NamedTuple):
    unstable: Mode | None  # the one that grows fastest
    fastest: Mode | None  # None where nothing moves


def stability(system: System) -> Stability:
    model = linearise(system)
    if not model.order:
        return Stability(None, None)
    values, shares = spectrum(model, 1)
    first, fastest = (leading(model.states, values[k], shares[k]) for k in (0, abs(values).argmax()))
    return Stability(first if first.eigenvalue.real > NEUTRAL_PER_S else None, fastest)


def unstable_mode(system: System) -> Mode | None:
    """Quicker than `stability` where there is none."""
    model = linearise(system)
    if not model.order:
        return None
    if model.order <= DENSE_ORDER:
        with threadpool_limits(1):  # on a busy machine, more threads are many times slower
            if np.linalg.eigvals(dense_matrix(model)).real.max() <= NEUTRAL_PER_S:
                return None
    return stability(system).unstable


def spectrum(model: Linearisation, count: int) -> Spectrum:
    """Every mode of a small system; of a large one, the `count` least stable and the fastest."""
    with threadpool_limits(1):
        return whole_spectrum(model) if model.order <= DENSE_ORDER else outer_spectrum(model, count)


def leading(states: list[tuple[str, str]], eigenvalue: complex, shares: Reals) -> Mode:
    device = next(iter(summed((owner for owner, _ in states), shares)))
    own = np.array([owner == device for owner, _ in states])
    return Mode(complex(eigenvalue), *states[(shares * own).argmax()])


def summed(labels: Iterable[Label], shares: Reals) -> dict[Label, float]:
    """The total share of each label, the greatest first."""
    totals: dict[Label, float] = defaultdict(float)
    for label, share in zip(labels, shares.tolist(), strict=True):
        totals[label] += share
    return dict(sorted(totals.items(), key=lambda total: -total[1]))
