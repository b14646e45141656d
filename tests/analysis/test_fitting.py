"""Play-in and fitting, against recordings from the SciPy oracle and from closed forms."""

import json
import sys

import numpy as np
import pytest
from samples import VALIDATION, load, stiff, validation_case

import dynsim
from dynsim.analysis.recordings import Recording, scaled_column

sys.path.insert(0, str(VALIDATION))
import oracle
from oracle.cases import CASES

GAINS = {"kp_q": 2.8, "ki_q": 70.0, "ki_p": 26.0}  # the preset has 2.116, 91.64 and 20.76
NOISE = {"p_kw": 0.005, "q_kvar": 0.005, "v_pu": 2e-4, "angle_deg": 0.01}
RESISTOR = load(kw=2, model="impedance")


def write(path, columns):
    np.savetxt(
        path, np.transpose(list(columns.values())), delimiter=",", header=",".join(columns), comments=""
    )
    return path


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """One charger through a fault, at 4 kHz, with noise on its voltage as on its response."""
    chargers = type(CASES["fault_smart"].chargers)
    signals = chargers.signals
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chargers, "signals", lambda *a: signals(*a) | {"angle_deg": np.angle(a[-1], deg=True)})
        fault = oracle.fault("N1.1", r_ohm=10, at_s=0.1, duration_s=0.3)
        exact = oracle.run("fault_smart", shunts=[fault], duration_s=0.8, every_s=2.5e-4, rtol=1e-7, **GAINS)
    random, columns = np.random.default_rng(1), {"time_s": exact["time_s"]}
    for signal, noise in NOISE.items():
        name = "R5.1.angle_deg" if signal == "angle_deg" else f"ev5.{signal}"
        columns[name] = random.normal(exact[f"ev5.{signal}"], noise)
    return write(tmp_path_factory.mktemp("oracle") / "fault.csv", columns)


def sag(**columns):
    time = np.linspace(0, 1, 101)
    v_pu = np.interp(time, [0, 0.3, 0.5, 1], [1, 1, 0.8, 0.9])
    return Recording(time, {name: of(v_pu) for name, of in columns.items()} | {"angle_deg": 0 * time})


def test_a_device_of_a_case_follows_the_oracle_to_its_noise(recording):
    settings = {"run.step": 2.5e-4}
    right = dynsim.playin("fault_smart:EV5", recording, settings=settings | GAINS)
    assert right.played == ["ev5.v_pu", "R5.1.angle_deg"]
    assert max(error["rms"] for error in right.errors.values()) < 1.5 * NOISE["p_kw"]
    wrong = dynsim.playin("fault_smart:ev5", recording, settings=settings)
    assert wrong.errors["ev5.q_kvar"]["rms"] > 3 * NOISE["q_kvar"]


def test_three_gains_from_a_play_in(cli, recording, tmp_path):
    keys = [word for key in GAINS for word in ("--vary", key)]
    said = cli(
        "fit", "fault_smart:ev5", recording, *keys, "--set", "run.step=0.00025", "-o", "f.json", "--plot"
    )
    assert json.loads((tmp_path / "f.json").read_text("utf-8"))["values"] == pytest.approx(GAINS, rel=0.02)
    assert "warning" not in said
    assert sorted(file.name for file in tmp_path.iterdir()) == ["f.json", "f.png"]


def test_three_gains_from_a_whole_case(recording):
    case = validation_case("fault_smart").set("run.duration", 0.8).set("run.step", 2.5e-4)
    case.events[0] |= {"at": 0.1, "duration": 0.3}
    found = dynsim.fit(case, recording, [f"fleet.{key}" for key in GAINS], channels=["p_kw", "q_kvar"])
    for key, gain in GAINS.items():
        assert found.values[f"fleet.{key}"] == pytest.approx(gain, rel=0.02)
        assert abs(found.values[f"fleet.{key}"] - gain) < 4 * found.standard_errors[f"fleet.{key}"]
    assert found.converged and not found.warnings


def test_the_standard_error_is_that_of_linear_regression():
    random = np.random.default_rng(2)
    noisy = sag(v_pu=lambda v: v, p_kw=lambda v: random.normal(3 * v**2, 0.02))
    x, y = noisy.channels["v_pu"] ** 2, noisy.channels["p_kw"]
    kw = x @ y / (x @ x)
    found = dynsim.fit(RESISTOR, noisy, "kw")
    assert found.values["kw"] == pytest.approx(kw, rel=1e-4)
    assert found.standard_errors["kw"] == pytest.approx(np.std(y - kw * x) / np.sqrt(x @ x), rel=0.15)


