"""Sampled controllers in a run, against control theory and against the same changes written as events."""

import json
import math
import runpy
import sys
from collections import deque
from typing import NamedTuple

import numpy as np
import pytest
from controller_samples import EXAMPLE, FORMS, PU_PER_KVAR, altered, body, pi, reactive_load
from samples import ROOT, at, charger, logged, setting

import dynsim
from dynsim.modelling import Law
from dynsim.simulation.controllers.plain_state import decoded, encoded
from dynsim.simulation.in_memory import run_in_memory


def example(form="python"):
    return dynsim.load_case("fmu_controller", allow_code=True).set("controller.body", body(form))


def clock(period=1.0, **keys):
    """It asks for as many kvar as the time of its sample, over 100."""
    return {"body": lambda t: {"q": t / 100}, "period": period, "outputs": {"q": "load.kvar"}, **keys}


def asked_kvar(case):
    return (1 - run_in_memory(case).channels["load.v_pu"]) / PU_PER_KVAR


@pytest.mark.parametrize("form", FORMS)
def test_an_integrator_on_a_static_plant_gives_the_geometric_series(form):
    case = reactive_load(pi(form, 0.01, kp=0, ki=2000, v_set_pu=0.99), duration=0.2, every=0.01)
    expected = 0.99 + 0.01 * (1 - 2000 * 0.01 * PU_PER_KVAR) ** np.arange(1, 21)
    assert run_in_memory(case).channels["load.v_pu"][:-1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("share", [0.97, 1.03])
def test_with_a_delay_it_oscillates_at_the_gain_that_theory_gives(form, share):
    """The loop (a + b/s) exp(−sτ) is −1 at ωτ = π − acos a, if b = ω sqrt(1 − a²)."""
    a, delay_s = 0.5, 0.05
    omega = (math.pi - math.acos(a)) / delay_s
    gains = {"kp": a / PU_PER_KVAR, "ki": share * omega * math.sqrt(1 - a**2) / PU_PER_KVAR}
    controller = pi(form, 0.001, delay_s - 0.0005, v_set_pu=0.999, **gains)  # holding adds half a period
    trace = run_in_memory(reactive_load(controller, duration=1.5, every=0.001, tolerance_pu=1e-9))
    error = trace.channels["load.v_pu"] - 0.999
    growth = np.ptp(error[-300:]) / np.ptp(error[400:700])
    assert growth > 1.05 if share > 1 else growth < 0.95
    rising_s = trace.time[400:-1][np.diff(np.sign(error[400:])) > 0]
    assert 2 * math.pi / np.diff(rising_s).mean() == pytest.approx(omega, rel=0.02)


def behind_a_reactance(**run):
    """A charger at rest, until the source's voltage falls by 1 %."""
    case = reactive_load(duration=0.4, every=0.004, **run)
    case.devices = [charger(bus="b.1", control="setpoint")]
    case.events, case.record["channels"] = [setting(0.04, "grid", v_pu=0.99)], ["ev.q_kvar"]
    return case


class Integral(NamedTuple):
    integral: float


def compiled_pi(t, x, p):
    return 0.0, (10 * (x.v_pu - 1) + x.integral) / p.rating_kva


def integrating(t, x, p):
    return Integral(1000 * (x.v_pu - 1))


@pytest.mark.parametrize("form", FORMS)
def test_it_approaches_the_compiled_law_as_the_period_shrinks(form):
    case = behind_a_reactance(step=0.0002)
    law = Law(compiled_pi, Integral, integrating, slow=("integral",))
    continuous = run_in_memory(case.copy().set("device.control", law)).channels["ev.q_kvar"]
    errors = []
    for period in (0.008, 0.002, 0.0005):
        case.controllers = [pi(form, period, 0, "ev.q_set_kvar", kp=10, ki=1000)]
        errors.append(abs(run_in_memory(case).channels["ev.q_kvar"] - continuous).max())
    assert continuous[-1] < -0.9
    assert errors[0] > 3 * errors[1] > 9 * errors[2]  # the error of holding is of the first order
    assert errors[2] < 0.005


def test_the_loop_is_the_same_in_waves_as_in_phasors():
    case = behind_a_reactance()
    case.controllers = [pi("fmi2", 0.01, 0.005, "ev.q_set_kvar", kp=10, ki=1000)]
    phasors = run_in_memory(case).channels["ev.q_kvar"]
    waves = run_in_memory(case.set("run.mode", "emt")).channels["ev.q_kvar"]
    assert phasors[-1] < -0.9
    assert waves[-20:] == pytest.approx(phasors[-20:], abs=0.005)  # once the RMS window has caught up


@pytest.mark.parametrize("mode", ["dynamic", "quasi_static", "auto"])
@pytest.mark.parametrize("delay_s", [0, 0.3, 1, 2.5])
def test_an_output_arrives_after_its_delay_and_is_held(mode, delay_s):
    case = reactive_load(clock(delay=delay_s), duration=6, every=0.1, mode=mode, step=0.1)
    expected = np.maximum(np.floor(np.arange(60) / 10 - delay_s + 1e-9), 0) / 100
    assert asked_kvar(case)[:-1] == pytest.approx(expected, abs=1e-4)


def test_a_sample_sees_the_events_and_the_delayed_outputs_of_its_instant():
    seen = []
    watcher = {"body": lambda v: seen.append(v), "period": 1, "inputs": {"v": "b.1.v_pu"}}
    case = reactive_load(watcher | {"outputs": {"p": "load.kw"}}, clock(delay=1), duration=4, every=1, step=1)
    case.events = [setting(3, "grid", v_pu=0.9)]
    run_in_memory(case)
    assert seen == pytest.approx([1, 1, 1 - 0.01 * PU_PER_KVAR, 0.9 - 0.02 * PU_PER_KVAR], abs=1e-6)


def test_outputs_are_lost_while_the_link_is_down(run):
    controller = clock(60, name="far", delay=30, outages=[["18:02", "18:04"]])
    results = run(reactive_load(controller, duration=360, every=60, mode="quasi_static", start="18:00"))
    assert (1 - results["load.v_pu"]) / PU_PER_KVAR == pytest.approx([0, 0, 0.6, 0.6, 0.6, 2.4, 3], abs=1e-3)
    assert logged(results, "controller.far") == [(150, "link lost"), (270, "link back")]


def test_in_auto_only_outputs_that_disturb_open_a_window(run):
    def restless(t):
        return {"q": 0.01 * (t % 2) + (t >= 20)}

    case = reactive_load(clock(body=restless), duration=30, every=1, mode="auto")
    assert logged(run(case), "run") == []
    results = run(case, {"controller.disturbs_above": 0.5})
    assert [time_s for time_s, what in logged(results, "run") if "opens" in what] == [0, 20]
    assert logged(results, "run")[-1] == (20.25, "dynamic window closes")
    with pytest.warns(dynsim.DynsimWarning, match="Judge the loop in the dynamic mode"):
        run(case, {"controller.period": 0.5})


def test_arrays_come_and_go_in_one_order_as_the_same_events_would():
    def by_name(names):
        assert names["p"] == [f"ev{k}" for k in range(5, 15)]
        return {"p": [int(name[2:]) / 10 for name in names["p"]]}

    case = dynsim.load_case("aggregator", allow_code=True).set("run.duration", "70 min")
    case.controllers[0] |= {"body": by_name, "inputs": {}, "parameters": {}, "outputs": {"p": "ev.p_set_kw"}}
    controlled = run_in_memory(case).channels
    case.controllers, case.events = [], [setting(5, f"ev{k}", p_set_kw=k / 10) for k in range(5, 15)]
    for name, values in run_in_memory(case).channels.items():
        assert controlled[name] == pytest.approx(values, abs=1e-4)
    assert controlled["ev12.p_kw"][-1] == pytest.approx(1.2)


def test_the_aggregator_keeps_the_limit_unless_its_link_is_slow_or_lost():
    script = runpy.run_path(ROOT / "examples/aggregator/compare.py")
    central, slow, lost, local = map(script["evening"], script["variants"]().values())
    peaks = [one["Transformer's active power (kW)"].max() for one in (central, slow, lost, local)]
    # The houses rise by 0.26 kW between two samples.
    assert 45 < peaks[0] < 45.3 and 47 < peaks[1] < peaks[2] and peaks[3] > 50
    assert central["Lowest state of charge (pu)"][-1] == pytest.approx(0.65, abs=0.002)
    assert local["Lowest voltage of a car (pu)"].min() > central["Lowest voltage of a car (pu)"].min()


def interrupt(case, out, at_s, resume=False):
    def progress(time_s, _):
        if time_s >= at_s:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dynsim.run(case, out, progress=progress, resume=resume)


@pytest.mark.parametrize("form", FORMS)
def test_a_resumed_run_has_the_controllers_state_and_its_outputs_on_their_way(run, tmp_path, form):
    case, out = example(form).set("controller.delay", "25 ms"), tmp_path / "resumed.h5"
    interrupt(case, out, 0.1)
    interrupt(case, out, 1.05, resume=True)
    assert np.array_equal(dynsim.run(case, out, resume=True)["ev.q_kvar"], run(case)["ev.q_kvar"])


@pytest.mark.parametrize("form", FORMS)
def test_a_stepped_run_has_its_controllers_and_takes_them_back(run, tmp_path, form):
    case = example(form).set("controller.delay", "20 ms")
    with dynsim.start(case, tmp_path / "stepped.h5") as sim:
        at_start = sim.save()
        sim.advance(0.3)
        sim.restore(at_start)
        sim.advance(0.1)
        saved = sim.save()
        sim.event(type="fault", bus="R4.1", r_ohm=1)  # this takes a new system
        sim.advance(0.2)
        sim.restore(saved)
        sim.set("ev", p_set_kw=0.5)
        sim.advance(0.1)
        assert sim["line.R3_R4.p_kw"] > 0  # and so does this
        sim.advance()
    case.events.append(setting(0.1, "ev", p_set_kw=0.5))
    stepped = dynsim.open_results(tmp_path / "stepped.h5")
    assert stepped["ev.q_kvar"] == pytest.approx(run(case)["ev.q_kvar"], abs=1e-4)


class Wandering:
    def __init__(self):
        self.draws, self.past = np.random.default_rng(1), deque(maxlen=3)

    def step(self):
        self.past.append(self.draws.random())
        return {"q": sum(self.past)}


class Opaque(Wandering):
    def __init__(self):
        super().__init__()
        self.solver = object()


class Telling(Opaque):
    def get_state(self):
        return self.draws, self.past

    def set_state(self, state):
        self.draws, self.past = state


@pytest.mark.parametrize("code", [Wandering, Telling])
def test_a_python_controller_resumes_from_its_attributes_or_its_own_methods(run, tmp_path, code):
    case, out = reactive_load(clock(body=code), duration=9, every=1, step=1), tmp_path / "resumed.h5"
    interrupt(case, out, 4)
    assert np.array_equal(dynsim.run(case, out, resume=True)["load.v_pu"], run(case)["load.v_pu"])


def test_a_run_says_when_it_cannot_keep_a_state(tmp_path):
    count = 0

    def counting():
        nonlocal count
        count += 1

    forgetful = altered("fmi2", tmp_path / "x.fmu", old='canSerializeFMUstate="true"')
    for controller, cause in (
        (clock(body=Opaque), "Opaque.solver is a object.*get_state"),
        (clock(body=counting), "counting uses variables outside itself"),
        (pi("fmi2", 1) | {"body": forgetful}, "x.fmu cannot serialise its state"),
    ):
        with pytest.warns(dynsim.DynsimWarning, match=f"{cause}.*no more checkpoints"):
            interrupt(reactive_load(controller, duration=9, every=1, step=1), tmp_path / "out.h5", 4)
        assert not list(tmp_path.glob("*.checkpoint"))
        case = reactive_load(controller, duration=9, every=1)
        with dynsim.start(case, tmp_path / "out.h5") as sim, pytest.raises(dynsim.InputError, match=cause):
            sim.save()


def test_resuming_notices_an_edited_controller(tmp_path):
    file = tmp_path / "pi.py"
    file.write_text((EXAMPLE / "pi.py").read_text("utf-8"))
    case = example().set("controller.body", f"{file}:PI")
    interrupt(case, tmp_path / "out.h5", 0.1)
    file.write_text(file.read_text("utf-8").replace("self.kp * error", "0"))
    with pytest.raises(dynsim.InputError, match="another case"):
        dynsim.run(case, tmp_path / "out.h5", resume=True)


def test_plain_state_comes_back_with_its_types_and_its_sharing():
    shared = np.array([[1.5, math.inf]], np.float32)
    state = {(1, "a"): [shared, shared, {2}, 1j, np.int8(3), None, True], "empty": np.zeros((0, 2))}
    back = decoded(json.loads(json.dumps(encoded(state, "state"))))
    assert repr(back) == repr(state)
    assert back[1, "a"][0] is back[1, "a"][1] and back[1, "a"][0].flags.writeable


@pytest.mark.parametrize("form", FORMS)
def test_instances_of_one_body_keep_apart(form):
    case = reactive_load(pi(form, 0.01, v_set_pu=0.99), duration=0.1, every=0.01)
    alone = run_in_memory(case).channels["load.v_pu"]
    case.devices.append(case.devices[0] | {"name": "other", "connected": False})
    case.controllers.append(pi(form, 0.003, target="other.kvar", v_set_pu=0.5) | {"name": "second"})
    assert run_in_memory(case).channels["load.v_pu"] == pytest.approx(alone, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"body": "pi"}, "write .FILE.py:NAME. or .FILE.fmu."),
        ({"body": "none.fmu"}, "none.fmu: there is no such file"),
        ({"body": dict}, "neither a function nor a class with a method"),
        ({"period": 0}, "period = 0"),
        ({"dealy": 1}, "Did you mean 'delay'"),
        ({"inputs": {}}, "PI.step needs 'v_pu'. Give it among the inputs"),
        ({"inputs": {"v_pu": "load.v_p"}}, "inputs.v_pu: no channel matches.*load.v_pu"),
        ({"inputs": {"v_pu": "load.*"}}, "matches several signals"),
        ({"inputs": {"t": "load.v_pu"}}, "'t' is taken"),
        ({"outputs": {"q_kvar": "load"}}, "should be a target and a key"),
        ({"outputs": {"q_kvar": "load.kvr"}}, "Did you mean 'kvar'"),
        ({"outputs": {"q_kvar": "lod.kvar"}}, "Did you mean 'load'"),
        ({"outputs": {"a": "load.kvar", "b": "l*d.kvar"}}, "kvar of load is set by .*outputs.a already"),
        ({"parameters": {"kpp": 1}}, "PI has no argument 'kpp'. Did you mean 'kp'"),
        ({"outages": [[2, 1]]}, "does not end after it begins"),
        ({"outages": [["soon", 1]]}, "a time is a number"),
    ],
)
def test_a_bad_table_is_explained(keys, message):
    with pytest.raises(dynsim.InputError, match=rf"(?s)\[\[controller\]\] 1.*{message}|^{message}"):
        run_in_memory(reactive_load(pi("python", 1) | keys, duration=1, every=1))


