import numpy as np
import pytest
from samples import at, load, setting, stiff

import dynsim

SHARES = {
    "impedance": ({}, lambda u: (u**2, u**2)),
    "current": ({}, lambda u: (u, u)),
    "power": ({}, lambda u: (1, 1)),
    "zip": (
        {"zip_p": [0.2, 0.3, 0.5], "zip_q": [1.5, -1, 0.5]},
        lambda u: np.polyval([[0.2, 1.5], [0.3, -1], [0.5, 0.5]], u),
    ),
    "exponential": ({"p_exponent": 0.8, "q_exponent": 3.1}, lambda u: (u**0.8, u**3.1)),
}


@pytest.mark.parametrize("model", SHARES)
def test_power_follows_the_model_and_is_an_impedance_when_low(run, model):
    keys, share = SHARES[model]
    volts = [1.0, 1.3, 0.85, 0.7, 0.4, 0.0]
    events = [setting(k / 10, "grid", v_pu=u) for k, u in enumerate(volts)]
    results = run(stiff(load(kw=3, kvar=-2, model=model, **keys), events=events))
    for k, u in enumerate(volts):
        expected = np.multiply(share(max(u, 0.7)), [3, -2]) * min(u / 0.7, 1) ** 2
        assert [at(results, f"load.{s}", k / 10) for s in ("p_kw", "q_kvar")] == pytest.approx(
            expected, abs=1e-6
        )


@pytest.mark.parametrize("connection", ["wye", "delta"])
def test_three_phases_share_the_totals(run, connection):
    results = run(stiff(load(kv=0.4, kw=30, kvar=40, connection=connection), kv=0.4, phases=3, duration=0))
    values = [results[f"load.{signal}"][0] for signal in ("p_kw", "q_kvar", "v_pu", "i_a")]
    assert values == pytest.approx([30, 40, 1, 50e3 / np.sqrt(3) / 400], rel=1e-6)


def test_a_constant_power_load_behind_a_resistance(run):
    results = run(stiff(load(kw=2), ohm=1, duration=0))
    assert results["b.1.v_volts"] == pytest.approx((120 + np.sqrt(120**2 - 4 * 2000)) / 2, rel=1e-9)


@pytest.mark.parametrize(
    "rows",
    [
        "time,multiplier\n0,1\n2,3\n4,0\n",
        "time,multiplier\n23:59:59,1\n00:00:01,3\n00:00:03,0\n",
        "when,value\n2026-03-01 23:59:59,1\n2026-03-02T00:00:01,3\n2026-03-02 00:00:03,0\n",
        "0;1,0\n2;3,0\n4;0\n",
    ],
    ids=["seconds", "clock", "timestamps", "bare"],
)
def test_profiles_are_interpolated_or_held(run, tmp_path, rows):
    file = tmp_path / "shape.csv"
    file.write_text(rows)
    held = load("held", kw=2, model="impedance", profile={"file": str(file), "interpolation": "hold"})
    results = run(
        stiff(load(kw=2, kvar=1, profile=str(file)), held, duration=4, start="23:59:59"), {"record.every": 1}
    )
    assert results["load.p_kw"] == pytest.approx([2, 4, 6, 3, 0], abs=1e-6)
    assert results["load.q_kvar"] == pytest.approx([1, 2, 3, 1.5, 0], abs=1e-6)
    assert results["held.p_kw"] == pytest.approx([2, 2, 6, 6, 0], abs=1e-6)


def test_a_profile_repeats_or_warns_that_it_ends(run):
    shape = {"values": [1, 3], "interval": 1}
    results = run(stiff(load(kw=1, profile=shape | {"repeat": 2}), duration=3), {"record.every": 0.5})
    assert results["load.p_kw"] == pytest.approx([1, 2, 3, 2, 1, 2, 3], abs=1e-6)
    with pytest.warns(dynsim.DynsimWarning, match="ends early"):
        assert run(stiff(load(kw=1, profile=shape), duration=3))["load.p_kw"][-1] == pytest.approx(3)


def test_set_can_change_the_model_and_the_profile(run):
    ramp = {"times": [0, 1], "values": [0, 1]}
    events = [
        setting(0, "grid", v_pu=0.9),
        setting(0.2, "load", model="power"),
        setting(0.4, "load", profile=ramp),
    ]
    events += [setting(0.6, "load", kw=4), setting(0.8, "load", model="impedance", profile=None)]
    results = run(stiff(load(kw=1, model="impedance"), events=events))
    expected = [0.81, 1, 0.5, 2.8, 3.24]
    assert [at(results, "load.p_kw", t) for t in (0.1, 0.3, 0.5, 0.7, 0.9)] == pytest.approx(
        expected, abs=1e-6
    )


def test_a_networks_load_takes_a_profile_table_with_its_file_beside_the_network(run, tmp_path):
    (folder := tmp_path / "feeder").mkdir()
    (folder / "shape.csv").write_text("time,value\n0,1\n1,3\n")
    (folder / "net.toml").write_text(
        'source = [{ name = "grid", bus = "b.1", kv = 0.12 }]\n'
        'load = [{ name = "a", bus = "b.1", kv = 0.12, kw = 1, profile = { file = "shape.csv", scale = 2 } }]'
    )
    results = run(
        dynsim.Case(network=folder / "net.toml", run={"duration": 1}, record={"channels": "a.p_kw"})
    )
    np.testing.assert_allclose(results["a.p_kw"], 2 + 4 * results.time, rtol=1e-4)
