import csv
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from oracle.cases import TEN_CHARGERS
from oracle.network import NODES, thevenin
from oracle.simulation import _operating_point, _rates
from samples import charger, load, setting, stiff, validation_case
from scipy.optimize import linear_sum_assignment

import dynsim
from dynsim.analysis.modes import warn_of_modes
from dynsim.case.scenario import resolve
from dynsim.devices.loads.static_load import Load
from dynsim.engine.small_signal.linearisation import linearise
from dynsim.engine.small_signal.spectrum import outer_spectrum, whole_spectrum
from dynsim.engine.small_signal.stability import stability
from dynsim.modelling import Equations, Nothing, phasor
from dynsim.simulation.simulation import Simulation


def system_of(case):
    return Simulation(resolve(case)).system


def ten_chargers(**keys):
    case = validation_case("fault_smart")
    for key, value in keys.items():
        case.set(f"fleet.{key}", value)
    return case


def mode_at(modes, value):
    mode = abs(modes.eigenvalues - complex(value.real, abs(value.imag))).argmin()
    assert modes.eigenvalues[mode] == pytest.approx(complex(value.real, abs(value.imag)), rel=1e-5)
    return mode


def test_on_a_stiff_bus_the_pll_has_the_roots_of_its_own_polynomial():
    modes = dynsim.modes(stiff(charger(kp_pll=60, ki_pll=10_000), charger("other")))
    mode = mode_at(modes, np.roots([1, 60, 10_000])[0])
    assert modes.damping[mode] == pytest.approx(0.3, rel=1e-5)
    assert modes.frequency_hz[mode] == pytest.approx(100 * np.sqrt(1 - 0.3**2) / (2 * np.pi), rel=1e-5)
    shares = modes.participation(mode, by="channel")
    assert (shares["ev.theta"], shares["ev.x_pll"]) == pytest.approx((0.5, 0.5), abs=1e-3)
    assert modes.participation(mode)["ev"] == pytest.approx(1, abs=1e-3)
    assert modes.stable and modes.complete


def test_on_a_stiff_bus_the_current_loop_has_its_closed_form():
    opened = dynsim.modes(stiff(charger(kp_q=0, ki_q=0, t_current_s=0.004, r_ac_ohm=0.05)))
    mode_at(opened, -1 / 0.004)
    mode_at(opened, -0.05 / 1.65e-3)  # the inductor's own pole, which the integrator cancels
    closed = dynsim.modes(stiff(charger(kp_q=2, ki_q=90, t_current_s=0.004)))
    for root in np.roots(np.polyadd(np.polymul([0.004, 1, 0], [0.02, 1]), [2, 90])):
        mode_at(closed, root)


@pytest.mark.parametrize("control", ["smart", "uncontrolled"])
def test_ten_chargers_have_the_eigenvalues_of_the_oracles_jacobian(control):
    chargers = replace(TEN_CHARGERS, control=control)
    at, (v_open, z) = [NODES.index(node) for node in chargers.nodes], thevenin([])
    x, rates = _operating_point(chargers, at).ravel(), _rates(chargers, v_open[at], z[np.ix_(at, at)])
    jacobian = np.array([(rates(0, x + dx) - rates(0, x - dx)) / 2e-6 for dx in 1e-6 * np.eye(len(x))]).T
    moving = np.r_[0:120, 140:160]  # all but u_d, u_q and soc
    expected = np.linalg.eigvals(jacobian[np.ix_(moving, moving)])

    modes = dynsim.modes(ten_chargers(control=control))
    found = np.r_[modes.eigenvalues, modes.eigenvalues[modes.frequency_hz > 0].conj()]
    errors = abs(found[:, None] / expected - 1)
    assert len(found) == 140 and errors[linear_sum_assignment(errors)].max() < 1e-5


def test_only_states_that_are_free_to_move_count():
    devices = charger(), charger("off", connected=False), charger("late", arrival=0.5)
    states = dynsim.modes(stiff(*devices, charger("held", i_max_pu=0.8, kp_dc=0, ki_dc=0))).states
    assert {state.partition(".")[0] for state in states} == {"ev", "held"}
    assert {"ev.soc", "ev.status", "ev.u_d", "held.i_b_ref"}.isdisjoint(states) and "ev.i_b_ref" in states


def test_linearising_leaves_the_plant_as_it_was():
    system = system_of(stiff(charger(), load(kw=2), ohm=0.05))
    arrays = system.w.memory, system.w.ports.volts, system.w.ports.amps, system.w.node_volts
    before = [array.tobytes() for array in arrays]
    stability(system)
    assert [array.tobytes() for array in arrays] == before


@pytest.mark.parametrize("keys", [{}, {"control": "uncontrolled"}, {"kp_pll": 5}, {"ki_q": 600}], ids=str)
def test_the_sparse_method_agrees_with_the_dense(keys):
    model = linearise(system_of(ten_chargers(**keys)))
    whole, outer = whole_spectrum(model), outer_spectrum(model, 4)
    wanted = np.union1d(range(4), [abs(whole.eigenvalues).argmax()])
    assert outer.eigenvalues == pytest.approx(whole.eigenvalues[wanted], rel=1e-7)
    assert outer.participation == pytest.approx(whole.participation[wanted], abs=1e-4)


