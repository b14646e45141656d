"""The steady state of a network, or of a case at its start."""

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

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
    """A solved power flow. Its tables are dictionaries of columns, which `pandas.DataFrame` accepts."""

    nodes: Table  # node, v_volts, angle_deg, v_pu, v_neutral_pu
    buses: Table  # of three phases: bus, unbalance_percent
    branches: Table  # element, p_kw, q_kvar, i_a, loading_percent, loss_kw, loss_kvar
    devices: Table  # device, p_kw, q_kvar
    taps: dict[str, float]
    capacitor_steps: dict[str, float]
    supplied_kva: complex
    losses_kva: complex  # in lines, transformers and all else but sources and capacitors
    _network: Network = field(repr=False)

    def export(self, path: str | os.PathLike[str], table: str = "nodes") -> None:
        """Write `nodes`, `buses`, `branches` or `devices` as CSV."""
        write_columns(Path(path), getattr(self, table))

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """The voltage profile: each phase's voltage against the distance from the source."""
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
    """Solve a network (a library name, a TOML file, an OpenDSS script or a pandapower net) or a case.

    With `controls=False` taps and capacitor steps stay where the network's file leaves them.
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