@pytest.mark.parametrize("form", FORMS)
def test_code_runs_only_when_it_is_allowed(form):
    case = example(form)
    case.allow_code = False
    with pytest.raises(dynsim.InputError, match="--allow-code"):
        run_in_memory(case)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (lambda t: {"q": 1 / (2 - t)}, r"controllers.py, line \d+: ZeroDivisionError"),
        (lambda t: {"q": math.nan if t == 2 else 0}, "q is not finite"),
        (lambda t: {"q": [0, 0] if t == 2 else 0}, "one for each of the 1 devices"),
        (lambda t: {"qq" if t == 2 else "q": 0}, "no output 'q'. Did you mean 'qq'"),
        (lambda t: 1.0 if t == 2 else None, "Return a dictionary with q"),
    ],
)
def test_a_failing_controller_is_explained_and_leaves_a_readable_result(tmp_path, code, message):
    with pytest.raises(dynsim.SimulationError, match=f"failed at t = 2 s.*{message}"):
        dynsim.run(reactive_load(clock(body=code), duration=5, every=1, step=1), tmp_path / "out.h5")
    results = dynsim.open_results(tmp_path / "out.h5")
    assert results.status == "failed" and at(results, "load.v_pu", 1) > 0.9


def test_an_impedance_may_be_set_from_nothing_to_drawing_and_to_generating():
    controller = clock(body=lambda t: {"p": [0, 2, -1][int(t)]}, outputs={"p": "load.kw"})
    case = reactive_load(controller, duration=3, every=1, step=1).set("device.model", "impedance")
    expected = [abs(1 / (1 + 1j * PU_PER_KVAR * kw)) for kw in (0, 2, -1, -1)]
    assert run_in_memory(case).channels["load.v_pu"] == pytest.approx(expected, abs=1e-6)


