"""The instantaneous network against closed forms, and its order of accuracy."""

import numpy as np
import pytest
from samples import reference, validation_case
from scipy.optimize import brentq

import dynsim

KV, PEAK_VOLTS = 7.2, 7200 * np.sqrt(2)
AT_S, IDEAL_OHM = 0.0123, 1e-7


def circuit(r_ohm, x_ohm, event, channels, hz=60, angle_deg=0, **elements):
    """One phase: an ideal source, then the line `feed` to the bus `b`."""
    source = {"name": "grid", "bus": "a.1", "kv": KV, "angle_deg": angle_deg}
    line = {"name": "feed", "from_bus": "a.1", "to_bus": "b.1", "r_ohm": r_ohm, "x_ohm": x_ohm}
    return dynsim.Case(
        network={"frequency_hz": hz, "source": [source], "line": [line], **elements},
        run={"mode": "emt", "duration": 0.08},
        record={"every": "100 us", "channels": channels},
        events=[{"at": AT_S, **event}],
    )


def fault(r_ohm, x_ohm, hz, angle_deg, **keys):
    """Half of the resistance is the fault's. Gives the case, and the current as a function of time."""
    event = {"type": "fault", "bus": "b.1", "r_ohm": r_ohm / 2, **keys}
    case = circuit(r_ohm / 2, x_ohm, event, ["line.feed.i1_inst_a", "?.1.v_inst_volts"], hz, angle_deg)
    r_ohm, x_ohm = r_ohm + IDEAL_OHM, x_ohm + IDEAL_OHM
    omega, phasor = 2 * np.pi * hz, PEAK_VOLTS * np.exp(1j * np.radians(angle_deg)) / (r_ohm + 1j * x_ohm)

    def amps(t):
        offset = (phasor * np.exp(1j * omega * AT_S)).real * np.exp(-(t - AT_S) * omega * r_ohm / x_ohm)
        return ((phasor * np.exp(1j * omega * t)).real - offset) * (t > AT_S)

    return case, amps


def inrush(r_ohm, x_ohm, kvar, angle_deg):
    """The case, and the capacitor's voltage as a function of time."""
    switch = {"name": "bank", "from_bus": "b.1", "to_bus": "c.1", "r_ohm": r_ohm / 2, "closed": False}
    bank = {"name": "bank", "bus": "c.1", "kv": KV, "kvar": kvar}
    event = {"type": "connect", "target": "switch.bank"}
    case = circuit(
        r_ohm / 2, x_ohm, event, ["c.1.v_inst_volts"], 60, angle_deg, switch=[switch], capacitor=[bank]
    )
    omega = 2 * np.pi * 60
    henry, farad = x_ohm / omega, kvar / (1e3 * KV**2 * omega)
    polynomial = [henry * farad, r_ohm * farad, 1]
    steady = (
        PEAK_VOLTS * np.exp(1j * (np.radians(angle_deg) + omega * AT_S)) / np.polyval(polynomial, 1j * omega)
    )
    roots = np.roots(polynomial)
    sizes = np.linalg.solve([[1, 1], roots], [-steady.real, -(1j * omega * steady).real])

    def volts(t):
        since = np.maximum(t - AT_S, 0)
        return (steady * np.exp(1j * omega * since) + np.exp(np.outer(since, roots)) @ sizes).real

    return case, volts


def error(results, channel, exact):
    expected = exact(results.time)
    return abs(results[channel] - expected).max() / abs(expected).max()


@pytest.mark.parametrize(
    ("x_over_r", "hz", "angle_deg"), [(0.5, 60, 0), (8, 50, 50), (8, 60, 90), (200, 60, 5)]
)
def test_a_fault_current_has_its_dc_offset(run, x_over_r, hz, angle_deg):
    case, amps = fault(2 / x_over_r, 2, hz, angle_deg)
    assert error(run(case), "line.feed.i1_inst_a", amps) < 1e-3


@pytest.mark.parametrize("angle_deg", [0, 45, 90, 135])
def test_a_fault_clears_at_its_current_zero_and_nothing_rings(run, angle_deg):
    """The inductor is left with an open end, where the trapezoidal rule alternates for ever."""
    case, amps = fault(0.2, 2, 60, angle_deg, duration=0.02)
    results, scan = run(case), AT_S + 0.02 + np.arange(0, 0.02, 1e-4)
    k = np.flatnonzero(np.diff(np.sign(amps(scan))))[0]
    zero_s = brentq(amps, scan[k], scan[k + 1])
    assert error(results, "line.feed.i1_inst_a", lambda t: amps(t) * (t < zero_s)) < 1e-3
    after = results.time > zero_s + 1.5e-4
    across = results["b.1.v_inst_volts"] - results["a.1.v_inst_volts"]
    assert abs(across[after]).max() < 1e-4 * PEAK_VOLTS
    assert abs(results["b.1.v_inst_volts"]).max() < 1.01 * PEAK_VOLTS


@pytest.mark.parametrize(("r_ohm", "kvar", "angle_deg"), [(0.5, 300, 90), (0.2, 1000, 30), (60, 300, 90)])
def test_a_capacitor_s_inrush(run, r_ohm, kvar, angle_deg):
    case, volts = inrush(r_ohm, 2, kvar, angle_deg)
    assert error(run(case, {"run.emt_step": "5 us"}), "c.1.v_inst_volts", volts) < 5e-3


@pytest.mark.parametrize(
    ("closed_form", "channel", "steps_s"),
    [
        (fault(0.25, 2, 60, 90), "line.feed.i1_inst_a", (5e-5, 2.5e-5, 1.25e-5)),
        (inrush(1, 2, 1000, 90), "c.1.v_inst_volts", (2e-5, 1e-5, 5e-6)),
    ],
    ids=["fault", "inrush"],
)
def test_the_error_falls_fourfold_when_the_step_halves(run, closed_form, channel, steps_s):
    case, exact = closed_form
    errors = np.array([error(run(case, {"run.emt_step": s}), channel, exact) for s in steps_s])
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(
    ("name", "channel"),
    [("emt_network", "b.3.v_inst_volts"), ("emt_motor", "motor.i1_inst_a")],
)
def test_the_references_converge_at_second_order(run, name, channel):
    """By the differences between steps, since a reference has an error of its own."""
    waves = [run(validation_case(name), {"run.emt_step": s})[channel] for s in (2e-5, 1e-5, 5e-6)]
    coarse, fine = np.linalg.norm(np.diff(waves, axis=0), axis=1)
    assert coarse / fine == pytest.approx(4, rel=0.25)
    expected = reference(name)[channel]
    assert np.linalg.norm(waves[-1] - expected) < np.linalg.norm(waves[0] - expected)


def test_a_converter_is_second_order_through_a_jump_of_its_voltage(run):
    case = validation_case("emt_charger")
    del case.network["capacitor"]
    waves = [run(case, {"run.emt_step": s})["ev.i_inst_a"] for s in (2e-5, 1e-5, 5e-6)]
    coarse, fine = np.linalg.norm(np.diff(waves, axis=0), axis=1)
    assert coarse / fine == pytest.approx(4, rel=0.25)
