"""The synchronous generator against other programs.

The traces in `outside/psse` are from the benchmarks of NREL-Sienna's PowerSimulationsDynamics.jl
(BSD-3-Clause). They were made with PSS/E; the two of DEGOV probably with PowerWorld.
"""

import numpy as np
import pytest
from samples import ROOT

import dynsim

NO_EXCITER = {"exciter": "none"}
SALIENT = NO_EXCITER | {
    "rotor": "salient", "t_d_transient_s": 5, "t_d_subtransient_s": 0.05, "t_q_subtransient_s": 0.2,
    "inertia_s": 5, "damping_pu": 0, "x_d_pu": 1, "x_q_pu": 0.75, "x_d_transient_pu": 0.4,
    "x_leakage_pu": 0.1, "saturation": [0.11, 0.62],
}  # fmt: skip
DEGOV = NO_EXCITER | {
    "rotor": "classical", "x_d_transient_pu": 0.25, "inertia_s": 8, "damping_pu": 0.03, "governor": "degov1",
    "droop_pu": 0, "t_control_lag_s": 0, "t_control_second_s": 0, "t_control_lead_s": 0, "k_governor": 18,
    "t_actuator_lead_s": 12, "t_actuator_lag_s": 5, "t_actuator_s": 0.2, "t_engine_s": 0,
    "torque_limits_pu": [-0.1, 2],
}  # fmt: skip
TRACES = {
    "genrou_sexs": ({}, {"gen.v_pu": 5e-4, "gen.e_field_pu": 1e-3}),
    "genrou": (NO_EXCITER, {"gen.rotor_angle_deg": 0.02}),
    "gensal": (SALIENT, {"gen.rotor_angle_deg": 0.02}),
    "degov": (DEGOV, {"gen.speed_pu": 1e-4}),
}


def line_trip(**keys):
    case = dynsim.load_case(ROOT / "tests/inputs/generator_line_trip.toml")
    case.devices[0] |= keys
    return case


def errors(results, file):
    trace = np.genfromtxt(file, delimiter=",", names=True, deletechars="")
    trace = trace[trace["time_s"] != 1]  # some traces hold the value before the event there
    return {
        channel: abs(np.interp(trace["time_s"], results.time, results[channel]) - trace[channel]).max()
        for channel in trace.dtype.names[1:]
    }


@pytest.mark.filterwarnings("error", "ignore:.*operating point is unstable")
@pytest.mark.parametrize("trace", TRACES)
def test_a_line_trip_follows_the_published_trace(run, shared, trace):
    keys, allowed = TRACES[trace]
    found = errors(run(line_trip(**keys)), shared / "outside/psse" / f"{trace}.csv")
    assert {channel: error for channel, error in found.items() if not error <= allowed[channel]} == {}


FEEDER = """
new circuit.c basekv=12.47 pu=1.02 bus1=s r1=0.5 x1=3 r0=1.5 x0=8
new line.l bus1=s bus2=b r1=0.6 x1=1.2 r0=1.8 x0=4 c1=0 c0=0
new load.town bus1=b kv=12.47 kw=1500 kvar=400 model=2
new generator.g bus1=b kv=12.47 kw=2000 kvar=500 kva=3000 xdp=0.3 xdpp=0.18 h=2 conn={connection}
set voltagebases=[12.47]
calcvoltagebases
set tolerance=1e-10 maxiterations=200
"""


@pytest.mark.parametrize("connection", ["wye", "delta"])
@pytest.mark.parametrize("nodes", ["1", "2.3"])
def test_unbalanced_fault_currents_are_those_of_opendss_at_the_first_instant(
    run, tmp_path, nodes, connection
):
    from dss import DSS

    script = tmp_path / "feeder.dss"
    script.write_text(FEEDER.format(connection=connection))
    peer = DSS.NewContext()
    ends = "bus1=b.1" if nodes == "1" else "bus1=b.2 bus2=b.3"
    peer.Text.Commands(
        f"{script.read_text('utf-8')}\nsolve\nsolve mode=dynamics stepsize=1e-7 number=1\n"
        f"new fault.f phases=1 {ends} r=0.5\nsolve number=1"
    )
    peer.ActiveCircuit.SetActiveElement("generator.g")
    expected = abs(np.asarray(peer.ActiveCircuit.ActiveCktElement.Currents).view(complex))[:3]

    fault = {"type": "fault", "at": 0.01, "bus": f"b.{nodes}", "r_ohm": 0.5, "between_phases": nodes != "1"}
    results = run(
        dynsim.Case(
            network=script,
            run={"duration": 0.01},
            record={"channels": "generator.g.*"},
            fleets=[{"type": "synchronous_generator", "replaces": "generator.*"}],
            events=[fault],
        )
    )
    assert [results["generator.g.p_kw"][0], results["generator.g.q_kvar"][0]] == pytest.approx([-2000, -500])
    found = [results[f"generator.g.i{phase}_a"][-1] for phase in (1, 2, 3)]
    assert found == pytest.approx(expected, rel=1e-6)
