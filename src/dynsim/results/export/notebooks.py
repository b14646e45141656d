"""Results in a notebook: as pandas and xarray objects, and on display."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing
from dynsim.base.notebook.tables import as_html
from dynsim.results.storage.channels import Channel
from dynsim.results.storage.reader import ResultFile

_HEADINGS = ("Group", "Signal", "Units", "Names")


def data_frame(results: ResultFile, channels: Sequence[Channel]) -> Any:
    pandas = _extra("pandas")
    index, names = pandas.Index(results.time, name="time_s"), [channel.name for channel in channels]
    if results._calendar.day:
        since = pandas.to_timedelta(np.rint(1e6 * results.time).astype(np.int64), unit="us")
        index = (pandas.Timestamp(results._calendar.start) + since).rename("datetime")
    frame = pandas.DataFrame(_values(results, channels), index, names, copy=False)
    frame.attrs["units"] = {channel.name: channel.units for channel in channels}
    return frame


def data_tree(results: ResultFile, channels: Sequence[Channel]) -> Any:
    xarray = _extra("xarray")
    groups: dict[str, dict[str, Any]] = {}
    for (group, signal, units), some in _by_signal(channels).items():
        groups.setdefault(group, {})[signal] = xarray.DataArray(
            _values(results, some),
            coords={"name": [channel.owner for channel in some]},
            dims=("time", "name"),
            attrs={"units": units},
        )
    root = xarray.Dataset(
        coords={"time": ("time", results.time, {"units": "s"})},
        attrs={"title": results.details.get("title") or "", "status": results.status},
    )
    if results._calendar.day:
        root = root.assign_coords(datetime=("time", results.dates))
    nodes = {
        group: xarray.merge([signals], join="outer", combine_attrs="no_conflicts")
        for group, signals in groups.items()
    }
    return xarray.DataTree.from_dict({"/": root, **nodes})


def display(results: ResultFile) -> str:
    """It reads nothing from the file, so it is quick and works on closed results too."""
    rows = [
        (*kind, listing(channel.owner for channel in some))
        for kind, some in _by_signal(results._chosen(None)).items()
    ]
    lines = [
        f"{results.path}: {results.status}" + (f" ({results.message})" if results.message else ""),
        f"{results.samples:,} samples to {results.end_s:g} s, {len(results.channels):,} channels, "
        f"{results._event_count:,} events",
    ]
    if lowest := results.summary.get("lowest_voltage"):
        when = results._calendar.text(lowest["time_s"])
        lines.append(f"Lowest voltage: {lowest['v_pu']:.4f} pu at {lowest['node']}, t = {when}")
    table = {heading: [row[k] for row in rows] for k, heading in enumerate(_HEADINGS)}
    return as_html(str(results.details.get("title") or results.path.stem), lines, table)


def _by_signal(channels: Sequence[Channel]) -> dict[tuple[str, str, str], list[Channel]]:
    signals: dict[tuple[str, str, str], list[Channel]] = {}
    for channel in channels:
        signals.setdefault((channel.group, channel.signal, channel.units), []).append(channel)
    return signals


def _values(results: ResultFile, channels: Sequence[Channel]) -> Reals:
    values, row = np.empty((results.samples, len(channels))), 0
    for time, block in results._blocks(channels, range(results.samples)):
        values[row : row + len(time)] = block
        row += len(time)
    return values


def _extra(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f"to_{package}() needs {package}, which is not installed. "
            f"Install it with `pip install {package}`, or as dynsim's extra of that name."
        ) from error
