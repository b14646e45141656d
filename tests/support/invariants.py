"""What must hold in any generated study, whatever its waveforms are."""

import tempfile
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import numpy as np
from generated_studies import BEGINS_S, I_MAX_PU, RATINGS

import dynsim
from dynsim.simulation.in_memory import run_in_memory

CHANNELS = ["*.p_kw", "*.loss_kw"]
CHANNELS_BY_TYPE = {
    "ev_charger": ["ev*.q_kvar", "ev*.v_pu", "ev*.i*_a", "ev*.vdc_pu"],
    "v2b_charger": ["ev*.q_kvar", "ev*.v_pu", "ev*.i*_a", "ev*.vdc_pu"],
    "pv_inverter": ["pv*.i*_a", "pv*.vdc_pu"],
}
MACHINES = ("induction_motor", "air_conditioner", "synchronous_generator")
ELEMENTS = ("line.", "switch.", "transformer.", "earthing.", "reactor.", "capacitor.")
# A run that gives one of these has told the user not to rely on its steady state.
CAVEATS = (
    "lost control",
    "is unstable",
    "keep dropping out",
    "no steady state",
    "lose synchronism",
    "oscillates",
    "too little load",
)


@dataclass
class Verdict:
    wrong: list[str] = field(default_factory=list)  # in silence
    failed: list[str] = field(default_factory=list)
    warned: list[str] = field(default_factory=list)  # broken invariants of which the user was warned


class Run:
    def __init__(self, study, **settings):
        case = study.case.copy()
        own = (CHANNELS_BY_TYPE.get(one["type"], ()) for one in (*case.fleets, *case.devices))
        case.record = {"channels": CHANNELS + sorted({channel for some in own for channel in some})}
        has_status = any(one["type"] != "load" for one in (*case.fleets, *case.devices))
        case.record["channels"] += ["*.status"] * has_status + ["fault.1.i_a"] * (
            "temporary" in case.events[0]
        )
        case.record["channels"] += [
            f"{node}.{s}" for node in faulted_nodes(study) for s in ("v_volts", "angle_deg")
        ]
        case.record["every"] = 0.5 if "mode" in settings else 0.002
        case.run |= settings
        self.case, self.error, self.trace = case, "", None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                self.trace = run_in_memory(case)
            except dynsim.SimulationError as error:
                self.error = str(error)
        self.said = " ".join([self.error, *(str(warning.message) for warning in caught)])
        self.has_caveat = any(caveat in self.said for caveat in CAVEATS)

    def __getitem__(self, channel):
        return self.trace.channels[channel]

    def trips(self):
        return {trip["device"]: trip["time_s"] for trip in reversed(self.trace.summary["first_trips"])}

    def operations(self):
        """The times at which each fuse, recloser, relay or arc did each thing."""
        times = {}
        for entry in self.trace.summary.get("protection", {}).get("sequence", ()):
            times.setdefault(f"{entry['device']} {entry['what']}", []).append(entry["time_s"])
        return times


def converters(study, run):
    """Each one's name, keys, rated kVA and rated line current."""
    for keys in (*study.case.fleets, *study.case.devices):
        if keys["type"] in I_MAX_PU:
            kva, kv, phases = RATINGS[keys["preset"]]
            kva, kv = keys.get("rating_kva", kva), keys.get("kv", kv)
            for channel in run.trace.channels:
                name = channel.removesuffix(".vdc_pu")
                if name != channel and (
                    name == keys["name"] or ("share" in keys and name[:2] == keys["name"])
                ):
                    yield name, keys, kva, kva / (kv * phases**0.5)


def ratings_kva(study, run):
    """Of the converters and the machines. A motor's horsepower is about its kVA."""
    machines = {
        keys["name"]: keys.get("rating_kva") or keys.get("rated_hp") or keys["kw"]
        for keys in study.case.devices
        if keys["type"] in MACHINES
    }
    return machines | {name: kva for name, _, kva, _ in converters(study, run)}


