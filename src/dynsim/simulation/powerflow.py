"""The steady state of a network, or of a case at its start."""

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsim.base.errors import InputError, suggestion
from dynsim.base.files.text import read_toml, with_home
from dynsim.base.notebook.tables import as_html
from dynsim.case.case import Case, examples, load_case
from dynsim.case.scenario import resolve
from dynsim.network.circuit import Network
from dynsim.results.export.files import write_columns
from dynsim.simulation.simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = dict[str, Any]  # a list or an array for each column
_NODE_SIGNALS = ("v_volts", "angle_deg", "v_pu", "v_neutral_pu")
_BRANCH_SIGNALS = ("p_kw", "q_kvar", "i_a", "loading_percent", "loss_kw", "loss_kvar")
Subject = Case | str | os.PathLike[str] | Mapping[str, Any]
_SHUNTS = ("source", "capacitor", "fault")


@dataclass(frozen=True)
class PowerFlow:
    """A solved power flow. Its tables are dictionaries of columns, which `pandas.DataFrame` accepts.

    Attributes:
        nodes: The voltage of each `node`. `v_volts`, `angle_deg` and `v_pu` are measured to earth, and
            `v_neutral_pu` to the neutral.
        buses: The `unbalance_percent` of each three-phase `bus`.
        branches: For each `element`, the flows `p_kw`, `q_kvar` and `i_a` into its first terminal, and its
            `loading_percent`, `loss_kw` and `loss_kvar`.
        devices: The `p_kw` and `q_kvar` that each `device` draws, including the network's loads.
        taps: The tap position of each regulator.
        capacitor_steps: The number of steps that each capacitor control has switched in.
        supplied_kva: The power that the sources deliver, as kW + j kvar.
        losses_kva: The losses in all elements except sources, capacitors and faults, as kW + j kvar.
    """

    nodes: Table
    buses: Table
    branches: Table
    devices: Table
    taps: dict[str, float]
    capacitor_steps: dict[str, float]
    supplied_kva: complex
    losses_kva: complex
    _network: Network = field(repr=False)

    def export(self, path: str | os.PathLike[str], table: str = "nodes") -> None:
        """Write one table to a CSV file. `table` is `nodes`, `buses`, `branches` or `devices`."""
        if table not in (tables := ("nodes", "buses", "branches", "devices")):
            raise InputError(f"There is no table {table!r}. {suggestion(table, tables)}")
        write_columns(Path(path), getattr(self, table))

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the voltage profile, which is each phase's voltage against the distance from the source.

        The figure is returned. It is also saved if `out` names a PNG, SVG or PDF file.
        """
        from dynsim.simulation.voltage_profile import draw_profile

        return draw_profile(self._network, self.nodes["v_neutral_pu"], Path(out) if out else None)

    def _repr_html_(self) -> str:
        powers = {"Supplied": self.supplied_kva, "Losses": self.losses_kva}
        lines = [f"{what}: {kva.real:,.2f} kW, {kva.imag:,.2f} kvar" for what, kva in powers.items()]
        return as_html("Power flow", lines, self.nodes)


def as_case(subject: Subject) -> Case:
    """A case, or a network as a case with nothing in it."""
    if isinstance(subject, Case):
        return subject.copy()
    if isinstance(subject, Mapping):
        return Case(network=subject, run={"duration": 0})
    path = with_home(subject)
    is_case = path.suffix.lower() == ".toml" and "network" in read_toml(path)
    if is_case or path.is_dir() or (str(subject) in examples() and not path.exists()):
        return load_case(subject)
    return Case(network=subject, run={"duration": 0})


def powerflow(subject: Subject, *, controls: bool | None = None) -> PowerFlow:
    """Solve the unbalanced power flow of a network, or of a case at its start time.

    Args:
        subject: A case as for `run`, or a network. A network is a library name, a pandapower net, or the path
            of a TOML file, an OpenDSS script or a pandapower file.
        controls: Whether regulators and capacitor controls act. With `False`, they keep their initial
            positions. By default, the case or the network decides.

    Raises:
        InputError: The case or the network is invalid.
        SimulationError: No solution was found.
    """
    case = as_case(subject)
    case.events, case.stops, case.record = [], [], {"channels": []}
    if controls is not None:
        case.run["controls"] = controls
    signals = (*_NODE_SIGNALS, *_BRANCH_SIGNALS, "unbalance_percent", "tap", "steps")
    simulation = Simulation(resolve(case, also=signals))
    simulation.system.sample()
    network = simulation.scenario.network
    values: dict[str, dict[str, dict[str, float]]] = defaultdict(dict)
    for probe, block in zip(simulation.scenario.recorded, simulation.take_samples()[1], strict=True):
        values[probe.type][probe.signal] = dict(zip(probe.names, block[0].tolist(), strict=True))

    def table(heading: str, types: list[str], signals: tuple[str, ...]) -> Table:
        rows = [(values[type], name) for type in types for name in values[type].get(signals[0], ())]
        columns = {s: np.array([own.get(s, {}).get(name, np.nan) for own, name in rows]) for s in signals}
        return {heading: [name for _, name in rows], **columns}

    def total(types: list[str], p: str, q: str) -> complex:
        return complex(*(sum(sum(values[type].get(s, {}).values()) for type in types) for s in (p, q)))

    kinds = list(dict.fromkeys(element.kind for element in network.elements))
    devices = list(
        dict.fromkeys(some.type for some in (*simulation.scenario.devices, *simulation.scenario.customers))
    )
    return PowerFlow(
        nodes=table("node", ["node"], _NODE_SIGNALS),
        buses=table("bus", ["bus"], ("unbalance_percent",)),
        branches=table("element", kinds, _BRANCH_SIGNALS),
        devices=table("device", devices, ("p_kw", "q_kvar")),
        taps=values["regulator"].get("tap", {}),
        capacitor_steps=values["capcontrol"].get("steps", {}),
        supplied_kva=-total(["source"], "p_kw", "q_kvar"),
        losses_kva=total([kind for kind in kinds if kind not in _SHUNTS], "loss_kw", "loss_kvar"),
        _network=network,
    )