@pytest.mark.parametrize(
    ("vary", "doubt"),
    [
        (["kw", "kv"], "cannot tell kw and kv apart"),  # only kw / kv² shows
        (["kw", "p_exponent"], "p_exponent has no effect"),
        (["p_exponent"], "p_exponent has no effect"),
        ({"kw": (2, 1, 2.5)}, "kw ended at a bound"),
    ],
)
def test_doubts_are_warned_of(vary, doubt):
    with pytest.warns(dynsim.DynsimWarning) as caught:
        dynsim.fit(RESISTOR, sag(v_pu=lambda v: v, p_kw=lambda v: 3 * v**2), vary)
    assert any(doubt in str(warning.message) for warning in caught)


def test_a_recorded_frequency_reaches_the_pll():
    time = np.linspace(5, 7, 201)
    f_hz = np.interp(time, [5, 5.5, 6, 7], [50.2, 50.2, 49.5, 49.5])
    recorded = Recording(time, {"U": 0.12 + 0 * time, "f_hz": f_hz, "P": -1920 + 0 * time}, {"U": "kV"})
    mapping = {"terminal.v_volts": "U", "p_kw": ("P", -0.001), "device.f_hz": "f_hz"}
    errors = dynsim.playin("level1", recorded, mapping=mapping, nominal_hz=50).errors
    assert errors["device.f_hz"]["largest"] < 0.02 and errors["device.p_kw"]["largest"] < 0.01


def test_unbalanced_waves_are_played_by_phase(cli, tmp_path):
    time = np.arange(0, 0.3, 1 / 3000)
    columns = {"time_s": time}
    for phase, volts, deg in zip("abc", (230, 180, 210), (40, -70, 155), strict=True):
        wave = np.sqrt(2) * volts * np.cos(2 * np.pi * 50 * time + np.radians(deg))
        columns |= {f"V{phase} (V)": wave, f"I{phase} (A)": wave / 16}
    write(tmp_path / "scope.csv", columns)
    (tmp_path / "heater.toml").write_text('type = "load"\nkv = 0.4\nkw = 10\nmodel = "impedance"')  # 16 ohm
    assert "Vc.angle_deg" in cli("playin", "heater.toml", "scope.csv", "--instantaneous", "-o", "out.csv")
    p_kw = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[:, 1]
    assert p_kw == pytest.approx((230**2 + 180**2 + 210**2) / 16e3, rel=1e-3)
    assert "is the recording" in cli("playin", "heater.toml", "scope.csv", "-o", "scope.csv", status=2)


@pytest.mark.parametrize(
    ("subject", "vary", "more", "message"),
    [
        ("level1", "kp_qq", {}, "Did you mean 'kp_q'"),
        ("level1", "control", {}, "no number to start from"),
        ("level1", {"kp_q": -1}, {}, "must lie between 0 and inf"),
        ("level1", "kp_q", {"mapping": {"p_kw": "pkw"}}, "no channel 'pkw'"),
        ("level1", "kp_q", {"mapping": {"pkw": "p_kw"}}, "'pkw' cannot be mapped"),
        ("level1", "kp_q", {"channels": "soc"}, "no response matches"),
        ("fault_smart", "fleet.kp_q", {}, "is a channel of"),
    ],
)
def test_bad_input(subject, vary, more, message):
    with pytest.raises(dynsim.InputError, match=message):
        dynsim.fit(subject, sag(v_pu=lambda v: v, p_kw=lambda v: v), vary, **more)


