"""A case's run with its inverters left free, following a plan, or tripping."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynsim.base.arrays import Flags, Reals
from dynsim.base.errors import InputError, suggestion
from dynsim.base.times import HOUR_S
from dynsim.case.case import Case
from dynsim.case.names import matcher
from dynsim.case.scenario import Scenario, resolve
from dynsim.case.wiring.device_set import DeviceSet
from dynsim.network.circuit import EARTH, Network
from dynsim.network.terminals import PHASE_NODES
from dynsim.simulation.in_memory import run_in_memory
from dynsim.studies.sensitivity.jacobian import Sensitivities, Sensor

TYPE = "pv_inverter"
TRIPPING_STEP_S = 20.0  # short beside the minutes that an inverter takes to come back
_SIGNALS = ("p_kw", "q_kvar", "p_ref_kw", "q_ref_kvar")


@dataclass(frozen=True)
class Inverter:
    name: str
    terminal: str
    voltages: list[str]  # the channels of its own phases
    enter_low_pu: float


@dataclass(frozen=True)
class Plan:
    """[step, inverter]"""

    delivered_kw: Reals
    drawn_kvar: Reals


@dataclass(frozen=True)
class Replay:
    time_s: Reals
    asked: Plan  # what the inverters' controls called for
    done: Plan  # at their terminals
    v_pu: Reals  # [step, channel]
    slopes: dict[int, Sensitivities]  # at some steps
    trips: int = 0

    @property
    def delivered_kwh(self) -> Reals:
        kw = self.done.delivered_kw
        return np.diff(self.time_s) @ (kw[1:] + kw[:-1]) / (2 * HOUR_S)


class Day:
    def __init__(self, case: Case, inverters: list[str], channels: list[str], where: str) -> None:
        self._case, self.where = case.copy(), where
        self._case.stops, self._case.compliance, self._case.record = [], None, {"channels": channels}
        self._case.run["mode"] = "quasi_static"
        scenario = resolve(self._case, channels_from=f"{where}, channels")
        self.inverters = _chosen(scenario, inverters, where)
        self.names = [one.name for one in self.inverters]
        for probe in scenario.recorded:
            if probe.type != "node" or not probe.signal.endswith("_pu"):
                raise InputError(
                    f"{where}, channels: {probe.channels[0]} is not a node's voltage. "
                    "Name <bus>.<node>.v_pu or <bus>.<node>.v_neutral_pu."
                )
        run, self.start_s = scenario.run, scenario.run.start
        if not run.duration:
            raise InputError(f"{where}: the case lasts no time. Give its [run] a duration, such as '24 h'.")
        self._step_s = run.slow_step
        self.time_s = np.r_[np.arange(0, run.duration - 1e-6, run.slow_step), run.duration]

        own = [channel for one in self.inverters for channel in one.voltages]
        signals = [f"{name}.{signal}" for signal in _SIGNALS for name in self.names]
        self._case.record = {"channels": [*own, *channels, *signals], "every": run.slow_step}
        self._case.edits.append({"target": self.names, "values": {"trips": False, "volt_watt": False}})
        sensor, self.channels = self._sensor(self._case)
        system = sensor.simulation.system
        groups = [(system.group_of(TYPE, name), name) for name in self.names]
        self.rating_kva = np.array(
            [g.parameter("rating_kva")[g.instances_of[name].start] for g, name in groups]
        )

    def replay(self, plan: Plan | None, v_max_pu: float, unsettled: Flags | None = None) -> Replay:
        """With sensitivities at the `unsettled` steps, and wherever a voltage is over the limit."""
        sensor, _ = self._sensor(self._case if plan is None else self._following(plan))
        simulation, rows, slopes = sensor.simulation, [], {}
        names = [channel for probe in simulation.scenario.recorded for channel in probe.channels]
        voltages = [names.index(channel) for channel in self.channels]
        for step, time_s in enumerate(self.time_s):
            for _ in simulation.run_until(time_s):
                _, blocks = simulation.take_samples()
            rows.append(np.concatenate([block[-1] for block in blocks]))
            if (unsettled is not None and unsettled[step]) or rows[-1][voltages].max() > v_max_pu:
                slopes[step] = sensor.measure()
        return replace(
            self._gathered(self.time_s, dict(zip(names, np.array(rows).T, strict=True))), slopes=slopes
        )

    def tripping(self, v_max_pu: float, delay_s: float) -> tuple[Replay, Replay]:
        """The run in which inverters trip over the limit, and the free run at the same short step."""
        free = self._case.copy()
        free.run["slow_step"] = free.record["every"] = min(TRIPPING_STEP_S, self._step_s)
        protected = free.copy()
        for one in self.inverters:
            values = {
                "trips": True,
                "cessation": False,
                "over_voltage_trips": [[v_max_pu, delay_s]],
                "under_voltage_trips": [],
                "enter_v_pu": [min(one.enter_low_pu, 0.95 * v_max_pu), v_max_pu],
            }
            protected.edits.append({"target": one.name, "values": values})
        with_trips, without = run_in_memory(protected), run_in_memory(free)
        trips = sum(with_trips.summary["trips_by_device"].get(name, 0) for name in self.names)
        return (
            replace(self._gathered(with_trips.time, with_trips.channels), trips=trips),
            self._gathered(without.time, without.channels),
        )

    def _sensor(self, case: Case) -> tuple[Sensor, list[str]]:
        scenario = resolve(case)
        probes = [probe for probe in scenario.recorded if probe.type == "node"]
        sensor = Sensor(scenario, probes, [one.terminal for one in self.inverters], self.where)
        return sensor, [channel for probe in probes for channel in probe.channels]

    def _following(self, plan: Plan) -> Case:
        case, times = self._case.copy(), self.time_s.tolist()
        for name, kva, kw, kvar in zip(
            self.names, self.rating_kva, plan.delivered_kw.T, plan.drawn_kvar.T, strict=True
        ):
            values: dict[str, Any] = {"control": "fixed_q", "q_kvar": 1.0, "p_limit_pu": 1.0}
            values["p_limit_profile"] = {"times": times, "values": (kw / kva).tolist()}
            values["q_profile"] = {"times": times, "values": kvar.tolist()}
            case.edits.append({"target": name, "values": values})
        return case

    def _gathered(self, time_s: Reals, channels: dict[str, Reals]) -> Replay:
        p, q, p_ref, q_ref = (np.array([channels[f"{n}.{s}"] for n in self.names]).T for s in _SIGNALS)
        v_pu = np.array([channels[channel] for channel in self.channels]).T
        return Replay(time_s, Plan(-p_ref, q_ref), Plan(-p, q), v_pu, {})


def _chosen(scenario: Scenario, patterns: list[str], where: str) -> list[Inverter]:
    sets = [some for some in scenario.devices if some.type == TYPE]
    known = {name: (some, row) for some in sets for row, name in enumerate(some.names)}
    if not known:
        raise InputError(
            f'{where}: the case has no inverter to curtail. Add devices of type = "{TYPE}"; '
            'a [[fleet]] with replaces = "pvsystem.*" makes them of a feeder\'s PV systems.'
        )
    names: dict[str, None] = {}
    for pattern in patterns:
        if not (found := list(filter(matcher(pattern).match, known))):
            raise InputError(f"{where}, inverters: none is named {pattern!r}. {suggestion(pattern, known)}")
        names |= dict.fromkeys(found)
    return [_inverter(scenario.network, *known[name]) for name in names]


def _inverter(network: Network, some: DeviceSet, row: int) -> Inverter:
    some.require(
        some.values["control"] == "power_factor",
        'the study sets its Q, starting from a fixed power factor. Give it control = "power_factor", '
        "or leave it out of the study's inverters",
    )
    ends = some.branches[row]
    nodes = [node for node in dict.fromkeys([*ends[:, 0].tolist(), int(ends[-1, 1])]) if node != EARTH]
    terminal = ".".join([network.buses[network.node_bus[nodes[0]]], *map(str, network.node_number[nodes])])
    phases = [node for node in nodes if network.node_number[node] in PHASE_NODES]
    voltages = [f"{network.node_name(node)}.v_neutral_pu" for node in phases]
    return Inverter(some.names[row], terminal, voltages, some.values["enter_v_pu"][0])
