"""Choosing channels by their names and globs."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from dynsim.base.errors import InputError, listing, suggestion
from dynsim.case.names import is_glob, matcher
from dynsim.case.wiring.metering import Owners
from dynsim.modelling.batch import Batch, Probe
from dynsim.modelling.equations import PHASE_CURRENTS, PHASE_WAVE_CURRENTS, TERMINAL_SIGNALS, WAVE_CURRENT

DEFAULT_SIGNALS = ("v_pu", "p_kw", "q_kvar", "soc", "speed_pu")
DEFAULT_WAVES = ("v_inst_volts", WAVE_CURRENT, *PHASE_WAVE_CURRENTS)
DEFAULT_MOST_NAMES = 200
DEFAULT_MOST_SAMPLES = 5000
_UNITS = {
    "pu": "pu", "kw": "kW", "kvar": "kvar", "kva": "kVA", "kwh": "kWh", "a": "A", "hz": "Hz", "volts": "V",
    "deg": "deg", "percent": "%", "s": "s", "nm": "N m", "rpm": "rpm", "theta": "rad",
}  # fmt: skip

Found = tuple[int, str, list[int]]  # a place among the owners, a signal, and places among their names
Places = dict[int, list[int]]  # among their names, by a place among the owners


def units_of(signal: str) -> str:
    """From its suffix. States have none, and are per unit."""
    return _UNITS.get(
        signal.rpartition("_")[2],
        "1" if signal in ("status", "tap", "steps", "reading", "closed", "trips") else "pu",
    )


def device_owners(batch: Batch, of_network: bool) -> Owners:
    equations = batch.equations
    signals = TERMINAL_SIGNALS * batch.has_terminal + equations.signal_names + equations.states
    if batch.has_terminal and batch.keys.phases == 3:
        signals += tuple(name for name in PHASE_CURRENTS if name not in signals)
    if batch.has_terminal and batch.keys.phases != 2:
        signals += PHASE_WAVE_CURRENTS if batch.keys.phases == 3 else (WAVE_CURRENT,)
    return Owners(batch.type, batch.names, signals, of_network=of_network)


def default_interval_s(step_s: float, duration_s: float) -> float:
    """The step, or a round multiple of it that keeps the samples few."""
    least = duration_s / DEFAULT_MOST_SAMPLES / step_s
    decade = 10 ** math.floor(math.log10(max(least, 1)))
    return step_s * next(decade * k for k in (1, 2, 5, 10) if decade * k >= least)


def _test_of(glob: str) -> Callable[[str], object]:
    """Each short name is sought as `*.<name>`, and a regular expression is slow to compile."""
    tail = glob[1:].casefold()
    if glob.startswith("*") and not is_glob(tail) and "[" not in tail:
        return lambda channel: channel.casefold().endswith(tail)
    return matcher(glob).match


class Channels:
    """Unless the run has waves, a glob finds instantaneous channels only if it says "inst"."""

    def __init__(self, owners: Iterable[Owners], has_waves: bool = False) -> None:
        self._owners, self._has_waves = list(owners), has_waves
        self._metered: dict[int, set[int]] = defaultdict(set)

    def select(self, patterns: Sequence[str], where: str) -> list[Probe]:
        return self._probes(found for pattern in patterns for found in self._find(pattern, where))

    def in_order(self, patterns: Sequence[str], where: str) -> list[Probe]:
        """Pattern by pattern, and owner by owner. It asks for no meters."""
        return [
            Probe(self._owners[k].type, signal, [self._owners[k].names[place] for place in places])
            for pattern in patterns
            for k, signal, places in self._find(pattern, where)
        ]

    def copy(self) -> "Channels":
        other = copy.copy(self)
        other._metered = copy.deepcopy(self._metered)
        return other

    def default(self, with_waves: bool = False) -> list[Probe]:
        """The main signals of the case's own devices and the nodes' voltages; of many, an even spread."""
        wanted = [
            k for k, o in enumerate(self._owners) if o.type in ("node", "node wave") or not o.of_network
        ]
        totals: dict[str, int] = defaultdict(int)
        for k in wanted:
            totals[self._owners[k].type] += len(self._owners[k].names)
        return self._probes(
            (
                k,
                signal,
                list(range(0, len(owners.names), math.ceil(totals[owners.type] / DEFAULT_MOST_NAMES))),
            )
            for k in wanted
            for owners in [self._owners[k]]
            for signal in DEFAULT_SIGNALS + DEFAULT_WAVES * with_waves
            if signal in owners.signals
        )

    def all_of(self, signals: Sequence[str]) -> list[Probe]:
        return self._probes(
            (k, signal, list(range(len(owners.names))))
            for k, owners in enumerate(self._owners)
            for signal in signals
            if signal in owners.signals and owners.names
        )

    def named(self, channels: Container[str]) -> list[Probe]:
        """Those of these exact names that exist."""
        return self._probes(
            (k, signal, places)
            for k, owners in enumerate(self._owners)
            for signal in owners.signals
            if (places := [at for at, name in enumerate(owners.names) if f"{name}.{signal}" in channels])
        )

    def meters(self) -> list[Batch]:
        """For all that has been selected."""
        return [
            batch
            for k, places in self._metered.items()
            if places and (build := self._owners[k].meters)
            for batch in build(np.array(sorted(places)))
        ]

    def _probes(self, found: Iterable[Found]) -> list[Probe]:
        names: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        for k, signal, places in found:
            owners = self._owners[k]
            names[owners.type, signal].update((owners.names[place], None) for place in places)
            self._metered[k].update(places if owners.meters else ())
        return [Probe(type, signal, list(chosen)) for (type, signal), chosen in names.items()]

    def _find(self, pattern: str, where: str) -> list[Found]:
        found = list(self._matches(pattern))
        if not found and not is_glob(pattern.rpartition(".")[0]):
            found = [match for match in self._matches(f"*.{pattern}") if self._owners[match[0]].of_network]
            names = {self._owners[k].names[place] for k, _, places in found for place in places}
            found = [
                match for match in found if self._owners[match[0]].type.split()[0] not in ("node", "bus")
            ]
            if found and len(names) > 1:
                raise InputError(f"{where}: {pattern!r} could be a channel of {listing(sorted(names))}.")
        if not found:
            raise InputError(f"{where}: no channel matches {pattern!r}. {self._nearest(pattern)}")
        return found

    @cached_property
    def _places_of(self) -> dict[str, Places]:
        """By name."""
        return self._index(lambda name: (name,))

    @cached_property
    def _places_with(self) -> dict[str, Places]:
        """By each word between a name's dots."""
        return self._index(lambda name: set(name.split(".")))

    def _index(self, entries: Callable[[str], Iterable[str]]) -> dict[str, Places]:
        index: dict[str, Places] = defaultdict(dict)
        for k, owners in enumerate(self._owners):
            for place, name in enumerate(owners.names):
                for entry in entries(name.casefold()):
                    index[entry].setdefault(k, []).append(place)
        return index

    def _candidates(self, owner: str) -> Mapping[int, Sequence[int]]:
        """A glob can match only the names that have the words which it spells out."""
        words = [word for word in owner.split(".") if word and not is_glob(word)]
        if not words or "[" in owner:
            return {k: range(len(owners.names)) for k, owners in enumerate(self._owners)}
        having = (self._places_with.get(word, {}) for word in words)
        return min(having, key=lambda places: sum(map(len, places.values())))

    def _matches(self, pattern: str) -> Iterator[Found]:
        owner, _, last = pattern.casefold().rpartition(".")
        if not is_glob(pattern) and "[" not in pattern:  # a thousand controllers each name their own
            for k, places in self._places_of.get(owner, {}).items():
                yield from ((k, s, places) for s in self._owners[k].signals if s.casefold() == last)
            return
        matches = _test_of(pattern)
        ending = matcher("*" + last.rpartition("*")[2]).match
        for k, candidates in self._candidates(owner).items():
            names = self._owners[k].names
            for signal in filter(ending, self._owners[k].signals):
                if "_inst_" in signal and not (self._has_waves or "inst" in last):
                    continue
                if places := [
                    at for at in candidates if matches(c := f"{names[at]}.{signal}") or c == pattern
                ]:
                    yield k, signal, places

    def _nearest(self, pattern: str) -> str:
        owner, _, signal = pattern.rpartition(".")
        matches = matcher(owner).match
        signals = [s for owners in self._owners if any(map(matches, owners.names)) for s in owners.signals]
        if signals:
            return (
                suggestion(signal, signals)
                .replace("mean '", f"mean '{owner}.")
                .replace("or '", f"or '{owner}.")
            )
        if not owner:
            return "A channel is <device>.<signal> or <bus>.<node>.<signal>."
        names = [name for owners in self._owners for name in owners.names]
        return f"Nothing is named {owner!r}. {suggestion(owner.replace('*', ''), names)}"