def test_a_fleet_placed_by_rule_can_be_fitted_and_played_in(run):
    home = {"name": "home", "bus": "b.1", "kv": 0.12, "kw": 1}
    case = dynsim.Case(
        network={"source": [{"name": "grid", "bus": "b.1", "kv": 0.12}], "load": [home]},
        run={"duration": 0.01},
        fleets=[RESISTOR | {"name": "heater", "share": 1.0}],
    )
    time = np.linspace(0, 0.01, 11)
    recorded = Recording(
        time, {"heater1.p_kw": 3 + 0 * time, "heater1.v_pu": 1 + 0 * time, "f_hz": 60 + 0 * time}
    )
    assert dynsim.fit(case, recorded, "fleet.kw").values["fleet.kw"] == pytest.approx(3, rel=1e-4)
    played = dynsim.playin((case, "heater1"), recorded)
    assert played.simulated.channels["heater1.p_kw"] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    ("unit", "kvar"), [("MVAr", 1e3), ("VAR", 1e-3), ("KVAR", 1), ("mvar", 1e-6), ("pu", 1)]
)
def test_a_units_prefix_counts_whatever_the_case_of_the_rest(unit, kvar):
    recorded = Recording(np.zeros(1), {"Q": np.ones(1)}, {"Q": unit})
    assert scaled_column(recorded, "Q", "kvar") == ("Q", pytest.approx(kvar))


def test_headings_with_spaces_are_played_in_and_fitted():
    time = np.linspace(0, 0.01, 11)
    columns = {"load.P kW": 3, "load.V pu": 1, "f_hz": 60}
    recorded = Recording(time, {name: value + 0 * time for name, value in columns.items()})
    case = stiff(RESISTOR, duration=0.01)
    assert dynsim.fit(case, recorded, "device.kw").values["device.kw"] == pytest.approx(3, rel=1e-4)
    assert dynsim.playin((case, "load"), recorded).errors["load.p_kw"]["rms"] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("vary", "p_kw"),
    [
        ({"kw": (2, 0, 9)}, lambda v: -3 * v**2),  # the wrong sign
        ("kw", lambda v: 3 / v**2),  # another kind of load
        ("kw", lambda v: np.random.default_rng(3).normal(0 * v, 1)),
        ("p_exponent", lambda v: 2 * v**2),  # which an impedance does not have
    ],
)
def test_a_fit_that_explains_nothing_has_not_converged(vary, p_kw):
    with pytest.warns(dynsim.DynsimWarning, match="explains nothing|no effect|bound|hardly|not noise"):
        assert not dynsim.fit(RESISTOR, sag(v_pu=lambda v: v, p_kw=p_kw), vary).converged


@pytest.mark.parametrize("noise_kw", [0, 0.2])
def test_a_steady_level_is_something_explained(noise_kw):
    steady = sag(v_pu=np.ones_like, p_kw=lambda v: np.random.default_rng(4).normal(3 + 0 * v, noise_kw))
    assert dynsim.fit(RESISTOR, steady, "kw").converged


@pytest.mark.parametrize(("v_pu", "jump_deg"), [(0.8, 0), (1, 20)])
def test_blanking_leaves_out_a_spike_at_a_sudden_change(cli, tmp_path, v_pu, jump_deg):
    time = 5 + np.arange(400) / 1000
    v = np.where(time > 5.2, v_pu, 1)
    columns = {"v_pu": v, "angle_deg": 200 * time + jump_deg * (time > 5.2), "p_kw": 3 * v**2}
    columns["p_kw"][200:210] += 2
    file = write(tmp_path / "spike.csv", {"time_s": time} | columns)
    found = dynsim.fit(RESISTOR, file, "kw", blank_s=0.02)
    assert found.converged and found.values["kw"] == pytest.approx(3, rel=1e-4)
    for line in found.response.plot().axes[0].lines:
        np.testing.assert_array_equal(np.isnan(line.get_ydata()), abs(time - 5.2005) < 0.02)
    if jump_deg:
        words = "fit", "load", file, "--vary=kw", "--set=kv=0.12", "--set=kw=2", "--set=model=impedance"
        assert "Converged" not in cli(*words) and "Converged" in cli(*words, "--blank", "20 ms")


def test_a_point_of_a_curve_is_fitted():
    time = np.linspace(0, 0.1, 11)
    recorded = Recording(time, {"v_pu": 1.05 + 0 * time, "f_hz": 60 + 0 * time, "q_kvar": 0.75 + 0 * time})
    curve = {"control": "volt_var", "volt_var_v_pu": [1, 1.1], "volt_var_q_pu": [0, 0.2], "peak_kw": 1}
    found = dynsim.fit("pv_single_phase", recorded, "volt_var_q_pu.2", settings=curve)
    assert found.values["volt_var_q_pu.2"] == pytest.approx(0.3, rel=1e-3)  # half of it, of 5 kVA
    with pytest.raises(dynsim.InputError, match="no element"):
        dynsim.fit("pv_single_phase", recorded, "volt_var_q_pu.3", settings=curve)
