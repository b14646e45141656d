"""Filling the cache of machine code before it is needed, as for a container or a cluster."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any, get_args

from loky import ProcessPoolExecutor, cpu_count

from dynsim.base.errors import DynsimWarning, InputError
from dynsim.case.case import Case, examples, load_case
from dynsim.case.library import presets, read_preset
from dynsim.case.scenario import resolve
from dynsim.devices import TYPES
from dynsim.engine import System
from dynsim.simulation.stepping.layout import description_of

_RUN = {"duration": 1.0}
_KEYS_OF_LAW: dict[str, dict[str, Any]] = {"schedule": {"charge_windows": ["01:00-05:00"]}}  # it needs them

# The models that only a feeder's file can bring.
_FEEDER = """new circuit.parts basekv=12.47 bus1=a
new line.main bus1=a bus2=b
new load.town bus1=b kv=12.47 kw=500
new storage.battery bus1=b kv=12.47 kwrated=200 kwhrated=800 %stored=50
new storagecontroller.peak element=line.main kwtarget=1500
new pvsystem.roof bus1=b kv=12.47 kva=200 pmpp=150
new xycurve.support npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]
new invcontrol.support mode=voltvar vvc_curve1=support
new relay.power monitoredobj=line.main type=reversepower phaseinst=1000
set voltagebases=[12.47]
calcvoltagebases
"""


def prepare(
    cases: Sequence[Case], workers: int | None = None, progress: Callable[[float, float], None] | None = None
) -> None:
    """Compile what the cases need. Workers that need the same code leave it to one of them."""
    workers = min(workers or cpu_count(), len(cases))
    if workers == 1:
        for done, case in enumerate(cases):
            if progress:
                progress(done, len(cases))
            _compile(case)
        return
    pool = ProcessPoolExecutor(workers)
    try:
        for done, job in enumerate(as_completed([pool.submit(_compile, case) for case in cases]), 1):
            job.result()
            if progress:
                progress(done, len(cases))
    finally:
        pool.shutdown(kill_workers=True)


def _compile(case: Case) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DynsimWarning)  # running the case will give them
        scenario = resolve(case)
        groups = System(description_of(scenario)).groups
    for group in groups:  # for whatever is recorded later
        if group.signal_row:
            group.kernel("observe")
        if group.has_terminal and scenario.run.uses_waves:
            group.kernel("observe_waves")


def built_in_cases(scratch: Path) -> list[Case]:
    """Between them they have every model, preset and law. They need a folder for as long as they are used."""
    (scratch / "parts.dss").write_text(_FEEDER)
    parts = Case(
        network=str(scratch / "parts.dss"),
        run=_RUN | {"protection": True},
        record={"channels": ["b.unbalance_percent", "line.main.i1_inst_a"]},
        sheddings=[{"bus": "b.1", "loads": ["town"]}],
    )
    return [*_examples(), *_devices(), parts]


def _examples() -> Iterator[Case]:
    for name in examples():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DynsimWarning)
                resolve(case := load_case(name))
        except InputError:  # a study, or one with models of its own
            continue
        yield case


def _devices() -> Iterator[Case]:
    for type, model in TYPES.items():
        control = model.model_fields.get("control")
        laws = [
            {"control": law, **_KEYS_OF_LAW.get(law, {})} for law in get_args(control and control.annotation)
        ]
        for preset in presets(type):
            keys = read_preset(preset, type, Path(), preset)
            bus = "b.1.2.3" if keys.get("phases") == 3 or type == "induction_motor" else "b.1"
            source = {"name": "grid", "bus": bus, "kv": keys["kv"], "r_ohm": 1e-4, "x_ohm": 1e-4}
            for law in laws or [{}]:
                yield Case(
                    network={"frequency_hz": keys.get("frequency_hz", 60), "source": [source]},
                    run=_RUN,
                    devices=[{"type": type, "name": "unit", "bus": bus, "preset": preset, **law}],
                )
