"""`dynsim.start`, against `dynsim.run` with the same changes as events."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest

import dynsim

pytestmark = pytest.mark.filterwarnings("error::dynsim.DynsimWarning")

# Of each mode: the time between two turns of the loop.
TURN_S = {"dynamic": 0.05, "quasi_static": 60.0, "auto": 20.0, "emt": 0.01}
modes = pytest.mark.parametrize("mode", TURN_S)
FAULT = {"type": "fault", "bus": "N1.1", "r_ohm": 10}


def chargers(mode="dynamic", turns=10):
    case = dynsim.load_case("fault_smart").set("fleet.control", "setpoint").set("fleet.p_set_kw", 1.0)
    case.run, case.events = {"mode": mode, "duration": turns * TURN_S[mode]}, []
    case.record = {"every": TURN_S[mode] / 5, "channels": ["ev*.v_pu", "ev*.p_kw", "ev*.q_kvar", "ev*.soc"]}
    return case


def droop(sim, turn_s, turns):
    """Close the loop, and give what it did as events."""
    events = []
    for _ in range(turns):
        sim.advance(turn_s)
        p_kw = 10 * (sim["ev*.v_pu"] - 0.9)
        sim.set("ev*", p_set_kw=p_kw)
        events += [
            {"type": "set", "at": sim.time, "target": name, "values": {"p_set_kw": float(kw)}}
            for name, kw in zip(sim.targets("ev*"), p_kw, strict=True)
        ]
    return events


def assert_same(results, expected, within=0.0):
    assert np.array_equal(results.time, expected.time)
    assert results.channels == expected.channels and results.status == expected.status
    for channel in expected.channels:
        assert results[channel] == pytest.approx(expected[channel], rel=0, abs=within, nan_ok=True), channel


@pytest.fixture
def out(tmp_path):
    return tmp_path / "stepped.h5"


@modes
def test_a_closed_loop_equals_the_run_with_its_sets_as_events(mode, out, run):
    case = chargers(mode)
    with dynsim.start(case, out) as sim:
        events = droop(sim, TURN_S[mode], 10)
        assert sim.finished
    case.events = events
    assert np.ptp(sim.close()["ev5.p_kw"]) > 0.01
    assert_same(sim.close(), run(case))


@modes
def test_added_events_equal_the_case_s(mode, out, run):
    """Each of them needs a new layout, in the midst of the transient of the one before."""
    case, turn_s = chargers(mode), TURN_S[mode]
    events = [
        FAULT | {"at": 2 * turn_s, "duration": 4 * turn_s},
        FAULT | {"at": 3 * turn_s, "bus": "R8.2", "r_ohm": 3, "duration": turn_s},
        {"type": "set", "at": 4 * turn_s, "target": "ev5", "values": {"control": "smart"}},
        {"type": "disconnect", "at": 5 * turn_s, "target": "ev7"},
    ]
    with dynsim.start(case, out) as sim:
        sim.event(**events[1])
        for event in (events[0], *events[2:]):
            sim.advance(event["at"] - sim.time)
            sim.event(**{key: value for key, value in event.items() if key != "at"})
        sim.advance()
    case.events = events
    results, expected = sim.close(), run(case)
    assert_same(results, expected, within=1e-4)
    assert [event[1:] for event in results.events] == [event[1:] for event in expected.events]


@modes
def test_after_a_restore_it_repeats_exactly(mode, tmp_path):
    turn_s = TURN_S[mode]

    def story(name, with_detours):
        with dynsim.start(chargers(mode), tmp_path / name) as sim:
            droop(sim, turn_s, 2)
            sim.event(**FAULT, duration=turn_s)
            sim.advance(turn_s)  # on waves, the fault now waits for its current zero
            state = sim.save()
            for _ in range(2 * with_detours):
                sim.set("ev*", rating_kva=1.2, soc=0.5)
                sim.event(**FAULT | {"bus": "R8.2"}, at=sim.time + turn_s, duration=5 * turn_s)
                sim.event(type="disconnect", target="ev7")
                droop(sim, turn_s, 3)
                sim["R5.1.v_pu"]
                sim.restore(state)
                assert sim.time == state.time
            droop(sim, turn_s, 7)
        return sim.close()

    results, expected = story("a.h5", True), story("b.h5", False)
    assert_same(results, expected)
    assert results.events == expected.events
    assert results.summary["steps"] == expected.summary["steps"]


def test_a_state_from_a_future_that_was_left_brings_its_samples_back(out, run):
    case = chargers()
    with dynsim.start(case, out) as sim:
        first = sim.save()
        events = droop(sim, 0.05, 6)
        later = sim.save()
        sim.restore(first)
        sim.set("ev*", p_set_kw=0)
        sim.advance()
        sim.restore(later)
        sim.advance()
    case.events = events
    assert_same(sim.close(), run(case))
    assert len(sim.close().events) == 6


@modes
def test_channels_that_are_not_recorded_can_be_read(mode, out, run):
    case, turn_s = chargers(mode), TURN_S[mode]
    case.events = [FAULT | {"at": turn_s, "duration": 5 * turn_s}]
    channels = ["ev6.vdc_pu", "ev6.i_a", "R5.1.v_pu"]
    with dynsim.start(case, out) as sim:
        sim.advance(4 * turn_s)
        now = [sim[channel] for channel in channels]
        assert isinstance(now[0], float) and sim["ev5*.soc"].shape == (1,)
        sim.advance()
    assert_same(sim.close(), run(case), within=1e-4)
    expected = run(case, {"record.channels": channels})
    assert now == pytest.approx([expected[channel][20] for channel in channels], abs=1e-4)


@pytest.mark.parametrize("mode", ["dynamic", "emt"])
def test_a_line_opens_and_closes_pole_by_pole(mode, out, run):
    """The case's own reclosing must close the pole that the loop has opened."""
    case, turn_s = chargers(mode), TURN_S[mode]
    case.events = [{"type": "connect", "at": 7 * turn_s, "target": "R1_R5"}]
    opening = {"type": "disconnect", "target": "R1_R5", "poles": [1], "at": 2 * turn_s}
    with pytest.warns(dynsim.DynsimWarning, match="already"), dynsim.start(case, out) as sim:
        sim.event(**opening)
        sim.advance()
    case.events.append(opening)
    assert_same(sim.close(), run(case), within=1e-4)


