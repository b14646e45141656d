"""Power flows in OpenDSS. They serve only to settle taps, capacitor steps and generators."""

import contextlib

from dynsim.base.errors import InputError
from dynsim.network.opendss.components.elements import close_all, open_conductors
from dynsim.network.opendss.components.shapes import flaw
from dynsim.network.opendss.language.engine import Engine

MOST_NODE_STEPS = 2_000_000  # of a script's own time series: about ten seconds' work
_SNAPSHOT, _DIRECT = 0, 7
_CONTROLS_OFF, _CONTROLS_STATIC = -1, 0


def is_power_flow(mode: str) -> bool:
    """The other modes are fault, harmonic, dynamic and random studies; some write files."""
    mode = mode.lower()
    return mode.startswith(("s", "da", "di", "du", "y", "t", "p")) or mode == "d"


def solve_as_scripted(engine: Engine) -> None:
    """A script's own `solve`: where it leaves the taps is part of the circuit."""
    if not engine.has_circuit:
        raise InputError("there is no circuit to solve. A script starts with `New Circuit.<name>`.")
    solution = engine.circuit.Solution
    if solution.Mode not in (_SNAPSHOT, _DIRECT):
        if any(flaw(engine, name) for name in engine.names("loadshape")):
            return  # it would crash; the flaw is reported when the shapes are read
        engine.run("makebuslist")
        if solution.Number * max(engine.circuit.NumNodes, 100) > MOST_NODE_STEPS:
            engine.warn("Long time series are not run, so they move no tap", engine.place)
            return
    held = hold_protection(engine)
    _solved(engine)
    for name in held:
        engine.select(name)
        engine.element.Enabled = True


def hold_protection(engine: Engine) -> list[str]:
    """Disable it, and give its names. A snapshot would blow every fuse that its load picks up."""
    held = []
    for name in (name for kind in ("fuse", "recloser", "relay") for name in engine.each(kind)):
        engine.element.Enabled = False
        held.append(name)
    return held


def open_loads(engine: Engine) -> dict[str, str]:
    """Set the loads with an open terminal to draw nothing. Gives the properties that restore each."""
    opened = {}
    for name in engine.each("load"):
        if not engine.element.IsOpen(1, 0):
            continue
        wholly = open_conductors(engine).all()
        close_all(engine)  # an open load can fill the engine's solution with NaN
        if wholly:
            opened[name] = " ".join(f"{key}={engine.text(key)}" for key in ("kw", "kvar", "status"))
            engine.edit(name, "kw=0 kvar=0 status=fixed")
            engine.warn("Loads with an open terminal start disconnected", engine.title(name))
        else:
            engine.warn("Loads with some conductors open are taken as closed", engine.title(name))
    return opened


def settle(engine: Engine) -> bool:
    """Leave the circuit in a snapshot with its controls at rest. Tells whether the script has them on."""
    solution = engine.circuit.Solution
    controls_on = solution.ControlMode != _CONTROLS_OFF
    if solution.Mode != _SNAPSHOT:
        _to_snapshot(engine)
    _make_solvable(engine)
    solution.ControlMode = _CONTROLS_STATIC if controls_on else _CONTROLS_OFF
    solution.MaxIterations = max(solution.MaxIterations, 300)
    solution.MaxControlIterations = max(solution.MaxControlIterations, 100)
    solution.Tolerance = min(solution.Tolerance, 1e-4)
    if not _solved(engine):
        engine.matrix.SolutionInitialized = False  # do not start again from the wreck
        if not _solved(engine):
            cause = "the controls hunt" if solution.ControlIterations > 99 else "it finds no solution"
            engine.warn(f"OpenDSS cannot settle the circuit ({cause}); taps and steps are where it stopped")
    solution.ControlMode = _CONTROLS_OFF
    return controls_on


def refine(engine: Engine) -> bool:
    """Solve closely enough to read powers off. Tells whether that worked."""
    for tolerance in (1e-10, 1e-8, 1e-6, 1e-4):
        engine.circuit.Solution.Tolerance = tolerance
        if _solved(engine):
            return True
    return False


def _make_solvable(engine: Engine) -> None:
    for _ in engine.each("energymeter"):  # one on a disabled line crashes the engine
        engine.element.Enabled = False
    for name in engine.each("generator"):
        if engine.number("model") == 6:  # user-written, and not loaded
            engine.edit(name, "model=1")


def _to_snapshot(engine: Engine) -> None:
    """A change of mode resets the controls, and with them the switches they have moved."""
    controls = [name for kind in ("capcontrol", "swtcontrol") for name in engine.each(kind)]
    for enabled in (False, True):
        for name in controls:
            engine.select(name)
            engine.element.Enabled = enabled
        if not enabled:
            engine.run("set mode=snapshot")


def _solved(engine: Engine) -> bool:
    with contextlib.suppress(InputError):
        engine.run("solve")
        return engine.circuit.Solution.Converged
    engine.run("get mode")  # after hunting the engine refuses all work until it is given another command
    return False