def within_limits(study, run):
    for name, keys, _, rated_a in converters(study, run):
        each_axis = keys["preset"].startswith("level1")
        most_a = I_MAX_PU[keys["type"]] * rated_a * (2**0.5 if each_axis else 1) * 1.021
        phases = [run[c] for k in "123" if (c := f"{name}.i{k}_a") in run.trace.channels]
        if not run[f"{name}.i_a"].max() <= most_a:
            yield f"{name} carries {run[f'{name}.i_a'].max():.4g} A, over {most_a:.4g} A"
        if phases and not np.allclose(np.max(phases, axis=0), run[f"{name}.i_a"]):
            yield f"{name}.i_a is not its greatest phase"
        vdc, running = run[f"{name}.vdc_pu"], run[f"{name}.status"] > 0
        if not (abs(vdc - 1) < 0.52).all() or (running[-1] and not each_axis and abs(vdc[-1] - 1) > 0.02):
            yield f"{name}'s DC link spans {vdc.min():.3f} to {vdc.max():.3f} pu, and ends at {vdc[-1]:.3f}"


def faulted_nodes(study):
    bus, *numbers = study.case.events[0].get("bus", "").split(".")
    return [f"{bus}.{number}" for number in numbers]


def fault_kw(study, run):
    fault, time_s = study.case.events[0], run.trace.time + 1e-9
    volts = [
        run[f"{n}.v_volts"] * np.exp(1j * np.radians(run[f"{n}.angle_deg"])) for n in faulted_nodes(study)
    ]
    across = np.diff(volts, axis=0) if fault["between_phases"] else np.array(volts)
    on = (fault["at"] <= time_s) & (time_s < fault["at"] + fault.get("duration", np.inf))
    return on * (abs(across) ** 2).sum(axis=0) / max(fault["r_ohm"], 1e-6) / 1e3


def power_balances(study, run):
    terms = [
        values
        for channel, values in run.trace.channels.items()
        if channel.endswith(".loss_kw" if channel.startswith(ELEMENTS) else ".p_kw")
    ]
    terms += (
        [fault_kw(study, run)] if faulted_nodes(study) and "fault.1.p_kw" not in run.trace.channels else []
    )
    error_kw, flow_kw = abs(np.sum(terms, axis=0)), np.abs(terms).sum(axis=0)
    if not (error_kw <= 1e-3 * np.maximum(flow_kw, flow_kw[0])).all():
        yield f"the powers miss their balance by {error_kw.max():.3g} of {flow_kw[error_kw.argmax()]:.3g} kW"


def differences(study, one, other, row, other_row, share):
    for name, kva in ratings_kva(study, one).items():
        a, b = one[f"{name}.p_kw"][row], other[f"{name}.p_kw"][other_row]
        if not abs(a - b) <= share * kva:
            yield f"{name} has {a:.4g} kW against {b:.4g}"


def statuses(run, row):
    found = {c: values[row] for c, values in run.trace.channels.items() if c.endswith(".status")}
    return found, run.trace.summary.get("protection", {}).get("left_open", []) if row else []


def has_had_time(run):
    """To settle, since anything last switched."""
    return run.trace.events[-1].time_s < run.trace.time[-1] - 3


def flat_then_back(study, run):
    before = np.searchsorted(run.trace.time, BEGINS_S) - 1
    if not any(event.time_s < BEGINS_S for event in run.trace.events):
        yield from (f"before the event {text}" for text in differences(study, run, run, 0, before, 1e-3))
    if study.clears and statuses(run, 0) == statuses(run, -1) and has_had_time(run):
        yield from (f"after clearing {text}" for text in differences(study, run, run, -1, 0, 0.02))
    is_supplied = study.clears and not statuses(run, -1)[1] and "diesel" not in run.trips()
    for name, keys, _, _ in converters(study, run):
        has_no_trips = keys["type"] == "ev_charger" and keys.get("protection") != "j2894"
        if is_supplied and has_no_trips and name not in run.trips() and run[f"{name}.status"][-1] <= 0:
            yield f"{name} has not returned"


