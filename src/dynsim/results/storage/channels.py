"""Finding channels by name or glob."""

import fnmatch
import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import h5py

from dynsim.base.errors import InputError, listing, suggestion
from dynsim.results.storage.format import RESERVED


class ChannelError(InputError, KeyError):
    """A channel that the result does not hold."""

    __str__ = Exception.__str__  # KeyError would put the message in quotes


class Channel(NamedTuple):
    name: str
    group: str
    signal: str
    units: str
    column: int

    @property
    def owner(self) -> str:
        return self.name.removesuffix(f".{self.signal}")


def is_wave(channel: str) -> bool:
    """Whether a channel or a signal is an instantaneous voltage or current."""
    return "_inst_" in channel.rpartition(".")[2].casefold()


class Catalogue:
    """The recorded channels of a file. Case is ignored, and `line.mv.i_a` also answers to `mv.i_a`."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self._path = path
        self.channels: list[Channel] = []
        for key, group in file.items():
            if key in RESERVED or not isinstance(group, h5py.Group) or "name" not in group:
                continue
            names = group["name"].asstr()[:]
            for signal, dataset in group.items():
                if isinstance(dataset, h5py.Dataset) and dataset.ndim == 2:
                    units = dataset.attrs["units"]
                    self.channels += [
                        Channel(f"{names[column]}.{signal}", key, signal, units, int(column))
                        for column in dataset.attrs.get("recorded", range(len(names)))
                    ]
        self._by_name = {channel.name.casefold(): channel for channel in self.channels}

    @cached_property
    def _by_short_name(self) -> dict[str, list[Channel]]:
        short: dict[str, list[Channel]] = {}
        for name, channel in self._by_name.items():
            prefix = f"{channel.group.casefold()}."
            if name.startswith(prefix) and "." in name[len(prefix) :]:
                short.setdefault(name[len(prefix) :], []).append(channel)
        return short

    def named(self, name: str) -> list[Channel]:
        """The channels that `name` could mean."""
        key = name.casefold()
        return [self._by_name[key]] if key in self._by_name else self._by_short_name.get(key, [])

    def find(self, name: str) -> Channel:
        found = self.named(name)
        if len(found) > 1:
            choices = listing(channel.name for channel in found)
            raise ChannelError(f"{self._path}: {name!r} could be any of {choices}. Give the full name.")
        if not found:
            raise ChannelError(f"{self._path}: there is no channel {name!r}. {self._nearest(name)}")
        return found[0]

    def select(self, globs: Iterable[str]) -> list[Channel]:
        return list(dict.fromkeys(channel for glob in globs for channel in self._matching(glob)))

    def _matching(self, glob: str) -> list[Channel]:
        if self.named(glob):
            return [self.find(glob)]
        matches = re.compile(fnmatch.translate(glob.casefold())).match
        found = [channel for name, channel in self._by_name.items() if matches(name)] or [
            channel for name, channels in self._by_short_name.items() if matches(name) for channel in channels
        ]
        if not found:
            raise ChannelError(f"{self._path}: no channel matches {glob!r}. {self._nearest(glob)}")
        return found

    def _nearest(self, name: str) -> str:
        return suggestion(name, (channel.name for channel in self.channels))