def test_a_later_event_keeps_what_the_loop_has_set(out):
    case = chargers(turns=60)
    case.events = [{"type": "set", "at": 0.2, "target": "ev*", "values": {"q_set_kvar": -0.3}}]
    with dynsim.start(case, out) as sim:
        sim.set("ev*", p_set_kw=np.linspace(0.1, 1, 10))
        sim.set("ev5", p_set_kw=-0.5)
        sim.advance()
        assert sim["ev*.p_kw"] == pytest.approx([-0.5, *np.linspace(0.2, 1, 9)], abs=2e-3)
        assert sim["ev*.q_kvar"] == pytest.approx(-0.3, abs=2e-3)


def test_an_error_in_the_loop_leaves_a_readable_result(out):
    with pytest.raises(ZeroDivisionError), dynsim.start(chargers(), out) as sim:
        sim.advance(0.2)
        sim.set("ev*", p_set_kw=1 / 0)
    results = dynsim.open_results(out)
    assert (results.status, results.message) == ("failed", "ZeroDivisionError: division by zero")
    assert results["ev5.p_kw"] == pytest.approx(np.ones(20), abs=1e-4)


def test_a_loop_that_ends_early_is_not_taken_for_the_whole_run(out):
    with dynsim.start(chargers(), out) as sim:
        sim.advance("200 ms")
    results = sim.close()
    assert (results.status, results.time[-1]) == ("stopped", 0.2)
    with pytest.raises(dynsim.InputError, match="another case"):
        dynsim.run(chargers(), out, resume=True)
    with pytest.raises(dynsim.InputError, match="closed"):
        sim.advance(0.1)