def test_an_output_beyond_its_keys_limits_ends_the_run():
    controller = clock(body=lambda t: {"v": 1 - t}, outputs={"v": "load.v_min_pu"})
    with pytest.raises(dynsim.SimulationError, match=r"failed at t = 2 s.*v_min_pu = -1"):
        run_in_memory(reactive_load(controller, duration=5, every=1, step=1))


@pytest.mark.parametrize("form", FORMS[1:])
def test_a_bad_fmu_is_explained(tmp_path, monkeypatch, form):
    def refused(message, error=dynsim.InputError, **keys):
        with pytest.raises(error, match=message):
            run_in_memory(reactive_load(pi(form, 0.1) | keys, duration=1, every=1))

    def copy(**changes):
        return altered(form, tmp_path / "bad.fmu", **changes)

    monkeypatch.chdir(tmp_path)
    refused("has no input 'v'. The choices are v_pu", inputs={"v": "load.v_pu"})
    refused("has no output 'q_kva'. Did you mean 'q_kvar'", outputs={"q_kva": "load.kvar"})
    refused("has no parameter 'v_pu'", parameters={"v_pu": 1})
    refused("takes a number from 0 to inf", parameters={"kp": -1})
    refused("takes one value", parameters={"kp": [1, 2]})
    refused("has the size 1, but stands for", inputs={"v_pu": "*.v_pu"})
    refused("no binary for this platform.*only for other", body=copy(rename=elsewhere))
    refused("not for co-simulation", body=copy(old="<CoSimulation", new="<ModelExchange"))
    refused("cannot start. bad.fmu: Failed to load", body=copy(binary=b"no machine code"))
    assert dynsim.Case(network="")._folder.resolve() == tmp_path
    (tmp_path / "bad.fmu").write_text("no archive")
    refused("not a readable FMU", body="bad.fmu")
    said = r"failed at t = 0 s.*DoStep failed with status 3 \(error\). It says: v_pu is not a voltage"
    refused(said, dynsim.SimulationError, inputs={"v_pu": "b.1.v_volts"})
    monkeypatch.setitem(sys.modules, "fmpy", None)
    refused(r"pip install 'dynsim\[fmi\]'", body=copy(old="dynsim-example", new="other"))


def elsewhere(name):
    return f"binaries/other/{name.rpartition('/')[2]}" if name.startswith("binaries") else name


def test_an_fmus_variables_may_have_dots_in_their_names(tmp_path):
    case = reactive_load(pi("fmi3", 0.01, kp=20, v_set_pu=0.99), duration=0.1, every=0.01)
    expected = asked_kvar(case)
    case.set("controller.body", altered("fmi3", tmp_path / "dots.fmu", old='"kp"', new='"loop.k"'))
    case.set("controller.parameters", {"loop.k": 1, "v_set_pu": 0.99}).set("controller.parameters.loop.k", 20)
    assert np.array_equal(asked_kvar(case), expected)


def test_modes_say_that_they_leave_controllers_out():
    with pytest.warns(dynsim.DynsimWarning, match="open loop"):
        dynsim.modes(example())
