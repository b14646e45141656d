import re

import numpy as np
import pytest
from samples import at, logged, setting, stiff

import dynsim

KEYS = "rated_hp kv rated_rpm efficiency power_factor locked_rotor_current_pu"
KEYS += " starting_torque_pu breakdown_torque_pu"
# Assumed, in the range of catalogues.
PLATES = [
    dict(zip(KEYS.split(), row, strict=True))
    for row in [
        (5, 0.46, 1750, 0.895, 0.82, 7.2, 2.2, 3.3),
        (20, 0.46, 3530, 0.91, 0.89, 6.3, 1.7, 2.6),
        (50, 0.46, 1775, 0.945, 0.86, 6.3, 1.8, 2.6),
        (100, 0.46, 1185, 0.95, 0.84, 6.2, 1.5, 2.3),
        (200, 0.46, 1785, 0.962, 0.87, 6.5, 1.4, 2.4),
        (500, 4.0, 3575, 0.958, 0.9, 6.2, 1.0, 2.3),
        (2000, 4.0, 1790, 0.967, 0.89, 5.5, 0.7, 2.1),
    ]
]
PUMP = PLATES[2] | {"load_pu": 0.8, "inertia_kg_m2": 1.5}
START = [{"type": "connect", "at": 0.1, "target": "motor"}]


def motor(plate, name="motor", **keys):
    return {"type": "induction_motor", "name": name, **plate, **keys}


def supplied(*devices, **more):
    return stiff(*devices, kv=devices[0].get("kv", 0.46), phases=3, ohm=1e-9, **more)


def rated_a(plate):
    return 0.7457 * plate["rated_hp"] / (plate["efficiency"] * plate["power_factor"] * 3**0.5 * plate["kv"])


def rated_nm(plate):
    return 745.7 * plate["rated_hp"] / (plate["rated_rpm"] * np.pi / 30)


def measured(run, plate):
    """As on a test bed: at rated load, with the rotor locked, and under ever greater loads."""
    nm, shares = rated_nm(plate), np.arange(0.9, 1.35, 0.005)
    loads = {"rated": 1, "locked": 20} | {
        f"m{k}": s * plate["breakdown_torque_pu"] for k, s in enumerate(shares)
    }
    results = run(supplied(*(motor(plate, name, load_torque_nm=pu * nm) for name, pu in loads.items())))
    rpm, kw, kvar = (results[f"rated.{signal}"][-1] for signal in ("speed_rpm", "p_kw", "q_kvar"))
    synchronous_rpm = rpm / results["rated.speed_pu"][-1]
    carried = [share for k, share in enumerate(shares) if results[f"m{k}.speed_pu"][-1] > 0.5]
    return {
        "slip": (synchronous_rpm - rpm) / (synchronous_rpm - plate["rated_rpm"]),
        "efficiency": 1e-3 * nm * rpm * np.pi / 30 / kw / plate["efficiency"],
        "power factor": kw / np.hypot(kw, kvar) / plate["power_factor"],
        "locked-rotor current": results["locked.i_a"][-1] / rated_a(plate) / plate["locked_rotor_current_pu"],
        "starting torque": results["locked.torque_nm"][-1] / nm / plate["starting_torque_pu"],
        "breakdown torque": max(carried),
    }


@pytest.mark.filterwarnings("error::dynsim.DynsimWarning")
@pytest.mark.parametrize("plate", PLATES, ids=lambda plate: f"{plate['rated_hp']} hp")
def test_a_simulated_motor_gives_its_nameplate_back(run, plate):
    ratios = measured(run, plate)
    print(plate["rated_hp"], {name: f"{100 * (ratio - 1):+.1f}" for name, ratio in ratios.items()})
    assert ratios == pytest.approx(dict.fromkeys(ratios, 1), abs=0.05)


def test_what_no_double_cage_meets_is_named_with_its_true_error(run):
    with pytest.warns(dynsim.DynsimWarning) as caught:
        ratios = measured(run, PLATES[0] | {"starting_torque_pu": 1.85, "breakdown_torque_pu": 2.25})
    said = re.findall(r"its ([a-z -]+) is (\d+) % too (\w+)", " ".join(str(w.message) for w in caught))
    said = {name: 1 + int(percent) / (100 if side == "high" else -100) for name, percent, side in said}
    assert said and said == pytest.approx({k: r for k, r in ratios.items() if abs(r - 1) > 0.05}, abs=0.015)