def test_a_stop_condition_ends_the_loop(out):
    case = chargers()
    case.stops = [{"channel": "ev5.p_kw", "below": 0.5}]
    with dynsim.start(case, out) as sim:
        sim.set("ev5", p_set_kw=0)
        while not sim.finished:
            sim.advance(0.05)
        with pytest.raises(dynsim.InputError, match="has ended"):
            sim.advance(0.05)
    assert sim.close().message.startswith("ev5.p_kw was below 0.5")


def test_mistakes_are_named_and_change_nothing(out, run):
    with dynsim.start(chargers(), out) as sim:
        sim.advance(0.1)
        for mistake, message in [
            (lambda: sim["ev5.v_p"], "Did you mean 'ev5.v_pu'"),
            (lambda: sim[5], "no name"),
            (lambda: sim.set("car*", p_set_kw=1), "no device"),
            (lambda: sim.set("ev*", p_set_k=1), "Did you mean 'p_set_kw'"),
            (lambda: sim.set("ev*", p_set_kw=[1, 2]), "each of the 10 devices, not 2 values"),
            (lambda: sim.set("ev*", p_set_kw=[1] * 9 + [np.nan]), "ev14: p_set_kw = nan"),
            (lambda: sim.set("ev*", p_set_kw=0, soc_max=1.5), "soc_max = 1.5"),
            (lambda: sim.set("ev*", p_set_kw=0, soc_min=0.99), "soc_min must be below soc_max"),
            (lambda: sim.set("ev*", phases=3), "cannot be set"),
            (lambda: sim.set("ev*", control="clever"), "not known"),
            (lambda: sim.event(**FAULT, at=0.05), "is past"),
            (lambda: sim.event(**FAULT | {"bus": "nowhere"}), "nowhere"),
            (lambda: sim.advance(-1), "negative"),
            (lambda: sim.restore({}), "what `save`"),
        ]:
            with pytest.raises(dynsim.InputError, match=message):
                mistake()
        sim.advance()
    assert_same(sim.close(), run(chargers()))


@pytest.mark.parametrize("key", ["p_set_kw", "rating_kva"])
def test_memory_does_not_grow_with_the_number_of_sets(key, out):
    def used_after(sim, turns):
        for turn in range(turns):
            sim.set("ev*", **{key: np.full(10, 1 + turn / 1000)})
            sim.advance(0.001)
        sim.save()  # which writes the log out
        getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()  # it holds on to attributes' names
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    with dynsim.start(chargers(), out) as sim:
        tracemalloc.start()
        try:
            used = [used_after(sim, 60) for _ in range(3)]
            assert np.diff(used).min() < 60 * 40  # a library's table may double once; a leak grows each time
        finally:
            tracemalloc.stop()


@pytest.mark.parametrize("example", ["lot_three_cars", "fuse_saving"])
def test_islands_and_protection_carry_over_into_a_new_layout(example, out, run):
    case = dynsim.load_case(example)
    case.record["channels"] = ["ev*.p_kw", "ev*.v_pu"]
    expected = run(case)
    events, case.events = case.events, []
    with dynsim.start(case, out) as sim:
        for event in events:
            sim.event(**event)
        for k, channel in enumerate(sim.channels("*.angle_deg")[:3], 1):
            sim.advance(expected.time[k * len(expected.time) // 6] - sim.time)
            sim[channel]
        sim.advance()
    assert_same(sim.close(), expected, within=1e-3)
    assert [event[1:] for event in sim.close().events] == [event[1:] for event in expected.events]


def test_a_sampled_controller_s_state_is_restored_and_carried_over(out, run):
    class Ramp:
        def __init__(self):
            self.kw = 0.0

        def step(self):
            self.kw += 0.1
            return {"p": self.kw}

    case = chargers()
    case.controllers = [{"body": Ramp, "period": 0.05, "delay": 0.07, "outputs": {"p": "ev*.p_set_kw"}}]
    with dynsim.start(case, out) as sim:
        sim.advance(0.1)
        state = sim.save()
        for _ in range(2):
            sim.restore(state)
            sim.advance(0.1)
            sim["R5.1.v_pu"]
            sim.advance()
    assert_same(sim.close(), run(case), within=1e-4)
