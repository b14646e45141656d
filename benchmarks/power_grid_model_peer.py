"""The European LV feeder's day at one minute, beside power-grid-model's batch (the extra `peers`).

Both solve three phases to 1e-6 pu on one core, and give every node's voltage at every minute. dynsim writes
them to its file; power-grid-model keeps them in memory, and iterates on the currents, as dynsim does.
"""

import math
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from measuring import in_turns, main, one_core, report, summary_of

# isort: split
import numpy as np
import power_grid_model as pgm
from peers import SHARED, OpenDss

import dynsim

MINUTES, TOLERANCE_PU, MOST_DIFFERENCE_PU = 1440, 1e-6, 1e-5
SCRIPT = f"""redirect "{SHARED / "feeders/european_lv/Master.dss"}"
batchedit load..* vminpu=0.6 vmaxpu=1.4 ! power-grid-model's constant power has no limits
"""


def table(component: str, rows: int | tuple[int, int], kind: str = "input", **columns: Any) -> np.ndarray:
    array = pgm.initialize_array(kind, component, rows)
    for name, values in columns.items():
        array[name] = values
    return array


def peer_model(script: Path) -> tuple[pgm.PowerGridModel, dict[str, np.ndarray], list[str]]:
    """The model, the day's loads and the buses' names. OpenDSS reads the lines and the loads."""
    dss = OpenDss(script)
    circuit = dss.engine.ActiveCircuit
    buses = list(circuit.AllBusNames)
    number = {bus: k for k, bus in enumerate(buses)}
    ends = [(number[line.Bus1], number[line.Bus2]) for line in circuit.Lines]
    ohms = np.array([line.Length * np.array([line.R1, line.X1, line.R0, line.X0]) for line in circuit.Lines])
    at, watts, q_over_p = [], np.zeros((MINUTES, circuit.Loads.Count, 3)), []
    for k, load in enumerate(circuit.Loads):
        bus, phase = circuit.ActiveCktElement.BusNames[0].split(".")[:2]
        circuit.LoadShapes.Name = load.Yearly
        watts[:, k, int(phase) - 1] = 1e3 * load.kW * circuit.LoadShapes.Pmult
        at.append(number[bus])
        q_over_p.append([load.kvar / load.kW])
    first_line, first_load, last = np.cumsum([len(buses), len(ends), len(at)])
    loads, closed, station = (
        np.arange(first_load, last),
        {"from_status": 1, "to_status": 1},
        number["sourcebus"],
    )
    lines = {"from_node": [a for a, _ in ends], "to_node": [b for _, b in ends], "c1": 0, "c0": 0}
    lines |= dict(zip(("r1", "x1", "r0", "x0"), ohms.T, strict=True)) | {"tan1": 0, "tan0": 0}
    transformer = {"from_node": station, "to_node": number["1"], "u1": 11e3, "u2": 416, "sn": 800e3}
    transformer |= {"uk": math.hypot(0.04, 0.004), "pk": 0.004 * 800e3, "i0": 0, "p0": 0, "clock": 1}
    transformer |= {"winding_from": pgm.WindingType.delta, "winding_to": pgm.WindingType.wye_n}
    transformer |= dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0)
    source = {"node": station, "u_ref": 1.05, "sk": 3**0.5 * 11e3 * 3000, "rx_ratio": 0.25}
    load = {"node": at, "type": pgm.LoadGenType.const_power, "p_specified": 0, "q_specified": 0}
    volts = [11e3 if bus == "sourcebus" else 416 for bus in buses]
    model = pgm.PowerGridModel(
        {
            "node": table("node", len(buses), id=range(first_line), u_rated=volts),
            "line": table("line", len(ends), id=range(first_line, first_load), **closed, **lines),
            "asym_load": table("asym_load", len(at), id=loads, status=1, **load),
            "transformer": table("transformer", 1, id=last, **closed, **transformer),
            "source": table("source", 1, id=last + 1, status=1, **source),
        },
        system_frequency=50,
    )
    powers = {"p_specified": watts, "q_specified": watts * q_over_p}
    return model, {"asym_load": table("asym_load", (MINUTES, len(at)), "update", id=loads, **powers)}, buses


@one_core()
def compare() -> None:
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "day.dss")
        script.write_text(SCRIPT)
        model, day, buses = peer_model(script)
        nodes = [f"{bus}.{phase}.v_pu" for bus in buses for phase in (1, 2, 3)]
        case = dynsim.Case(
            network=script,
            run={"mode": "quasi_static", "duration": "24 h", "tolerance_pu": TOLERANCE_PU},
            record={"every": "1 min", "channels": ["*.1.v_pu", "*.2.v_pu", "*.3.v_pu"]},
        )

        def batch() -> np.ndarray:
            return model.calculate_power_flow(
                symmetric=False,
                error_tolerance=TOLERANCE_PU,
                calculation_method="iterative_current",
                update_data=day,
                output_component_types={"node": ["u_pu"]},
            )["node"]["u_pu"]

        def batch_s() -> float:
            began = time.perf_counter()
            batch()
            return time.perf_counter() - began

        with dynsim.run(case, Path(folder, "out.h5")) as results:
            our_pu = np.transpose([results[node][1:] for node in nodes])
        difference_pu = abs(our_pu - batch().reshape(MINUTES, -1)).max()
        if not difference_pu < MOST_DIFFERENCE_PU:
            raise RuntimeError(f"the voltages differ by {difference_pu:.1e} pu")
        ours, theirs = in_turns(lambda: summary_of(case)["stepping_wall_s"], batch_s)
    detail = f"The day: {1e3 * median(ours):.0f} ms against {1e3 * median(theirs):.0f} ms. "
    detail += f"The voltages of {len(nodes)} nodes agree to {difference_pu:.1e} pu."
    report("The European LV feeder's day, against power-grid-model", theirs, ours, detail)


if __name__ == "__main__":
    main({"day": compare})
