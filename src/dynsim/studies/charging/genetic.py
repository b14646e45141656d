"""The genetic algorithm. A gene is one session's plan, so every child is feasible for its cars."""

from collections.abc import Sequence

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.checking import Table
from dynsim.modelling import key
from dynsim.studies.charging.levels import Levels, Load
from dynsim.studies.charging.linear import cut_rows
from dynsim.studies.charging.planning import Cut

SOFT = 3.0  # in cars' powers
PROGRESS = 1e-4  # a smaller gain than this counts as a stall


class Breeding(Table):
    seed: int = key("The same seed gives the same plan", 0, ge=0)
    population: int = key("Number of plans in each generation", 60, ge=4, le=10_000)
    mutation: float = key(
        "Probability that a mutation changes the plan of one car in a new individual", 0.01, ge=0, le=1
    )
    generations: int = key("Largest number of generations", 5000, ge=1)
    stall_generations: int = key(
        "Number of generations without improvement after which the search stops", 300, ge=1
    )


def evolve(levels: Levels, load: Load, cuts: Sequence[Cut], keys: Breeding) -> tuple[Reals, Reals]:
    """The best plan in kW, and the best ratio of each generation."""
    random, size = np.random.default_rng(keys.seed), keys.population
    count, periods = levels.parked.shape
    limits, room = cut_rows(cuts, count, periods)
    genes = np.arange(count)
    plans = levels.drawn(np.tile(genes, size), random).reshape(size, count, periods)
    # No one car can lower a peak that several periods share, so parents are chosen by a softened one.
    softness_kw = SOFT * levels.charge_kw.mean()
    ratios: list[float] = []
    record, gained = np.full(3, np.inf), 0
    for generation in range(keys.generations):
        load_kw = load.of(plans)
        excess = np.zeros(size)
        if cuts:
            excess = np.maximum(plans.reshape(size, -1) @ limits.T - room, 0).sum(axis=1)
        scores = np.array([excess, load.ratio(load_kw), load.ratio(load_kw, softness_kw)])
        fittest, order = np.lexsort(scores[[1, 0]])[0], np.lexsort(scores[[2, 0]])
        best = plans[fittest]
        ratios.append(scores[1, fittest])
        if (scores[:, order[0]] < record * (1 - PROGRESS)).any():
            record, gained = np.minimum(record, scores[:, order[0]]), generation
        if generation - gained >= keys.stall_generations:
            break
        kept = plans[[fittest, order[0]]]
        mothers, fathers = order[random.integers(size, size=(2, 2, size)).min(axis=0)]  # binary tournaments
        first, last = np.sort(random.integers(count + 1, size=(2, size, 1)), axis=0)
        plans = plans[np.where((first <= genes) & (genes < last), fathers[:, None], mothers[:, None]), genes]
        children, sessions = np.nonzero(random.random((size, count)) < keys.mutation)
        plans[children, sessions] = levels.varied(sessions, plans[children, sessions], random)
        plans[:2] = kept
    return best, np.array(ratios)
