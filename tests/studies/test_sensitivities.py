"""Sensitivities against a published table, a closed form and differences of power flows."""

import numpy as np
import pytest
from samples import load, stiff

import dynsim
from dynsim.simulation.powerflow import as_case
from dynsim.studies.sensitivity.jacobian import sensitivities

KW_PER_PU = 100 / 3
PUBLISHED_P = [[0.512, -0.131, -0.138], [-0.093, 0.632, -0.165], [-0.188, -0.096, 0.920]]
# The source prints every entry off the diagonal as negative; these signs are an independent load flow's.
PUBLISHED_Q = [[0.056, 0.231, -0.292], [-0.206, 0.100, 0.257], [0.178, -0.388, 0.280]]


def test_the_published_sensitivities():
    channels = [f"{node}.v_neutral_pu" for node in ("3.3", "4.2", "5.1")]
    found = sensitivities(as_case("four_wire_5"), channels, ["3.3.4", "4.2.4", "5.1.4"])
    assert found.channels == channels
    np.testing.assert_allclose(found.values, [1.018, 1.070, 1.036], atol=0.001)
    np.testing.assert_allclose(-KW_PER_PU * found.per_kw, PUBLISHED_P, atol=0.001)
    np.testing.assert_allclose(-KW_PER_PU * found.per_kvar, PUBLISHED_Q, atol=0.001)


def test_a_load_behind_a_resistance_follows_the_closed_form():
    found = sensitivities(stiff(load(kw=3), ohm=0.5), ["b.1.v_volts"], ["b.1"])
    assert found.per_kw[0, 0] == pytest.approx(-1e3 * 0.5 / np.sqrt(120**2 - 4 * 0.5 * 3e3), rel=1e-4)


def flow(case, channels, **probe):
    case = case.copy()
    case.devices.append({"type": "load", "name": "probe", **probe})
    solved = dynsim.powerflow(case)
    values = {
        f"{name}.{signal}".casefold(): value
        for table, heading in ((solved.nodes, "node"), (solved.branches, "element"))
        for signal in table
        for name, value in zip(table[heading], table[signal], strict=True)
    }
    return np.array([values[channel.casefold()] for channel in channels])


def assert_as_differences(case, channels, kv_of, step):
    case.run |= {"controls": False, "tolerance_pu": 1e-10}
    found = sensitivities(case, channels, list(kv_of))
    for k, (bus, kv) in enumerate(kv_of.items()):
        for key, ours in (("kw", found.per_kw), ("kvar", found.per_kvar)):
            more, less = (
                flow(case, found.channels, bus=bus, kv=kv, **{"kw": 0, key: change})
                for change in (step, -step)
            )
            np.testing.assert_allclose(ours[:, k], (more - less) / (2 * step), rtol=2e-3, atol=2e-8)


def test_differences_on_an_imported_feeder(shared):
    case = as_case(shared / "feeders/ieee123/123Bus/IEEE123Master.dss")
    signals = ("loading_percent", "i_a", "p_kw", "q_kvar")
    channels = ["source.source.p_kw", *(f"line.L115.{signal}" for signal in signals)]
    channels += [f"{bus}.*.v_pu" for bus in (13, 67, 83, 114)]
    assert_as_differences(case, channels, {"114.1": 2.4, "67.1.2.3": 4.16, "83.2.3": 4.16}, step=0.5)


def test_inverters_respond_with_their_curves():
    case = as_case("four_wire_5")
    case.devices.append(
        {"type": "pv_inverter", "name": "pv", "bus": "4.2.4", "kv": 0.25, "peak_kw": 1, "control": "volt_var"}
        | {"volt_var_category": "A", "trips": False}
    )
    assert_as_differences(case, ["4.2.v_neutral_pu"], {"5.2.4": 0.23, "3.1.2.3.4": 0.4}, step=0.02)


def test_the_example_writes_a_row_for_each_pair(tmp_path):
    found = dynsim.study("sensitivities", tmp_path)
    rows = [line.split(",") for line in (tmp_path / "sensitivities.csv").read_text("utf-8").splitlines()]
    own = next(row for row in rows if row[:2] == ["5.1.v_neutral_pu", "5.1.4"])
    assert -KW_PER_PU * float(own[rows[0].index("per_kw")]) == pytest.approx(0.920, abs=0.001)
    found.plot(tmp_path / "figure.png")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terminals": "3.5"}, "the study, terminals: there is no node 3.5"),
        ({"terminals": "3.1.1"}, "terminals: "),
        ({"channels": "3.1.v_up"}, "the study, channels: no channel matches"),
        ({"channels": "load.2R.p_kw"}, "has no sensitivity"),
        ({"terminals": []}, "at least 1 item"),
    ],
)
def test_bad_input(keys, message):
    good = {"study": "sensitivities", "case": "four_wire_5", "channels": "3.1.v_pu", "terminals": "3.1.4"}
    with pytest.raises(dynsim.InputError, match=message):
        dynsim.study(good | keys)
