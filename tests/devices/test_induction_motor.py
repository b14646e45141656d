import numpy as np
import pytest
from samples import HOUSES, assert_within, at, logged, reference, setting, stiff, tolerances, validation_case
from scipy.optimize import brentq

OMEGA = 2 * np.pi * 60


def motor(**keys):
    return {"type": "induction_motor", "name": "motor", **keys}


def on_460_volts(device, **more):
    return stiff(device, kv=0.46, phases=3, ohm=1e-9, **more)


def circuit(volts, slip):
    """Current and torque of the 200 hp motor's T circuit."""
    rotor, magnetising = 0.009956 / slip + 0.19e-3j * OMEGA, 9.415e-3j * OMEGA
    i = volts / (0.01818 + 0.19e-3j * OMEGA + rotor * magnetising / (rotor + magnetising))
    return i, 3 * abs(i * magnetising / (rotor + magnetising)) ** 2 * rotor.real / (OMEGA / 2)


def test_a_start_matches_its_reference_and_its_figures(run):
    assert_within(run(validation_case("motor_start")), reference("motor_start"), tolerances("motor_start"))
    results = run(validation_case("motor_start"), {"record.every": "0.5 ms", "run.duration": 4})
    speed, i_a, since_s = results["motor.speed_pu"], results["motor.i_a"], results.time - 0.1
    assert [since_s[np.argmax(speed >= share)] for share in (0.5, 0.95)] == pytest.approx(
        [0.3625, 0.509], abs=0.001
    )
    assert (i_a.max(), i_a[-1]) == pytest.approx((1924, 73.34), rel=1e-3)


def test_a_locked_rotor_draws_its_current_and_does_not_turn_backwards(run):
    results = run(on_460_volts(motor(load_torque_nm=1e5)))
    assert results["motor.i_a"] == pytest.approx(1837, abs=1)
    assert not results["motor.speed_pu"].any()


def test_a_loaded_motor_under_unbalance_matches_the_equivalent_circuit(run):
    case = on_460_volts(motor(load_torque_nm=300, load_quadratic_nm=400, friction_nm_s=0.1))
    case.edits = [{"target": "grid", "values": {"phase_v_pu": [1, 0.85, 1]}}]
    results = run(case)
    v_1, v_2 = 460 / np.sqrt(3) * np.array([0.95, 0.05])

    def spare_nm(slip):
        load_nm = 300 + 400 * (1 - slip) ** 2 + 0.1 * (1 - slip) * OMEGA / 2
        return circuit(v_1, slip)[1] - circuit(v_2, 2 - slip)[1] - load_nm

    slip = brentq(spare_nm, 1e-6, 0.05, xtol=1e-14)
    i_1, i_2 = circuit(v_1, slip)[0], circuit(v_2, 2 - slip)[0]
    kva = 3e-3 * (v_1 * i_1.conjugate() + v_2 * i_2.conjugate())
    for signal, expected in {"speed_pu": 1 - slip, "p_kw": kva.real, "q_kvar": kva.imag}.items():
        assert results[f"motor.{signal}"] == pytest.approx(expected, rel=1e-6)
    turns = np.exp(2j * np.pi / 3 * np.array([0, -1, 1]))
    phases_a = abs(i_1 * turns - i_2 * turns.conj() * turns[2])  # the sag is in the second phase
    assert results["motor.i_a"] == pytest.approx(phases_a.max(), rel=1e-6)


@pytest.mark.parametrize(("sag_s", "recovers"), [(0.1, True), (1.0, False)])
def test_a_loaded_motor_stalls_in_a_long_sag_only(run, sag_s, recovers):
    sag = [setting(0.1, "grid", v_pu=0.3), setting(0.1 + sag_s, "grid", v_pu=1)]
    results = run(on_460_volts(motor(load_torque_nm=790), duration=4, events=sag))
    speed = results["motor.speed_pu"]
    assert speed.min() < 0.95 and speed[-1] == pytest.approx(speed[0] if recovers else 0, abs=1e-6)
    assert ("stalled" in [what for _, what in logged(results, "motor")]) != recovers


def test_a_starter_lowers_the_line_current_by_the_square_of_its_tap(run):
    start = [{"type": "connect", "at": 0.1, "target": "motor"}]
    results = run(on_460_volts(motor(connected=False, start_v_pu=0.65), duration=3, events=start))
    assert at(results, "motor.i_a", 0.1) == pytest.approx(0.65**2 * 1857.21, rel=1e-5)
    _, (_, reduced), (full_s, full) = logged(results, "motor")
    assert (reduced, full) == ("on reduced voltage", "on full voltage")
    assert at(results, "motor.speed_pu", full_s) == pytest.approx(0.9, abs=0.005)


def test_a_disconnected_motor_coasts_against_its_load(run):
    opening = [{"type": "disconnect", "at": 0, "target": "grid"}]
    case = on_460_volts(motor(load_linear_nm=500), events=opening, unintentional_islands=False)
    speed = run(case)["motor.speed_pu"]
    assert speed[-1] == pytest.approx(speed[0] * np.exp(-500 / (2.6 * OMEGA / 2)), rel=1e-6)


def test_too_long_a_step_is_cut_and_not_blown_up(run):
    results = run(validation_case("motor_start"), {"run.step": "20 ms", "record.every": "100 ms"})
    assert results.summary["cut_steps"] > 0
    assert at(results, "motor.speed_pu", 0.5) == pytest.approx(
        reference("motor_start")["motor.speed_pu"][200], abs=0.01
    )


def test_smart_charging_keeps_r4_above_0_92_through_the_start(run):
    smart, uncontrolled = run("motor_start"), run("motor_start", {"fleet.control": "uncontrolled"})
    assert at(uncontrolled, "R4.2.v_pu", 0.9) == pytest.approx(0.917, abs=0.002)
    assert min(smart["R4.1.v_pu"].min(), smart["R4.2.v_pu"].min()) > 0.92
    for house in HOUSES:
        assert at(smart, f"ev{house}.p_kw", 0.7) == pytest.approx(
            at(smart, f"ev{house}.p_kw", 0.9), abs=0.05 * 1.92
        )
