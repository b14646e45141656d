"""Which channels a figure shows, and which of them share a panel."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dynsim.results.figures.labels import QUANTITIES
from dynsim.results.storage.channels import Channel, ChannelError
from dynsim.results.storage.reader import ResultFile

# These grow with a device's size, so that a transformer's would flatten a car's.
_UNITS_OF_SIZE = ("kW", "kvar", "kVA", "kWh", "A", "N m")


class Panel(NamedTuple):
    signal: str
    units: str
    by_run: list[list[Channel]]

    @property
    def names(self) -> set[str]:
        return {channel.owner.casefold() for channels in self.by_run for channel in channels}

    @property
    def kinds(self) -> list[str]:
        return list(dict.fromkeys(channel.group for channels in self.by_run for channel in channels))

    def of_kinds(self, *kinds: str) -> "Panel":
        return self._replace(by_run=[[one for one in some if one.group in kinds] for some in self.by_run])

    def parted(self, most_lines: int) -> Iterator["Panel"]:
        """A band holds one kind of device, as does a power or a current. A few other lines may share."""
        together: list[str] = []
        for kind in self.kinds:
            if self.units in _UNITS_OF_SIZE or len(self.of_kinds(kind).names) > most_lines:
                yield self.of_kinds(kind)
            elif len(self.of_kinds(*together, kind).names) > most_lines:
                yield self.of_kinds(*together)
                together = [kind]
            else:
                together.append(kind)
        if together:
            yield self.of_kinds(*together)


def by_quantity(runs: Sequence[ResultFile], globs: Sequence[str] | None) -> list[Panel]:
    """A panel for each quantity. A glob need match in only one run."""
    found: list[list[Channel]] = [[] if globs else run._chosen(None) for run in runs]
    for glob in globs or ():
        misses = []
        for run, channels in zip(runs, found, strict=True):
            try:
                channels += run._chosen(glob)
            except ChannelError as miss:
                misses.append(miss)
        if len(misses) == len(runs):
            raise misses[0]

    chosen: dict[tuple[str, str], list[list[Channel]]] = {}
    for index, channels in enumerate(found):
        for channel in dict.fromkeys(channels):
            chosen.setdefault((channel.signal, channel.units), [[] for _ in runs])[index].append(channel)
    panels = [Panel(*quantity, by_run) for quantity, by_run in chosen.items()]
    if not globs:
        rank = {signal: n for n, signal in enumerate(QUANTITIES)}
        panels.sort(key=lambda panel: rank.get(panel.signal, len(rank)))
    return panels
