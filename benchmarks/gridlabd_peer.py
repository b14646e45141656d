"""A diesel set's load step, beside GridLAB-D's `diesel_dg` (the extra `peers`).

The set alone carries an impedance that rises from 0.3 to 0.4 pu of load. Both have GridLAB-D's constants.
"""

import tempfile
from pathlib import Path

import gridlabd
import numpy as np

import dynsim

KV, KVA, BEFORE_PU, AFTER_PU, Q_OVER_P = 0.48, 625.0, 0.3, 0.4, 0.3
STEP_AT_S, DURATION_S = 1, 11
PHASE_VOLTS = 1e3 * KV / 3**0.5


def ohm(load_pu: float) -> str:
    z = 1e3 * KV**2 / (KVA * load_pu * complex(1, -Q_OVER_P))
    return f"{z.real:.9f}{z.imag:+.9f}j"


def gridlabd_trace(folder: Path) -> np.ndarray:
    """Rows of time, speed and voltage, per unit."""
    (folder / "load.csv").write_text(
        f"2001-01-01 00:00:00,{ohm(BEFORE_PU)}\n"
        f"2001-01-01 00:00:00.5,{ohm(BEFORE_PU)}\n"
        f"2001-01-01 00:00:{STEP_AT_S:02}.000001,{ohm(AFTER_PU)}\n"
    )
    loads = "".join(
        f"constant_impedance_{phase} {ohm(BEFORE_PU)};\n"
        f"object player {{ file load.csv; property constant_impedance_{phase}; flags DELTAMODE; }};\n"
        for phase in "ABC"
    )
    share = 1e3 * KVA * BEFORE_PU / 3
    outputs = "".join(f"power_out_{phase} {share}+{share * Q_OVER_P}j;\n" for phase in "ABC")
    (folder / "diesel.glm").write_text(f"""
#set deltamode_timestep=1000000
#set deltamode_maximumtime=60000000000
#set deltamode_iteration_limit=10
#set deltamode_forced_always=true
#set double_format=%+.9lg
clock {{ timezone "UTC0"; starttime '2001-01-01 00:00:00'; stoptime '2001-01-01 00:00:{DURATION_S}'; }}
module tape;
module powerflow {{ enable_subsecond_models true; deltamode_timestep 1000000; solver_method NR; }}
module generators {{ enable_subsecond_models true; deltamode_timestep 1000000; }}
object meter {{
    name bus; phases ABCN; bustype SWING; nominal_voltage {PHASE_VOLTS}; flags DELTAMODE;
    object recorder {{ file "{folder}/volts.csv"; property voltage_A; interval 1; flags DELTAMODE; }};
}}
object line_configuration {{ name short; z11 0.001+0.001j; z22 0.001+0.001j; z33 0.001+0.001j; }}
object overhead_line {{ phases ABC; from bus; to building; length 100 ft; configuration short; }}
object load {{
    name building; phases ABCN; nominal_voltage {PHASE_VOLTS}; flags DELTAMODE;
    {loads}
}}
object diesel_dg {{
    name diesel; parent bus; flags DELTAMODE; Gen_type DYN_SYNCHRONOUS;
    Rated_V {1e3 * KV}; Rated_VA {1e3 * KVA};
    Exciter_type SEXS; Governor_type DEGOV1; rotor_speed_convergence 1e-9;
    {outputs}
    object recorder {{ file "{folder}/speed.csv"; property rotor_speed; interval 1; flags DELTAMODE; }};
}}
""")
    peer = gridlabd.GridLabD()
    peer.set_working_directory(str(folder))
    peer.load(str(folder / "diesel.glm"))
    peer.run()
    peer.finalize()
    (time_s, speed), (volts_s, volts) = recorded(folder / "speed.csv"), recorded(folder / "volts.csv")
    return np.array([time_s, speed / (120 * np.pi), np.interp(time_s, volts_s, volts) / PHASE_VOLTS])


def recorded(file: Path) -> np.ndarray:
    rows = [line.split(",") for line in file.read_text().splitlines() if not line.startswith("#")]
    seconds = [float(row[0].split(":")[2].split()[0]) for row in rows]
    return np.array([seconds, [abs(number(row[1].strip())) for row in rows]])


def number(text: str) -> complex:
    """A phasor that ends in `d` is a size and an angle; only its size is kept."""
    return complex(text[:-1] + "j").real if text.endswith("d") else complex(text.replace("i", "j"))


def dynsim_trace(folder: Path) -> np.ndarray:
    def power(load_pu: float) -> dict[str, float]:
        return {"kw": KVA * load_pu, "kvar": KVA * load_pu * Q_OVER_P}

    diesel = {"type": "synchronous_generator", "name": "diesel", "speed_voltage": True}
    diesel |= {"output_kw": KVA * BEFORE_PU, "v_start_pu": 1, "e_field_limits_pu": [-3, 3]}
    building = {"type": "load", "name": "building", "kv": KV, "model": "impedance", **power(BEFORE_PU)}
    case = dynsim.Case(
        network={"frequency_hz": 60, "source": [{"name": "grid", "bus": "b", "kv": KV}]},
        run={"duration": DURATION_S},
        record={"every": "1 ms", "channels": "diesel.*_pu"},
        devices=[device | {"bus": "b"} for device in (diesel, building)],
        edits=[{"target": "grid", "values": {"connected": False}}],
        events=[{"type": "set", "at": STEP_AT_S, "target": "building", "values": power(AFTER_PU)}],
    )
    with dynsim.run(case, folder / "out.h5") as results:
        return np.array([results.time, results["diesel.speed_pu"], results["diesel.v_pu"]])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        theirs, ours = gridlabd_trace(Path(scratch)), dynsim_trace(Path(scratch))
    for name, (time_s, speed, volts) in (("GridLAB-D", theirs), ("dynsim", ours)):
        print(
            f"{name:10} speed: lowest {speed.min():.5f} pu after {time_s[speed.argmin()] - STEP_AT_S:.3f} s, "
            f"last {speed[-1]:.5f}; voltage: lowest {volts.min():.4f} pu, last {volts[-1]:.4f}"
        )
    away = abs(theirs[0] - STEP_AT_S) > 0.005
    for row, signal in ((1, "speed"), (2, "voltage")):
        difference = abs(np.interp(theirs[0], ours[0], ours[row]) - theirs[row])[away].max()
        print(f"greatest difference of {signal}: {difference:.1e} pu")
