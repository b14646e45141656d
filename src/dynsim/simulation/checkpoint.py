"""Keeping a run's state beside its result, and taking it up again. See docs/long_runs.md for the format."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dynsim.base.errors import InputError, SimulationError, warn
from dynsim.base.text import with_home
from dynsim.base.version import __version__
from dynsim.engine.snapshot import restore, snapshot
from dynsim.engine.workspace import VECTOR
from dynsim.simulation.identity import Identity
from dynsim.simulation.simulation import Simulation

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Written:
    """How much of the result file belongs to a checkpoint."""

    samples: int = 0
    events: int = 0


def checkpoint_path(result: Path) -> Path:
    return with_home(result).with_name(f"{result.name}.checkpoint")


def _devices(simulation: Simulation) -> Iterator[tuple[Any, list[str], np.ndarray]]:
    """Each group with states, with the names and units of the devices that it holds now."""
    plant = simulation.plant
    for units in (units for units in plant.groups if units.state_row):
        names = [name for name in units.seat if plant.group_of(units.type, name) is units]
        yield units, names, units.units_of(names)


def save(simulation: Simulation, identity: Identity, path: Path, written: Written) -> None:
    draft = path.with_name(f".{path.name}.new")
    # Built in memory, because HDF5 cannot close a file after a failed write.
    with h5py.File(draft, "w", driver="core", backing_store=False) as file:
        file.attrs.update(format_version=FORMAT_VERSION, dynsim_version=__version__, **vars(written))
        file.attrs.update(identity.hashes, vector=VECTOR)
        file["notes"] = json.dumps(
            {name: part.notes for name, part in simulation.noting.items()}, default=float
        )
        for number, (units, names, seats) in enumerate(_devices(simulation)):
            group = file.create_group(f"devices/{number}")
            group.attrs["type"] = units.type
            group.create_dataset("name", data=names, dtype=h5py.string_dtype())
            group.update({f"states/{state}": units.state(state)[seats] for state in units.state_row})
        for number, observer in enumerate(simulation.observers):
            file.create_group(f"observers/{number}").update(observer.state)
        file.create_group("workspace").update(snapshot(simulation.plant.w))
        file.flush()
        image = file.id.get_file_image()
    try:
        draft.write_bytes(image)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise SimulationError(f"{path}: cannot write the checkpoint: {error.strerror}.") from None


def load(simulation: Simulation, identity: Identity, path: Path) -> Written:
    """Bring a simulation that has just been built to where the checkpoint was made."""
    with _opened(path) as file:
        if not identity.matches(file.attrs):
            raise InputError(
                f"{path}: it was made for another case, or other files or settings. Run without --resume."
            )
        for name, notes in json.loads(file["notes"][()]).items():
            simulation.noting[name].notes.update(notes)
        simulation.repeat_changes()
        _load_states(simulation, file)
        for number, observer in enumerate(simulation.observers):
            for name, values in file[f"observers/{number}"].items():
                observer.state[name][...] = values[()]

        saved = {name: values[()] for name, values in file["workspace"].items()}
        w = simulation.plant.w
        restore(w, saved, numbers_only=True)
        same_layout = file.attrs.get("vector") == VECTOR and saved["memory"].shape == w.memory.shape
        if identity.has_engine_of(file.attrs) and same_layout:
            w.memory[:] = saved["memory"]
            simulation.take_up(solve=False)
            restore(w, saved)
        else:
            warn(
                f"{path}: another version or kind of processor made it, "
                "so the run goes on within its tolerance, not exactly."
            )
            w.stop_since_s[:] = saved["stop_since_s"]
            simulation.take_up(solve=True)
        return Written(int(file.attrs["samples"]), int(file.attrs["events"]))


def _load_states(simulation: Simulation, file: h5py.File) -> None:
    plant = simulation.plant
    for group in file.get("devices", {}).values():
        type, names = group.attrs["type"], group["name"].asstr()[()].tolist()
        homes = np.array([plant.group_of(type, name) for name in names], object)
        counts = [len(units.seat[name]) for units, name in zip(homes, names, strict=True)]
        for units in dict.fromkeys(homes):
            seats = units.units_of([name for name, home in zip(names, homes, strict=True) if home is units])
            for state in set(group["states"]) & set(units.state_row):
                values = group["states"][state][()][np.repeat(homes == units, counts)]
                plant.w.memory[units.state_places(state)[seats]] = values


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r") as file:
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path}: a newer dynsim ({file.attrs['dynsim_version']}) made it. Upgrade to resume."
                )
            yield file
    except (OSError, KeyError) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}). Run without --resume.") from None