def same_trips(coarse, fine):
    ours, theirs = coarse.trips(), fine.trips()
    for name in sorted({*ours, *theirs}):
        if not abs(ours.get(name, np.inf) - theirs.get(name, -np.inf)) <= 0.02:
            yield f"{name} trips at {ours.get(name)} s, but at {theirs.get(name)} s with a tenth of the step"


def same_operations(dynamic, other):
    ours, theirs = dynamic.operations(), other.operations()
    for what in sorted({*ours, *theirs}):
        a, b = ours.get(what, []), theirs.get(what, [])
        if len(a) != len(b) or not np.allclose(a, b, rtol=0, atol=0.02):
            yield f"{what} at {np.round(b, 4)} s, but at {np.round(a, 4)} s in the plain dynamic run"


def same_when_resumed(run):
    """It is interrupted in the disturbance, and twice in what follows."""
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
        patch("dynsim.simulation.simulation.DEVICE_STEPS_AT_ONCE", 1000),  # for frequent pauses
    ):
        out = Path(folder) / "resumed.h5"
        for at_s in (BEGINS_S + 0.02, BEGINS_S + 0.3, BEGINS_S + 1):

            def interrupt(time_s, duration_s, at_s=at_s):
                if at_s <= time_s < duration_s:
                    raise KeyboardInterrupt

            with suppress(KeyboardInterrupt):
                dynsim.run(run.case, out, progress=interrupt, resume=True).close()
        with dynsim.run(run.case, out, resume=True) as resumed:
            if list(resumed.events) != run.trace.events:
                yield f"resumed, its log differs in {set(resumed.events) ^ set(run.trace.events) or 'order'}"
            for channel, whole in run.trace.channels.items():
                stored = resumed[channel]
                if not np.array_equal(stored, whole.astype(stored.dtype)):
                    yield f"resumed, {channel} differs"


def same_steady_state(study, dynamic, slow, mode):
    yield from (f"at the start {text}" for text in differences(study, slow, dynamic, 0, 0, 1e-3))
    # Equilibria show no surge, and wait for no angle. The log of `dynamic` tells of what those did.
    if mode == "auto" or (statuses(slow, -1) == statuses(dynamic, -1) and has_had_time(dynamic)):
        yield from (f"at the end {text}" for text in differences(study, slow, dynamic, -1, -1, 0.02))


def judge(study):
    verdict = Verdict()

    def note(label, broken, *runs):
        listed = verdict.warned if any(run.has_caveat for run in runs) else verdict.wrong
        listed += [f"{study}, {label}: {text}" for text in list(broken)[:1]]

    runs = {
        "dynamic": Run(study),
        "a tenth of the step": Run(study, step=1e-4),
        "auto": Run(study, mode="auto"),
        "quasi_static": Run(study, mode="quasi_static"),
    }
    dynamic, resumed_mode = runs["dynamic"], ("dynamic", "auto", "quasi_static")[study.seed % 3]
    oscillates = "oscillates" in dynamic.said  # it has then reached no steady state to compare with
    for label, run in runs.items():
        if run.error:  # cycling has no steady state, and quasi_static says so
            cycles = label == "quasi_static" and "keep dropping out" in run.error
            (verdict.warned if cycles else verdict.failed).append(f"{study}, {label}: {run.error}")
            continue
        note(label, power_balances(study, run))
        if label != "a tenth of the step":
            note(
                label,
                within_limits(study, run),
                *[run] * any(w in run.said for w in ("lost control", "no steady", "oscillates")),
            )
        if dynamic.error:
            continue
        if label in ("a tenth of the step", "auto"):
            note(label, same_operations(dynamic, run), run)
        if label == resumed_mode:
            note(label, same_when_resumed(run))
        if label == "dynamic":
            note(label, flat_then_back(study, run), run, runs["auto"])
        elif label == "a tenth of the step":
            note(label, same_trips(dynamic, run), run)
        else:
            note(label, same_steady_state(study, dynamic, run, label), run, *[dynamic] * oscillates)
    return verdict
