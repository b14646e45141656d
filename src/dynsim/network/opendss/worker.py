"""The process that holds the OpenDSS engine. It runs in a scratch folder, and leaves its answer there.

Errors raised in this process name no place: the engine knows which line is being read.
"""

import ctypes
import sys
from pathlib import Path

from dss import DSSException

from dynsim.base.errors import InputError
from dynsim.network.circuit import Network
from dynsim.network.opendss.components.buses import (
    Nodes,
    fed_buses,
    mend_bases,
    mend_unlikely_bases,
    solved_volts,
)
from dynsim.network.opendss.components.capacitors import read_capacitor_controls
from dynsim.network.opendss.components.elements import make_closable, read_elements, read_sources
from dynsim.network.opendss.components.generation import read_generation
from dynsim.network.opendss.components.loads import read_loads
from dynsim.network.opendss.components.properties import warn_of_missing
from dynsim.network.opendss.components.protection import read_curves, read_protection
from dynsim.network.opendss.components.regulators import read_regulators
from dynsim.network.opendss.components.shapes import ShapeLibrary
from dynsim.network.opendss.components.solving import hold_protection, open_loads, settle
from dynsim.network.opendss.components.storage import read_storage_controls
from dynsim.network.opendss.language.engine import Engine, complaint
from dynsim.network.opendss.language.files import Files
from dynsim.network.opendss.packing import pack
from dynsim.network.opendss.reading import ANSWER, PLACE, REFUSAL
from dynsim.network.opendss.script import Script

_NO_ERROR_DIALOGS = 0x1 | 0x2  # SEM_FAILCRITICALERRORS and SEM_NOGPFAULTERRORBOX
_NOT_MODELLED = {
    "Switch controls never operate; their switches stay as OpenDSS leaves them": "swtcontrol",
    "These controls are not modelled; what they control stays as OpenDSS settles it": (
        "expcontrol gendispatcher espvlcontrol upfccontrol"
    ),
}


def main(master: Path, scratch: Path) -> None:
    with (scratch / PLACE).open("wb", buffering=0) as trail:
        engine, files = Engine(master, scratch, trail), Files(master, scratch)
        try:
            Script(engine, files).run(files.file(str(master)))
            engine.at(str(master))
            answer = pack({"network": _network(engine), "lookups": files.lookups})
        except InputError as error:
            cause = str(error)
        except DSSException as error:
            cause = complaint(error)
        except OSError as error:
            cause = f"{error.filename} cannot be read: {error.strerror}."
        else:
            draft = scratch / "draft"
            draft.write_bytes(answer)
            draft.replace(scratch / ANSWER)
            return
    place = engine.place_of(cause)
    refusal = f"{place}: {files.with_own_names(cause).removeprefix(f'{place}: ')}"
    (scratch / REFUSAL).write_text(refusal, "utf-8", "replace")


def _network(engine: Engine) -> Network:
    if not engine.has_circuit:
        raise InputError("the script leaves no circuit. Is it the feeder's master script?")
    opened = open_loads(engine)
    protection = hold_protection(engine)
    controls_on = settle(engine)
    engine.rebuild()
    solved = solved_volts(engine)  # with no matrix built, this would crash the engine
    nodes, library = Nodes(engine), ShapeLibrary(engine)
    network = nodes.empty_network()
    network.controls_on = controls_on
    elements = read_elements(engine, nodes)
    network.sources = read_sources(engine, elements, library)
    generation = read_generation(engine, library, controls_on)
    network.storage_controls = read_storage_controls(engine, elements, generation) if controls_on else []
    warn_of_missing(engine)
    # Each of the rest alters the engine's circuit to learn about it.
    network.customers = read_loads(engine, library, opened) + generation
    network.regulators = read_regulators(engine, nodes, elements)
    network.capacitor_controls = read_capacitor_controls(engine, elements)
    make_closable(engine, nodes, elements, network)
    network.elements = list(elements.values())
    network.curves = read_curves(engine)
    network.protection = read_protection(engine, protection, elements, network.curves)

    fed = fed_buses(network)
    mend_bases(engine, nodes, network, fed)
    mend_unlikely_bases(engine, nodes, network, solved)
    for customer in network.customers:
        if not fed[nodes.bus(customer.keys["bus"])]:
            engine.warn("No path joins these to a source", customer.keys["name"])
    library.warn_of_unused_flaws()
    for message, kinds in _NOT_MODELLED.items():
        for name in (name for kind in kinds.split() for name in engine.each(kind)):
            engine.warn(message, engine.title(name))
    if engine.circuit.Settings.CktModel != 0:
        engine.warn("The circuit is a positive-sequence model: its powers are those of one phase")
    network.warnings = engine.warnings()
    return network


if __name__ == "__main__":
    if sys.platform == "win32":  # a crash must end the process, and not wait for a click in a dialog
        ctypes.windll.kernel32.SetErrorMode(_NO_ERROR_DIALOGS)
    main(Path(sys.argv[1]), Path.cwd())
