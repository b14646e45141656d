"""How the network's channels follow the power drawn at terminals, from the sparse Jacobian."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dynsim.base.arrays import Phasors, Reals
from dynsim.base.errors import InputError, SimulationError, listing
from dynsim.case.case import Case
from dynsim.case.scenario import Scenario, resolve
from dynsim.case.wiring.terminals import Buses
from dynsim.devices import METERS
from dynsim.engine import DeviceGroup, System, linearise
from dynsim.modelling.batch import Probe
from dynsim.network.circuit import EARTH
from dynsim.simulation.simulation import Simulation

COLUMNS_AT_ONCE = 32
# Signals that are in proportion to the magnitude at one of a meter's ports.
_PORT = {"v_pu": 0, "v_volts": 0, "v_neutral_pu": 1, "loading_percent": 1} | {
    f"i{node}_a": 1 for node in ("", 1, 2, 3, 4)
}
_POWER = {"p_kw": 1e-3, "q_kvar": -1e-3j}  # the real part of this times V I*


@dataclass(frozen=True)
class Sensitivities:
    channels: list[str]
    values: Reals  # at the operating point
    per_kw: Reals  # [channel, terminal], for power drawn
    per_kvar: Reals


def sensitivities(
    case: Case, channels: Sequence[str], terminals: Sequence[str], where: str | None = None
) -> Sensitivities:
    """At the case's start. Devices respond as in a steady state; taps and switches stay.

    `channels` may be globs; full names keep their order. A terminal's phases share its power equally.
    """
    case = case.copy()
    case.events, case.stops, case.compliance, case.record = [], [], None, {"channels": list(channels)}
    scenario = resolve(case, channels_from=f"{where or case._origin}, channels")
    found = Sensor(scenario, scenario.recorded, terminals, where or case._origin).measure()
    rank = {name.casefold(): k for k, name in enumerate(channels)}
    order = np.argsort([rank.get(name.casefold(), len(rank)) for name in found.channels], kind="stable")
    names = [found.channels[k] for k in order]
    return Sensitivities(names, found.values[order], found.per_kw[order], found.per_kvar[order])


class Sensor:
    """A simulation that gives the sensitivities of some of its recorded probes, wherever it has got to."""

    def __init__(
        self, scenario: Scenario, probes: Sequence[Probe], terminals: Sequence[str], where: str
    ) -> None:
        buses = Buses(scenario.network)
        try:
            branches = [buses.branches(terminal, 0, "wye") for terminal in terminals]
        except InputError as error:
            raise InputError(f"{where}, terminals: {error}") from None
        self._probes, self._terminals, self._where = probes, terminals, where
        self._ends = np.array([pair for pairs in branches for pair in pairs], int).reshape(-1, 2)
        self._owner = np.repeat(np.arange(len(branches)), [len(pairs) for pairs in branches])

        nodes = np.concatenate([self._ends[self._ends != EARTH], *(m.wiring.node for m in scenario.meters)])
        self.simulation = Simulation(replace(scenario, kept_nodes=nodes.tolist()))
        for probe in probes:
            equations = self.simulation.system.group_of(probe.type, probe.names[0]).equations
            if equations not in (METERS["node"], METERS["element"]) or probe.signal not in _PORT | _POWER:
                raise InputError(
                    f"{where}, channels: {probe.channels[0]} has no sensitivity. Name a node's "
                    f"or an element's {listing([*_PORT, *_POWER], 12)}."
                )

    def measure(self) -> Sensitivities:
        """It discards samples that have not been taken."""
        system = self.simulation.system
        self.simulation.take_samples()
        system.sample()
        self.simulation.take_samples()
        volts = system.solved_volts
        names, values, slopes = zip(
            *(part for probe in self._probes for part in _gradients(system, probe, volts)), strict=True
        )
        amperes = self._amperes_per_kw(volts)
        model = linearise(system)
        scale = sparse.diags_array(model.node_scale)
        drawn = scale @ sparse.hstack([amperes, -1j * amperes])
        seen = scale @ sparse.vstack(slopes).conj().T
        try:
            answer = -_through(model.jacobian, _real_rows(seen, model.order), _real_rows(drawn, model.order))
        except RuntimeError:
            raise SimulationError(
                f"{self._where}: the steady state is not unique, so it has no sensitivities. "
                "An island that no source holds is the usual cause."
            ) from None
        per_kw, per_kvar = np.hsplit(answer, 2)
        return Sensitivities([n for some in names for n in some], np.concatenate(values), per_kw, per_kvar)

    def _amperes_per_kw(self, volts: Phasors) -> sparse.csr_array:
        """[node, terminal]"""
        branch, end = np.nonzero(self._ends != EARTH)
        places = self.simulation.system.solved_places(self._ends[branch, end])
        incidence = sparse.csr_array((1.0 - 2 * end, (places, branch)), (len(volts), len(self._ends)))
        across = incidence.T @ volts
        if len(dead := self._owner[abs(across) < 1e-6]):
            raise InputError(
                f"{self._where}, terminals: there is no voltage across {self._terminals[dead[0]]!r}, "
                "so it can draw no power. Name a live terminal."
            )
        amperes = 1e3 / (np.bincount(self._owner)[self._owner] * across.conj())
        return incidence @ sparse.csr_array((amperes, (np.arange(len(across)), self._owner)))


def _gradients(
    system: System, probe: Probe, volts: Phasors
) -> Iterator[tuple[list[str], Reals, sparse.csr_array]]:
    """Channels, their values, and g such that they change by the real part of g @ the nodes' change."""
    groups: dict[DeviceGroup, list[str]] = {}
    for name in probe.names:
        groups.setdefault(system.group_of(probe.type, name), []).append(name)
    for group, names in groups.items():
        wires = group.wiring
        sense = sparse.csr_array(
            (wires.sense, (2 * wires.instance + wires.port, system.solved_places(wires.node))),
            (2 * group.count, len(volts)),
        )
        ports, own = (sense[::2], sense[1::2]), group.sampled(probe.signal)
        if probe.signal in _POWER:
            part = _POWER[probe.signal] * group.parameter("at_first_terminal")
            slope = sparse.diags_array(part * (ports[1] @ volts).conj()) @ ports[0]
            slope += sparse.diags_array((part * (ports[0] @ volts)).conj()) @ ports[1]
            counted = [list(group.instances_of[name]) for name in names]
        else:
            port = ports[_PORT[probe.signal]]
            phasors = port @ volts
            slope = sparse.diags_array(own / np.where(abs(phasors) > 1e-9, phasors, np.inf)) @ port
            counted = [[max(group.instances_of[name], key=own.__getitem__)] for name in names]
        rows = np.repeat(np.arange(len(names)), [len(some) for some in counted])
        total = sparse.csr_array(
            (np.ones(len(rows)), (rows, np.concatenate(counted))), (len(names), len(own))
        )
        yield [f"{name}.{probe.signal}" for name in names], total @ own, total @ slope


def _real_rows(matrix: sparse.csr_array, states: int) -> sparse.csc_array:
    """From a complex row for each node to the Jacobian's rows."""
    parts = sparse.kron(matrix.real, [[1.0], [0.0]], "csr") + sparse.kron(matrix.imag, [[0.0], [1.0]], "csr")
    return sparse.vstack([sparse.csr_array((states, matrix.shape[1])), parts], "csc")


def _through(matrix: sparse.csc_array, left: sparse.csc_array, right: sparse.csc_array) -> Reals:
    """left.T @ inverse(matrix) @ right, with a solution for each column of the narrower side."""
    if left.shape[1] < right.shape[1]:
        return _through(sparse.csc_array(matrix.T), right, left).T
    factors, starts = splu(matrix), range(0, right.shape[1], COLUMNS_AT_ONCE)
    return np.hstack([left.T @ factors.solve(right[:, k : k + COLUMNS_AT_ONCE].toarray()) for k in starts])