def test_a_table_may_mix_code_letters_amperes_kilowatts_and_presets(run, tmp_path):
    (tmp_path / "motors.csv").write_text(
        "name,rated_hp,rated_kw,code_letter,locked_rotor_a,rated_rpm,efficiency,power_factor,"
        "starting_torque_pu,breakdown_torque_pu\n"
        "a,50,,G,,1775,0.945,0.86,1.8,2.6\nb,100,,G,,1780,0.95,0.86,1.6,2.5\n"
        "c,,37,,360,1775,0.945,0.86,1.8,2.6\nd,,,,,,,,,\n"
    )
    case = stiff(kv=0.46, phases=3, ohm=1e-9, duration=0.01)
    shared = {"type": "induction_motor", "bus": "b.1.2.3", "kv": 0.46, "load_torque_nm": 1e5}
    case.fleets = [shared | {"table": str(tmp_path / "motors.csv")}]
    results = run(case)
    letter_g_a = 5.95 / (3**0.5 * 0.46)  # for each hp
    expected = [50 * letter_g_a, 100 * letter_g_a, 360, 1837]
    assert [results[f"{name}.i_a"][-1] for name in "abcd"] == pytest.approx(expected, rel=2e-3)


def test_a_double_cage_under_unbalance_is_its_circuit_with_two_rotor_branches(run):
    case = supplied(motor({}, r_rotor2_ohm=0.08, l_rotor2_mh=0.1, load_torque_nm=700), duration=0.2)
    case.edits = [{"target": "grid", "values": {"phase_v_pu": [1, 0.85, 1]}}]
    results, omega = run(case), 120 * np.pi
    slip, kva, torque_nm = 1 - results["motor.speed_pu"][-1], 0, 0
    for v_pu, s, sign in ((0.95, slip, 1), (0.05, 2 - slip, -1)):
        branches = 0.009956 / s + 0.19e-3j * omega, 0.08 / s + 0.1e-3j * omega, 9.415e-3j * omega
        gap = 1 / sum(1 / z for z in branches)
        z = 0.01818 + 0.19e-3j * omega + gap
        kva += 1e-3 * (460 * v_pu) ** 2 / z.conjugate()
        torque_nm += sign * abs(460 * v_pu / z) ** 2 * gap.real / (omega / 2)
    assert torque_nm == pytest.approx(700, rel=1e-5)
    assert results["motor.p_kw"] + 1j * results["motor.q_kvar"] == pytest.approx(kva, rel=1e-5)


def started_with_a_locked_twin(run, device, **more):
    device = device | {"connected": False}
    locked = device | {"name": "locked", "load_torque_nm": 1e4}
    case = supplied(device, locked, duration=8, events=[*START, START[0] | {"target": "locked"}], **more)
    case.record["every"] = "1 ms"
    return run(case)


def test_star_delta_draws_a_third_and_opens_before_full_voltage(run):
    results = started_with_a_locked_twin(run, motor(PUMP, starter="star_delta"))
    assert results["locked.i_a"][-1] == pytest.approx(6.3 * rated_a(PUMP) / 3, rel=0.005)
    (open_s, opened), (full_s, full) = logged(results, "motor")[-2:]
    assert opened.startswith("open") and (full, full_s - open_s) == ("on full voltage", pytest.approx(0.05))
    assert not results["motor.i_a"][(results.time > open_s) & (results.time < full_s - 1e-6)].any()
    flux = results["motor.e_real"] + 1j * results["motor.e_imaginary"]
    k = np.searchsorted(results.time, open_s - 1e-9)
    assert np.angle(flux[k + 1] / flux[k], deg=True) == pytest.approx(30, abs=3)


