"""Room in the engine for what controllers' outputs may make of devices."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from dynsim.base.errors import InputError
from dynsim.case.controllers.reader import Controller
from dynsim.case.events import EventReader
from dynsim.modelling.batch import Batch

TRIALS = (1.0, -1.0, 0.0)  # a model's equations and its admittance depend on the signs of its keys


def spare_batches(controllers: Sequence[Controller], events: EventReader) -> Iterator[Batch]:
    """Such as a load that starts at 0 kW with an admittance, or an impedance that generates."""
    rows, frequency_hz = defaultdict(list), events.buses.network.frequency_hz
    for one in controllers:
        for output, names in one.targets.items():
            for devices, row in map(events.names.devices.__getitem__, names):
                rows[devices, one.target_and_key(output)[1]].append(row)
    for (devices, key), chosen in rows.items():
        known = {_kind(devices.taken(chosen).batch(frequency_hz))}
        for trial in TRIALS:
            with suppress(InputError), np.errstate(all="ignore"):
                (value,) = events.checked(devices.declared, key, [trial], lambda _: "")
                changed = devices.taken(chosen, **{key: value})
                changed.check_rules()
                equations, has_admittance = kind = _kind(batch := changed.batch(frequency_hz))
                if known.isdisjoint({(equations, True), (equations, has_admittance)}):
                    known.add(kind)
                    yield batch


def _kind(batch: Batch) -> tuple[object, bool]:
    return batch.equations, batch.has_terminal and bool(np.any(batch.keys.admittance_pu))
