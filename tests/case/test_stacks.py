"""Sets that are checked and batched together must come out as each does alone."""

import warnings

import numpy as np
import pytest
from samples import load, setting, stiff

import dynsim
from dynsim.base.files.text import read_toml
from dynsim.base.paths import library
from dynsim.case.library import read_preset
from dynsim.case.scenario import resolve
from dynsim.engine.groups.parameter_rows import parameter_rows, rows_by_batch

COUNT = 10


def assert_as_alone(sets, batches):
    rows = rows_by_batch(batches)
    for some, batch in zip(sets, batches, strict=True):
        alone = some.batch(60.0)
        own, expected = rows[batch], parameter_rows(alone)
        assert (batch.names, batch.equations, own.layout) == (alone.names, alone.equations, expected.layout)
        for got, wanted in zip(own.rows, expected.rows, strict=True):
            np.testing.assert_allclose(
                *(np.broadcast_to(v, alone.instances) * 1.0 for v in (got, wanted)), 1e-12
            )
        for key, wanted in expected.profiles.items():
            assert np.all(own.profiles[key] == wanted)
        wirings = (b.wiring.taken(np.lexsort((b.wiring.port, b.wiring.instance))) for b in (batch, alone))
        np.testing.assert_allclose(*map(np.array, wirings), 1e-12)


@pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")
@pytest.mark.parametrize("preset", library("devices"))
def test_devices_of_every_preset_that_differ_in_every_number(preset, tmp_path):
    kind = read_toml(library("devices")[preset])["type"]
    phases = 3 if read_preset(preset, kind, tmp_path, "")["kv"] > 0.3 else 1
    case = stiff(kv=read_preset(preset, kind, tmp_path, "")["kv"], phases=phases)
    first = {"type": kind, "preset": preset, "bus": "b"}
    case.devices = [first | {"name": "first"}]
    numbers = {key: v for key, v in resolve(case).devices[0].values.items() if type(v) is float}
    numbers = {key: v for key, v in numbers.items() if np.isfinite(v) and v not in (0, 1)}
    case.devices = [
        first | {"name": f"d{k}"} | {key: v * (1 - 1e-9 * k) for key, v in numbers.items()}
        for k in range(COUNT)
    ]
    scenario = resolve(case)
    assert all(batch.part_of for batch in scenario.batches[:COUNT])
    assert_as_alone(scenario.devices, scenario.batches[:COUNT])


def test_events_keep_their_own_equations_profiles_and_earlier_changes():
    loads = [load(f"h{k}", kw=1, kv=0.48, model="impedance") for k in range(3)]
    events = [setting(0.01 * k, f"h{k % 2}", kw=(k + 1.0) * (1 if k % 3 else -1)) for k in range(3 * COUNT)]
    events += [setting(0.01 * k + 0.005, "h0", kvar=0.1 * k) for k in range(COUNT)]
    events += [setting(0.01 * k, "h2", profile={"times": [0, 1], "values": [1, k]}) for k in range(COUNT)]
    events += [setting(0.01 * k, "source.*", v_pu=1 - 0.001 * k) for k in range(COUNT)]
    actions = resolve(stiff(*loads, kv=0.48, phases=3, events=events)).actions
    batches = [batch for action in actions for batch in action.batches]
    assert all(batch.part_of for batch in batches)
    assert len({batch.equations for batch in batches}) == 3
    assert_as_alone([some for action in actions for some in action.sets], batches)


def test_a_load_draws_what_each_of_many_events_sets(run):
    events = [setting(0.01 * (k + 1), "load", kw=1.0 + k) for k in range(COUNT)]
    results = run(stiff(load(kw=1), duration=0.12, channels="load.p_kw", events=events))
    drawn = np.interp(0.015 + 0.01 * np.arange(COUNT), results.time, results["load.p_kw"])
    assert drawn == pytest.approx(1 + np.arange(COUNT), rel=1e-4)


def test_a_message_names_the_one_event_that_it_is_about():
    events = [setting(0.01 * k, "load", v_max_pu=1.1) for k in range(COUNT)]
    for k in (4, 6):
        events[k]["values"]["v_max_pu"] = 110.0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        resolve(stiff(load(kw=1), events=events))
    assert [str(one.message).split(":")[0][-11:] for one in caught] == ["[[event]] 5", "[[event]] 7"]


def test_a_message_names_the_one_device_that_it_is_about():
    devices = [load(f"h{k}", kw=5000.0 if k == 6 else 1.0) for k in range(COUNT)]
    with pytest.raises(dynsim.InputError, match=r"\[\[device\]\] 7: h6: its power means"):
        resolve(stiff(*devices))
