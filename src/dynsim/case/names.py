"""Finding devices and elements by the names and globs that users write."""

import re
from collections import defaultdict
from collections.abc import Iterable
from fnmatch import translate

from dynsim.base.errors import InputError, listing, suggestion
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.network.circuit import Element


def is_glob(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def matcher(pattern: str) -> re.Pattern[str]:
    """`*`, `?` and `[1-3]` as in file names, without regard to case."""
    return re.compile(translate(pattern), re.IGNORECASE)


def matching(pattern: str, names: Iterable[str], kind: str = "*") -> list[str]:
    """The names that match as they are, or without the `kind` before their first dot."""
    whole, short = matcher(pattern).match, matcher(f"{kind}.{pattern}").match
    return [name for name in names if whole(name) or short(name)]


class Names:
    """What belongs to the network is named `<kind>.<name>`; the name alone serves where it is unambiguous."""

    def __init__(
        self, own: Iterable[DeviceSet], of_network: Iterable[DeviceSet], elements: Iterable[Element]
    ) -> None:
        self.elements = {element.name: element for element in elements}
        self.devices: dict[str, tuple[DeviceSet, int]] = {}
        self._spelling = {name.casefold(): name for name in self.elements}
        self._short: dict[str, list[str]] = defaultdict(list)
        self._fleets: dict[str, list[str]] = defaultdict(list)
        for devices in of_network:
            self.add(devices)
        for name in self._spelling.values():
            self._short[name.partition(".")[2].casefold()].append(name)
        for devices in own:
            self.add(devices)
            self._fleets[devices.fleet.casefold()] += devices.names if devices.fleet else ()

    def add(self, devices: DeviceSet) -> None:
        for row, name in enumerate(devices.names):
            taken = self._spelling.setdefault(name.casefold(), name)
            if taken in self.devices:
                other, other_row = self.devices[taken]
                raise InputError(
                    f"{devices.where(row)}: duplicate name {name!r}; see {other.where(other_row)}."
                )
            if taken in self.elements and devices.buses[row]:
                raise InputError(
                    f"{devices.where(row)}: duplicate name {name!r}; the network has it already."
                )
            self.devices[name] = devices, row

    def find(self, written: str, where: str) -> list[str]:
        folded = written.casefold().replace("vsource.", "source.")
        if folded in self._spelling:
            return [self._spelling[folded]]
        if self._fleets.get(folded):
            return self._fleets[folded]
        short = self._short.get(folded, [])
        if len(short) > 1:
            raise InputError(
                f"{where}: the target {written!r} could be {listing(short)}. Write the one you mean."
            )
        found = short or list(filter(matcher(written).match, self._spelling.values()))
        if not found:
            bare = (name.partition(".")[2] for names in self._short.values() for name in names)
            choices = [*self._spelling.values(), *bare, *filter(None, self._fleets)]
            raise InputError(
                f"{where}: no device, line or source is named {written!r}. {suggestion(written, choices)}"
            )
        return found