def test_one_unstable_charger_is_found_among_a_thousand(shared):
    case = dynsim.load_case(shared / "cases/ieee8500_fault.toml")
    case.devices.append(charger("odd", bus="SX2673305B.1", ki_q=600))
    unstable = stability(system_of(case)).unstable
    alone = np.roots(np.polyadd(np.polymul([0.01, 1, 0], [0.02, 1]), [2.116, 600]))
    assert unstable.device == "odd" and abs(alone / unstable.eigenvalue - 1).min() < 0.05


def test_an_unstable_mode_grows_in_a_run_as_its_eigenvalue_says(run):
    nudge = [setting(0.01, "load", kw=2.001)]
    case = stiff(charger(ki_q=540), load(kw=2, kvar=1), ohm=0.05, duration=1.5, events=nudge, step=1e-4)
    modes = dynsim.modes(case)
    assert not modes.stable and next(iter(modes.participation(0, by="state"))) in ("x_q", "q_m", "i_q")

    results = run(case, {"record.every": 0.005})
    change = np.diff(results["ev.q_kvar"][results.time > 0.8])
    recurrence = np.linalg.lstsq(np.c_[change[1:-1], change[:-2]], change[2:])[0]
    seen = np.log(np.roots([1, *-recurrence])[0]) / 0.005
    assert seen.real == pytest.approx(modes.eigenvalues[0].real, rel=0.01)
    assert abs(seen.imag) == pytest.approx(modes.eigenvalues[0].imag, rel=1e-3)


def as_it_is(t, x, p, v):
    return x


class Flux(NamedTuple):
    real: float
    imag: float


def flux_rates(t, x, p, v):
    rate = 10 * (v[1] - complex(x.real, x.imag))
    return Flux(rate.real, rate.imag), Nothing()


def flux_current(t, x, p, v):
    return 0j, complex(x.real, x.imag) + 2 * v[1]


def test_a_phasor_on_a_second_port_in_a_turning_frame(monkeypatch):
    ports, phasors = ("positive", "negative"), (("real", "imag"),)
    equations = Equations(Flux, Nothing, flux_rates, flux_current, as_it_is, phasors=phasors, ports=ports)
    monkeypatch.setattr(Load, "equations", lambda self: equations)
    monkeypatch.setattr(Load, "per_branch", False)
    system = system_of(stiff(load(kv=1, kw=1000, kvar=0), kv=1, phases=3, ohm=0.1))
    system.group_of("load", "load").parameter("omega_shift_rad_s")[:] = 3.0
    # v = -0.1 (z + 2 v + 1 v), the last from the load's admittance.
    assert stability(system).fastest.eigenvalue == pytest.approx(-10 * (1 + 0.1 / 1.3) + 3j)


class Angle(NamedTuple):
    theta: float


def droop_current(t, x, p, v):
    return -p.admittance_pu * phasor(x.theta)


def droop_rates(t, x, p, v):
    return Angle(20 * (v * (p.admittance_pu * (v - phasor(x.theta))).conjugate()).real), Nothing()


def test_the_common_angle_of_an_island_is_not_unstable(monkeypatch):
    equations = Equations(Angle, Nothing, droop_rates, droop_current, as_it_is, angles=("theta",), forms=True)
    monkeypatch.setattr(Load, "equations", lambda self: equations)
    modes = dynsim.modes(stiff(load("one", kw=0, kvar=1), load("two", kw=0, kvar=1), ohm=1e12))
    assert modes.eigenvalues == pytest.approx([0, -20], abs=1e-6)
    assert modes.stable and np.isnan(modes.damping[0])


def test_a_case_with_no_states_has_no_modes(tmp_path):
    case = stiff(load(kw=1))
    modes = dynsim.modes(case, count=3)
    modes.export(tmp_path / "none.csv")
    modes.plot()
    assert modes.stable and not len(modes.eigenvalues) and stability(system_of(case)) == (None, None)
    with pytest.raises(dynsim.InputError, match="count"):
        dynsim.modes(case, count=0)


def test_the_command_prints_exports_and_plots(cli, tmp_path):
    said = cli("modes", "fault_smart", "--count", 3, "-o", "m.csv", "--plot")
    assert "States: 140" in said and "is stable" in said and "the fastest" in said
    rows = list(csv.DictReader((tmp_path / "m.csv").read_text("utf-8").splitlines()))
    assert len(rows) == 4 and rows[0]["state"] == "x_d"
    assert float(rows[0]["real_per_s"]) == pytest.approx(np.roots([0.5, 1, 0.05]).max(), rel=0.01)
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("error")
def test_a_sound_case_gets_no_warning():
    warn_of_modes(Simulation(resolve(ten_chargers())))


def test_check_warns_of_instability_and_of_a_long_step(cli):
    said = cli("check", "fault_smart", "--set", "fleet.ki_q=600", "--set", "fleet.t_dc_meter_s=0.0002")
    assert "operating point is unstable" in said and "mostly ev" in said
    assert "too long for the fastest mode" in said and "'vdc_m'" in said and "0.0001 s or less" in said
