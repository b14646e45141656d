"""The load level and the price that generators and storage are dispatched by."""

import functools
from dataclasses import replace

import numpy as np

from dynsim.base.profile import Profile
from dynsim.network.circuit import Shapes
from dynsim.network.opendss.components.shapes import MODES, STEADY, ShapeLibrary, aligned, listed_shape
from dynsim.network.opendss.language.engine import Engine


def levels(engine: Engine, library: ShapeLibrary, watched: str) -> dict[Shapes | None, Profile]:
    """`watched` is a `dispmode`. The level of a snapshot is under None."""
    solution = engine.circuit.Solution
    if watched == "price":
        now = _scaled(STEADY, float(engine.option("pricesignal")))
        curve = listed_shape(engine, "priceshape", engine.option("pricecurve"), "price") or now
        return {None: now, "daily": curve, "yearly": curve, "duty": now}
    growth = (1 + solution.pctGrowth / 100) ** (solution.Year - 1) if solution.Year else 1.0
    daily, yearly = engine.option("defaultdaily"), engine.option("defaultyearly")
    shapes = library.of({"daily": daily, "yearly": yearly, "duty": daily})
    return {
        mode: _scaled(shapes[mode].p if mode in shapes else STEADY, solution.LoadMult * growth)
        for mode in (None, *MODES)
    }


@functools.cache
def _scaled(profile: Profile, factor: float) -> Profile:
    return replace(profile, values=profile.values * factor)


@functools.cache
def while_above(profile: Profile, level: Profile, threshold: float) -> Profile:
    """The profile, but 0 while the level is under the threshold."""
    profile, level = aligned(profile, level)
    return replace(profile, values=np.where(level.values < threshold, 0.0, profile.values))
