"""What `run` and `check` tell the user."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from dynsim.analysis.summaries import compliance_summary, device_summary, island_summary, sessions_summary
from dynsim.base.errors import listing
from dynsim.base.times import spoken
from dynsim.results import Results
from dynsim.simulation.simulation import Simulation
from dynsim.simulation.terminals import terminal_voltages

MOST_EVENTS_LISTED = 12
MOST_DEVICES_DERIVED = 10  # of each fleet


def run_summary(results: Results) -> Iterator[str]:
    summary = results.summary
    when = results._calendar.text
    ending = f"Stopped at {when(summary['simulated_s'])}: {results.message}"
    yield ending if results.status == "stopped" else f"Simulated {spoken(summary['simulated_s'])}"
    for end in ("lowest", "highest"):
        if at := summary.get(f"{end}_voltage"):
            yield f"{end.title()} voltage: {at['v_pu']:.4f} pu at {at['node']}, t = {when(at['time_s'])}"
    yield from (f"{heading}: {text}" for heading, text in device_summary(summary, when))
    if operations := summary["control_operations"]:
        hunting = f"; hunting: {listing(summary['hunting'])}" if summary["hunting"] else ""
        yield f"Tap and capacitor operations: {sum(operations.values()):,}{hunting}"
    if windows := summary.get("windows"):
        spans = listing((f"{a:.6g} to {b:.6g} s" for a, b in windows), 3)
        yield f"Dynamic windows: {len(windows):,} ({spans})"
    if sessions := summary.get("sessions"):
        yield from sessions_summary(sessions, when)
    if ups := summary.get("ups"):
        yield from island_summary(ups)
    if figures := summary.get("compliance"):
        yield from compliance_summary(figures, brief=True, when=when)
    cut = f", {summary['cut_steps']:,} of them cut short" if summary["cut_steps"] else ""
    yield (
        f"Wall time: {summary['set_up_wall_s']:.2f} s to set up, "
        f"{summary['stepping_wall_s']:.2f} s for {summary['steps']:,} steps{cut}"
    )
    yield f"Result: {results.path} ({len(results.time):,} samples of {len(results.channels):,} channels)"


def case_summary(simulation: Simulation) -> Iterator[str]:
    scenario = simulation.scenario
    network, run = scenario.network, scenario.run
    yield f"Network: {network.origin}"
    yield f"  {len(network.buses):,} buses, {len(network.node_bus):,} nodes, {network.frequency_hz:g} Hz"
    kinds = Counter(element.kind for element in network.elements)
    kinds.update(name.partition(".")[0] for some in scenario.customers for name in some.names)
    kinds += Counter(regulator=len(network.regulators), capcontrol=len(network.capacitor_controls))
    kinds.update(one.name.partition(".")[0] for one in network.protection)
    yield f"  {_counted(kinds)}"
    yield from (f"  {note}" for note in network.notes)
    if scenario.shapes:
        yield f"  following its {scenario.shapes} shapes"
    types = Counter(
        " ".join(filter(None, (some.type, some.values.get("control") and f"({some.values['control']})")))
        for some in scenario.devices
        for _ in some.names
    )
    yield f"Devices: {_counted(types) or 'none'}"
    for some in scenario.devices:
        for row, name in enumerate(some.names[:MOST_DEVICES_DERIVED]):
            lines = list(some.taken([row]).keys.derivations())
            yield from (f"  {name}: {line}" for line in lines)
            if lines and row + 1 == MOST_DEVICES_DERIVED < len(some.names):
                yield f"  and likewise {len(some.names) - MOST_DEVICES_DERIVED:,} more"
    yield from (f"  {log.note}" for log in scenario.session_logs)
    if scenario.controllers:
        yield f"Controllers: {len(scenario.controllers):,}"
    for one in scenario.controllers[:MOST_EVENTS_LISTED]:
        times = f"every {spoken(one.keys.period)}, with a delay of {spoken(one.keys.delay)}"
        yield f"  {one.name}: sets {', '.join(one.keys.outputs.values())} {times}"
    steps = " or ".join(map(spoken, run.steps_s))
    calendar = run.calendar
    dates = f", from {calendar.text(0)} to {calendar.text(run.duration)}" if calendar.day else ""
    yield f"Run: {spoken(run.duration)}{dates}, {run.mode}, in steps of {steps}"
    yield f"Events: {len(scenario.actions) or 'none'}"
    for action in scenario.actions[:MOST_EVENTS_LISTED]:
        yield f"  {(calendar.text if calendar.day else spoken)(action.at_s)}: {action.target}: {action.what}"
    channels = sum(len(probe.names) for probe in scenario.recorded)
    size_mb = 8e-6 * (channels + 1) * (run.duration / scenario.every_s + 1)
    yield f"Record: {channels:,} channels every {spoken(scenario.every_s)}, about {size_mb:,.1f} MB"
    nodes, v_pu = terminal_voltages(simulation.system, scenario)
    if (v_pu > 0).any():
        ends = np.where(v_pu > 0, v_pu, np.inf).argmin(), v_pu.argmax()
        low, high = (f"{v_pu[k]:.4f} pu at {network.node_name(nodes[k])}" for k in ends)
        yield f"Operating point: from {low} to {high}"
    yield "The case is ready to run."


def _counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
