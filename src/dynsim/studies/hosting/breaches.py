"""Which limits a run breaks, and where, from its compliance figures."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

Limit = Literal["voltage", "unbalance", "transformers", "lines", "cars"]

# Each limit's topic among the figures, and the count of places that break it.
_COUNTED = {
    "voltage": ("customers", "failing"),
    "unbalance": ("unbalance", "failing"),
    "transformers": ("transformers", "overloaded"),
    "lines": ("lines", "overloaded"),
    "cars": ("cars", "short"),
}


class Breach(NamedTuple):
    places: int
    worst: dict[str, str]  # what was found at each of the worst of them, in order


def breaches(figures: Mapping[str, Any]) -> dict[str, Breach]:
    """Of every limit that could be judged."""
    found = {}
    for limit, (name, count) in _COUNTED.items():
        if (topic := figures[name]) and topic["judged"]:
            worst = topic["worst"][: topic[count]]
            found[limit] = Breach(topic[count], {place["name"]: _said(place) for place in worst})
    return found


def _said(place: Mapping[str, Any]) -> str:
    if "soc" in place:
        return f"leaves at {place['soc']:.3f} of {place['soc_target']:.3f}"
    if "lowest_pu" in place:
        return f"{place['lowest_pu']:.4f} to {place['highest_pu']:.4f} pu"
    return f"up to {place['highest_percent']:.2f} %"
