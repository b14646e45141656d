"""All the topics together, fed with samples of whatever channels there are."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.times import SAME_TIME_S, spoken
from dynsim.case.outputs.inventory import Inventory
from dynsim.simulation.compliance.readings import State
from dynsim.simulation.compliance.topics import (
    MOST_NAMED,
    Cars,
    Figures,
    Loading,
    Losses,
    Topic,
    Unbalance,
    Voltage,
)

if TYPE_CHECKING:
    from dynsim.case.scenario import Scenario


class Assessment:
    """`add` takes a column for each of `channels`: those of `offered` that it has a use for."""

    def __init__(self, inventory: Inventory, limits: Figures, offered: Sequence[str]) -> None:
        names, self._limits = set(offered), limits
        self._topics: dict[str, Topic] = {
            "customers": Voltage(inventory, limits, names),
            "unbalance": Unbalance(inventory, limits, names),
            "transformers": Loading(inventory, limits, names, "transformer"),
            "lines": Loading(inventory, limits, names, "line"),
            "losses": Losses(inventory, names),
            "cars": Cars(inventory, limits, names),
        }
        used = [channel for topic in self._topics.values() for channel in topic.channels]
        self.channels = list(dict.fromkeys(used))  # customers may share a node
        place = {channel: k for k, channel in enumerate(self.channels)}
        self._columns = [np.array([place[c] for c in topic.channels], int) for topic in self._topics.values()]
        self.state: State = {
            "last_s": np.full(1, np.nan),
            "last": np.zeros(len(self.channels)),
            "longest_gap_s": np.zeros(1),
        }
        for name, topic in self._topics.items():
            self.state.update({f"{name}.{key}": array for key, array in topic.state.items()})

    def add(self, time: Reals, values: Reals) -> None:
        state = self.state
        if not len(time):
            return
        if not np.isnan(state["last_s"][0]):
            time, values = np.r_[state["last_s"], time], np.vstack([state["last"], values])
        for topic, columns in zip(self._topics.values(), self._columns, strict=True):
            if len(columns):
                topic.add(time, values[:, columns])
        state["last_s"][:], state["last"][:] = time[-1], values[-1]
        state["longest_gap_s"][:] = np.diff(time).max(initial=state["longest_gap_s"][0])

    def figures(self, source: str, operations: Mapping[str, int] | None) -> Figures:
        """`operations` counts the moves of each control."""
        duration_s = float(np.nan_to_num(self.state["last_s"][0]))
        readings = int((duration_s + SAME_TIME_S) // self._limits["reading_s"])
        return {
            "source": source,
            "limits": self._limits,
            "duration_s": duration_s,
            "readings": readings,
            **{name: topic.figures() if topic.channels else None for name, topic in self._topics.items()},
            "operations": None if operations is None else _operations(operations),
            "notes": list(self._notes(readings, operations is not None)),
        }

    def _notes(self, readings: int, has_operations: bool) -> Iterator[str]:
        reading_s, gap_s = self._limits["reading_s"], self.state["longest_gap_s"][0]
        if not readings:
            yield (
                f"The run is shorter than one reading of {spoken(reading_s)}, so voltage, unbalance and "
                "loading are not judged. Run for longer, or set a shorter reading."
            )
        if gap_s > reading_s + SAME_TIME_S:
            yield (
                f"Samples are up to {spoken(gap_s)} apart, which is longer than a reading, so peaks may be "
                "missed. Shorten record.every."
            )
        for topic in self._topics.values():
            yield from topic.gaps
        if not has_operations:
            yield "Tap and capacitor operations are counted when a run ends, and this one has not."


def _operations(counts: Mapping[str, int]) -> Figures:
    busiest = sorted(counts, key=lambda name: (-counts[name], name))[:MOST_NAMED]
    return {
        "taps": sum(count for name, count in counts.items() if name.startswith("regulator.")),
        "capacitors": sum(count for name, count in counts.items() if name.startswith("capcontrol.")),
        "worst": [{"name": name, "operations": counts[name]} for name in busiest],
    }


class ComplianceObserver:
    """An assessment of a run's watched probes, while it goes."""

    def __init__(self, scenario: "Scenario", operations: Callable[[], Mapping[str, int]]) -> None:
        assert scenario.limits is not None
        offered = [channel for probe in scenario.watched for channel in probe.channels]
        self._assessment = Assessment(scenario.inventory, scenario.limits, offered)
        place = {channel: k for k, channel in enumerate(offered)}
        self._columns = np.array([place[channel] for channel in self._assessment.channels], int)
        self._operations = operations
        self.state = self._assessment.state

    def add(self, time: Reals, blocks: Sequence[Reals]) -> None:
        self._assessment.add(time, np.hstack([np.empty((len(time), 0)), *blocks])[:, self._columns])

    def figures(self) -> Figures:
        return {"compliance": self._assessment.figures("run", self._operations())}
