"""The `[[controller]]` tables, checked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dynsim.base import limits
from dynsim.base.checking import checked
from dynsim.base.errors import InputError, listing, warn
from dynsim.base.times import DAY_S, moment
from dynsim.case.controllers.fmu_file import FmuFile, check_sizes, read_fmu
from dynsim.case.controllers.keys import ControllerKeys
from dynsim.case.controllers.python_code import PythonCode, read_python
from dynsim.case.dates import seconds_of_date
from dynsim.case.events import EventReader
from dynsim.case.fleets.user_defined import is_own
from dynsim.case.outputs.channels import Channels
from dynsim.case.schema import Run

SETTLING_S = 1.0  # about as long as a converter takes to follow a new setpoint


@dataclass(frozen=True)
class Controller:
    name: str
    where: str
    keys: ControllerKeys
    body: PythonCode | FmuFile
    outages_s: list[tuple[float, float]]
    sources: dict[str, list[str]]  # of each input, whose channels it holds
    targets: dict[str, list[str]]  # of each output, the devices

    def target_and_key(self, output: str) -> tuple[str, str]:
        target, _, key = self.keys.outputs[output].rpartition(".")
        return target, key


def read_controllers(
    tables: Sequence[tuple[Any, str]],
    run: Run,
    channels: Channels,
    events: EventReader,
    folder: Path,
    allow_code: bool,
) -> list[Controller]:
    """This also asks `channels` for the meters that the inputs need."""
    writers: dict[tuple[str, str], str] = {}
    controllers: dict[str, Controller] = {}
    for number, (written, where) in enumerate(tables, 1):
        is_fmu = str(written.get("body")).lower().endswith(".fmu")
        if is_fmu:  # TOML takes a variable's name such as pid.k for a table
            written = {key: dict(_flat(v)) if isinstance(v, Mapping) else v for key, v in written.items()}
        keys = checked(ControllerKeys, written, where)
        if not (is_fmu or is_own(keys.body)):
            raise InputError(f'{where}: body = {keys.body!r}: write "FILE.py:NAME" or "FILE.fmu".')
        limits.within(run.duration / keys.period, limits.STEPS, "samples", where, "Lengthen the period.")
        name = keys.name or str(number)
        if other := controllers.get(name.casefold()):
            raise InputError(f"{where}: duplicate name {name!r}; see {other.where}.")
        body = (read_fmu if is_fmu else read_python)(keys, folder, where, allow_code)
        outages_s = [_outage_s(pair, run, where) for pair in keys.outages]
        sources = {
            one: _sources(channels, glob, f"{where}, inputs.{one}") for one, glob in keys.inputs.items()
        }
        targets = dict(_targets(keys, sources, events, writers, where))
        if isinstance(body, FmuFile):
            check_sizes(body, sources, targets, where)
        controllers[name.casefold()] = Controller(name, where, keys, body, outages_s, sources, targets)
    fast = [one for one in controllers.values() if one.keys.period < SETTLING_S]
    if fast and run.duration and run.mode in ("quasi_static", "auto"):
        warn(
            f"{fast[0].where}: quasi-static steps let the devices settle between two samples, which is "
            f"doubtful at a period under {SETTLING_S:g} s (controller {listing(one.name for one in fast)}). "
            "Judge the loop in the dynamic mode."
        )
    return list(controllers.values())


def channels_read(tables: Sequence[tuple[Any, str]]) -> Iterator[str]:
    """Before the tables have been checked."""
    for written, _ in tables:
        if isinstance(inputs := written.get("inputs"), Mapping):
            yield from (str(channel) for _, channel in _flat(inputs))


def _sources(channels: Channels, pattern: str, where: str) -> list[str]:
    probes = channels.select([pattern], where)
    if len(signals := dict.fromkeys(probe.signal for probe in probes)) > 1:
        raise InputError(f"{where}: {pattern!r} matches several signals, {listing(signals)}. Name one.")
    return [name for probe in channels.in_order([pattern], where) for name in probe.names]


def _targets(
    keys: ControllerKeys,
    sources: dict[str, list[str]],
    events: EventReader,
    writers: dict[tuple[str, str], str],
    where: str,
) -> Iterator[tuple[str, list[str]]]:
    """`writers` says which output sets each device's key."""
    for output, written in keys.outputs.items():
        target, _, key = written.rpartition(".")
        place = f"{where}, outputs.{output}"
        if not (target and key):
            raise InputError(f"{place}: {written!r} should be a target and a key, as in ev5.p_set_kw.")
        devices = events.settable([target], [key], place)
        for device in devices:
            if (other := writers.setdefault((device, key), place)) != place:
                raise InputError(f"{place}: {key} of {device} is set by {other} already. Leave one out.")
        yield output, next((names for names in sources.values() if sorted(names) == sorted(devices)), devices)


def _flat(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Nested tables come last, since `Case.set` writes those."""
    yield from ((key, value) for key, value in table.items() if not isinstance(value, Mapping))
    for key, inner in table.items():
        if isinstance(inner, Mapping):
            yield from ((f"{key}.{rest}", value) for rest, value in _flat(inner))


def _outage_s(pair: list[Any], run: Run, where: str) -> tuple[float, float]:
    def time_s(written: Any) -> float:
        dated_s = seconds_of_date(written, run.calendar, where)
        at_s = moment(written, run.start) if dated_s is None else dated_s
        return at_s + DAY_S * (dated_s is None and at_s < 0)

    try:
        from_s, to_s = map(time_s, pair)
    except ValueError as error:
        raise InputError(f"{where}: outages has {pair!r}: {error}.") from None
    if to_s <= from_s:
        raise InputError(
            f"{where}: outages has {pair!r}, which does not end after it begins. "
            "A clock time before the run's start is on the next day."
        )
    return from_s, to_s
