"""Keeping a run's state beside its result, and restoring it. See docs/how-to/long_runs.md for the format."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dynsim.base.errors import InputError, SimulationError, advice, warn
from dynsim.base.files.text import with_home
from dynsim.base.version import __version__
from dynsim.engine import VECTOR
from dynsim.results.storage import disk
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
    """Each group with states, with the names and instances of the devices that it holds now."""
    system = simulation.system
    for group in (group for group in system.groups if group.state_row):
        names = [name for name in group.instances_of if system.group_of(group.type, name) is group]
        yield group, names, group.indices_of(names)


def save(simulation: Simulation, identity: Identity, path: Path, written: Written) -> None:
    """Raises `CannotKeep`, before anything is written, if a controller's state cannot be kept."""
    controllers = json.dumps(simulation.controllers.state())
    draft = path.with_name(f".{path.name}.new")
    # Built in memory, because HDF5 cannot close a file after a failed write.
    with h5py.File(draft, "w", driver="core", backing_store=False) as file:
        file.attrs.update(format_version=FORMAT_VERSION, dynsim_version=__version__, **vars(written))
        file.attrs.update(identity.hashes, vector=VECTOR)
        file["notes"] = json.dumps(
            {name: part.notes for name, part in simulation.noting.items()}, default=float
        )
        file["controllers"] = controllers
        file["keys"] = json.dumps(list(simulation.keys.unplanned()))
        for number, (group, names, instances) in enumerate(_devices(simulation)):
            stored = file.create_group(f"devices/{number}")
            stored.attrs["type"] = group.type
            stored.create_dataset("name", data=names, dtype=h5py.string_dtype())
            stored.update({f"states/{state}": group.state(state)[instances] for state in group.state_row})
        for number, arrays in enumerate(simulation.arrays):
            file.create_group(f"observers/{number}").update(arrays)
        file.create_group("workspace").update(simulation.system.snapshot())
        file.flush()
        image = file.id.get_file_image()
    try:
        draft.write_bytes(image)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise SimulationError(f"{path}: cannot write the checkpoint: {disk.cause(error)}.") from None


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
        for names, values in json.loads(file["keys"][()]) if "keys" in file else ():
            given = {key: np.array(each) for key, each in values.items()}
            simulation.make(simulation.keys.changes(names, given, str(path)), list(given))
        _load_states(simulation, file)
        for number, arrays in enumerate(simulation.arrays):
            for name, values in file[f"observers/{number}"].items():
                arrays[name][...] = values[()]

        saved = {name: values[()] for name, values in file["workspace"].items()}
        same_layout = file.attrs.get("vector") == VECTOR and simulation.system.fits(saved)
        exactly = identity.has_engine_of(file.attrs) and same_layout
        if not exactly:
            warn(
                f"{path}: another version or kind of processor made it, "
                "so the run goes on within its tolerance, not exactly."
            )
        simulation.restore(saved, exactly)
        if simulation.scenario.controllers:
            simulation.controllers.restore(json.loads(file["controllers"][()]))
        return Written(int(file.attrs["samples"]), int(file.attrs["events"]))


def _load_states(simulation: Simulation, file: h5py.File) -> None:
    system = simulation.system
    for stored in file.get("devices", {}).values():
        type, names = stored.attrs["type"], stored["name"].asstr()[()].tolist()
        homes = np.array([system.group_of(type, name) for name in names], object)
        counts = [len(group.instances_of[name]) for group, name in zip(homes, names, strict=True)]
        for group in dict.fromkeys(homes):
            instances = group.indices_of(
                [name for name, home in zip(names, homes, strict=True) if home is group]
            )
            for state in set(stored["states"]) & set(group.state_row):
                values = stored["states"][state][()][np.repeat(homes == group, counts)]
                group.set_state(state, instances, values)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with disk.open_hdf5(path, "r") as file:
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path}: a newer dynsim ({file.attrs['dynsim_version']}) made it. Upgrade to resume."
                )
            yield file
    except (OSError, KeyError) as error:
        if advice(error):
            raise InputError(f"{path}: cannot be read: {disk.cause(error)}.") from None
        raise InputError(f"{path}: the checkpoint is damaged ({error}). Run without --resume.") from None