@pytest.mark.parametrize("mode", ["dynamic", "auto"])
def test_a_soft_starter_ramps_to_its_limit_and_holds_it(run, mode):
    soft = motor(PUMP, starter="soft", start_limit_pu=3.5, start_ramp=0.5)
    results, limit_a = started_with_a_locked_twin(run, soft, mode=mode), 3.5 * rated_a(PUMP)
    assert at(results, "motor.i_a", 0.35) == pytest.approx(limit_a / 2, rel=1e-3)
    assert (at(results, "motor.i_a", 1.0), results["motor.i_a"].max()) == pytest.approx(
        [limit_a] * 2, rel=1e-3
    )
    locked_nm = results["locked.torque_nm"][-500:].mean()
    assert locked_nm == pytest.approx(1.8 * rated_nm(PUMP) * (3.5 / 6.3) ** 2, rel=0.005)
    assert logged(results, "motor")[-1][1] == "on full voltage" and results["motor.speed_pu"][-1] > 0.98


@pytest.mark.parametrize("keys", [{"starter": "star_delta"}, {"starter": "soft", "start_limit_pu": 3.5}])
def test_equilibria_pass_over_a_start(run, keys):
    pump = motor(PUMP, connected=False, load_pu=1, start_until_speed_pu=0.8, **keys)
    results = run(supplied(pump, duration=60, events=START, mode="quasi_static"))
    assert results["motor.speed_rpm"][-1] == pytest.approx(1775, abs=0.1)


@pytest.mark.parametrize("mode", ["dynamic", "auto", "quasi_static"])
def test_a_contactor_drops_out_in_a_sag_of_one_line_voltage_and_may_close_again(run, mode):
    def sag(at_s, for_s):  # the line voltages fall to 0.64, the positive sequence to 0.73
        return [
            setting(at_s, "grid", phase_v_pu=[1, 0.2, 1]),
            setting(at_s + for_s, "grid", phase_v_pu=[1] * 3),
        ]

    motors = (
        motor(PUMP, "holds", dropout_v_pu=0.6),
        motor(PUMP, "stays_out", dropout_v_pu=0.7),
        motor(PUMP, dropout_v_pu=0.7, restart_after=2),
    )
    case = supplied(*motors, duration=6, events=sag(0.5, 0.01) + sag(1, 0.2), mode=mode)
    case.record["every"] = "0.1 s"
    results = run(case)
    assert logged(results, "holds") == [] and results["stays_out.p_kw"][-1] == 0
    assert [t for t, _ in logged(results, "motor")][:2] == pytest.approx([1.02, 3.2])
    assert results["motor.p_kw"][-1] == pytest.approx(results["motor.p_kw"][0], rel=1e-3)
    assert (at(results, "motor.i_a", 3.3) > 4 * rated_a(PUMP)) == (mode != "quasi_static")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (PUMP | {"rated_rpm": 1470}, "network's 60 Hz"),
        (PUMP | {"rated_rpm": 1800}, "speed at full load"),
        (PUMP | {"efficiency": 94.5}, "efficiency"),
        (PUMP | {"code_letter": "G"}, "exactly one of"),
        (PUMP | {"preset": "5hp_460v"}, "both a nameplate and r_stator_ohm"),
        ({"rated_hp": 50, "kv": 0.46}, "also needs rated_rpm, efficiency"),
        ({"rated_rpm": 1775}, "give rated_hp or rated_kw too"),
        ({"load_pu": 1}, "needs a nameplate"),
        ({"starter": "soft"}, "needs its limit"),
        ({"starter": "autotransformer"}, "needs its tap"),
        ({"r_rotor2_ohm": 0.1}, "needs both"),
    ],
)
def test_bad_keys_are_refused(run, keys, cause):
    with pytest.raises(dynsim.InputError, match=cause):
        run(supplied(motor(keys)))


def test_a_rating_that_does_not_resize_the_motor_is_warned_about(run):
    with pytest.warns(dynsim.DynsimWarning, match="does not resize the motor"):
        run(supplied(motor({"rating_kva": 50}), duration=0.01))


def test_check_reports_the_fit_and_a_circuit_that_can_be_copied(cli, run):
    said = cli("check", "pump_starters")
    assert "pump_soft: double cage against its nameplate: power at rated speed +0.0 %" in said
    circuit = dict(pair.split(" = ") for pair in re.search("fitted: (.*)", said)[1].split(", "))
    copied = motor({key: float(value) for key, value in circuit.items()}, load_torque_nm=1e4)
    assert run(supplied(copied, duration=0.01))["motor.i_a"] == pytest.approx(595 / (3**0.5 * 0.46), rel=1e-3)
