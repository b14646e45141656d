"""What must hold in any generated study, whatever its waveforms are."""

import warnings
from dataclasses import dataclass, field

import numpy as np
from generated_studies import BEGINS_S, I_MAX_PU, RATINGS

import dynsim
from dynsim.simulation.in_memory import run_in_memory

CHANNELS = ["*.p_kw", "*.loss_kw", "ev*.q_kvar", "ev*.v_pu", "ev*.i*_a", "ev*.vdc_pu", "*.status"]
ELEMENTS = ("line.", "switch.", "transformer.", "earthing.", "reactor.", "capacitor.")
# A run that gives one of these has told the user not to rely on its steady state.
CAVEATS = (
    "lost control",
    "is unstable",
    "keep dropping out",
    "no steady state",
    "lose synchronism",
    "oscillates",
)


@dataclass
class Verdict:
    wrong: list[str] = field(default_factory=list)  # in silence
    failed: list[str] = field(default_factory=list)
    warned: list[str] = field(default_factory=list)  # broken invariants of which the user was warned


class Run:
    def __init__(self, study, **settings):
        case = study.case.copy()
        has_pv = any(one["type"] == "pv_inverter" for one in (*case.fleets, *case.devices))
        case.record = {"channels": CHANNELS + ["pv*.i*_a", "pv*.vdc_pu"] * has_pv}
        case.record["channels"] += [
            f"{node}.{s}" for node in faulted_nodes(study) for s in ("v_volts", "angle_deg")
        ]
        case.record["every"] = 0.5 if "mode" in settings else 0.002
        case.run |= settings
        self.error, self.trace = "", None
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


def converters(study, run):
    """Each one's name, keys, rated kVA and rated line current."""
    for keys in (*study.case.fleets, *study.case.devices):
        if keys["type"] != "load":
            kva, kv, phases = RATINGS[keys["preset"]]
            kva, kv = keys.get("rating_kva", kva), keys.get("kv", kv)
            for channel in run.trace.channels:
                name = channel.removesuffix(".vdc_pu")
                if name != channel and (
                    name == keys["name"] or ("share" in keys and name[:2] == keys["name"])
                ):
                    yield name, keys, kva, kva / (kv * phases**0.5)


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
    terms += [fault_kw(study, run)] if faulted_nodes(study) else []
    error_kw, flow_kw = abs(np.sum(terms, axis=0)), np.abs(terms).sum(axis=0)
    if not (error_kw <= 1e-3 * np.maximum(flow_kw, flow_kw[0])).all():
        yield f"the powers miss their balance by {error_kw.max():.3g} of {flow_kw[error_kw.argmax()]:.3g} kW"


def differences(study, one, other, row, other_row, share):
    for name, _, kva, _ in converters(study, one):
        a, b = one[f"{name}.p_kw"][row], other[f"{name}.p_kw"][other_row]
        if not abs(a - b) <= share * kva:
            yield f"{name} has {a:.4g} kW against {b:.4g}"


def statuses(run, row):
    return {c: values[row] for c, values in run.trace.channels.items() if c.endswith(".status")}


def has_had_time(run):
    """To settle, since anything last switched."""
    return run.trace.events[-1].time_s < run.trace.time[-1] - 3


def flat_then_back(study, run):
    before = np.searchsorted(run.trace.time, BEGINS_S) - 1
    if not any(event.time_s < BEGINS_S for event in run.trace.events):
        yield from (f"before the event {text}" for text in differences(study, run, run, 0, before, 1e-3))
    if study.clears and statuses(run, 0) == statuses(run, -1) and has_had_time(run):
        yield from (f"after clearing {text}" for text in differences(study, run, run, -1, 0, 0.02))
    for name, keys, _, _ in converters(study, run):
        has_no_trips = keys["type"] == "ev_charger" and keys.get("protection") != "j2894"
        if study.clears and has_no_trips and name not in run.trips() and run[f"{name}.status"][-1] <= 0:
            yield f"{name} has not returned"


def same_trips(coarse, fine):
    ours, theirs = coarse.trips(), fine.trips()
    for name in sorted({*ours, *theirs}):
        if not abs(ours.get(name, np.inf) - theirs.get(name, -np.inf)) <= 0.02:
            yield f"{name} trips at {ours.get(name)} s, but at {theirs.get(name)} s with a tenth of the step"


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
    dynamic = runs["dynamic"]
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
        if label == "dynamic":
            note(label, flat_then_back(study, run), run, runs["auto"])
        elif label == "a tenth of the step":
            note(label, same_trips(dynamic, run), run)
        else:
            note(label, same_steady_state(study, dynamic, run, label), run, *[dynamic] * oscillates)
    return verdict
