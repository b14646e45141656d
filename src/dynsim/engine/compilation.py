"""The machine code that a system needs before it can start."""

from collections.abc import Sequence

from dynsim.engine.codegen.waiting import build_all
from dynsim.engine.groups.device_group import DeviceGroup
from dynsim.engine.groups.kernels import WAVE_ROWS
from dynsim.engine.solver.loop import loop
from dynsim.engine.waves.compiled.loop import wave_loop
from dynsim.modelling.batch import Probe
from dynsim.modelling.equations import unchanged


def compile_system(
    groups: Sequence[DeviceGroup], sharing: Sequence[DeviceGroup], recorded: Sequence[Probe], has_waves: bool
) -> None:
    """The loops are compiled beside the models, where there is a core for it."""

    def models() -> None:
        for group in groups:
            group.compile(*_stepping_kernels(group))
            if group in sharing:
                group.compile("step_alone")
            if _is_observed(group, recorded):
                group.kernel("observe")

    build_all(models, (loop, wave_loop) if has_waves else (loop,))


def _stepping_kernels(group: DeviceGroup) -> list[str]:
    equations = group.equations
    needed = {
        "predict": equations.states,
        "correct": equations.continuous,
        "respond": equations.current,
        "steady": equations.steady is not unchanged,
        "switch": equations.discrete,
    }
    return [name for name, wanted in needed.items() if wanted]


def _is_observed(group: DeviceGroup, recorded: Sequence[Probe]) -> bool:
    """The probes ask for whatever this misses, once the loop is there."""
    signals = group.signal_row.keys() - WAVE_ROWS
    return any(
        probe.type == group.type and probe.signal in signals and probe.names[0] in group.instances_of
        for probe in recorded
        if len(probe.names)
    )
