"""How the cost of a step follows threads, size and what is recorded."""

import csv
import tempfile
import time
from pathlib import Path
from statistics import mean, median

from measuring import in_turns, main, one_core, report, summary_of
from peers import SHARED
from synthetic import fleet_case

import dynsim


def stepping(*cases: dynsim.Case) -> list[list[float]]:
    summary_of(fleet_case(10))  # compiles, the first time
    return in_turns(*(lambda case=case: summary_of(case)["stepping_wall_s"] for case in cases))


def on_8500_nodes(chargers: int) -> dynsim.Case:
    """Several small chargers at each home, of the same power in all as the 1,177."""
    case = dynsim.load_case(SHARED / "cases/ieee8500_fault.toml").set("run.duration", 1)
    with (SHARED / "cases/ieee8500_chargers.csv").open() as file:
        homes = list(csv.DictReader(file))
    share = len(homes) / chargers
    case.fleets[0] |= {"rating_kva": 1.92 * share, "l_ac_mh": 1.65 / share, "battery_kwh": 26.96 * share}
    return case.set("fleet.table", [homes[k % len(homes)] | {"name": f"ev{k}"} for k in range(chargers)])


def threads() -> None:
    for network, case in (("on 8500 nodes", on_8500_nodes(10_000)), ("with a home each", fleet_case(10_000))):
        one, two = stepping(case, case.copy().set("run.threads", 2))
        report(
            f"Two threads against one, 10,000 chargers {network}",
            one,
            two,
            f"{1e3 * median(two):.0f} µs a step.",
        )


def size() -> None:
    """A small run lasts a tenth of a second and catches one mood of the machine, so a turn takes twenty."""
    few, many = fleet_case(1000), fleet_case(100_000)
    summary_of(few)
    with one_core():
        small, large = in_turns(
            lambda: mean(summary_of(few)["stepping_wall_s"] for _ in range(20)),
            lambda: summary_of(many)["stepping_wall_s"],
        )
    small_ns, large_ns = [1e3 * s for s in small], [10 * s for s in large]
    detail = f"{median(large_ns):.0f} ns against {median(small_ns):.0f} ns."
    report("Cost of a device-step, 100,000 chargers against 1,000", large_ns, small_ns, detail)


def recording() -> None:
    nothing = dynsim.load_case(SHARED / "cases/ieee8500_fault.toml").set("record.channels", [])
    main_signals = [f"ev*.{signal}" for signal in ("v_pu", "p_kw", "q_kvar", "soc")]
    everything = nothing.copy().set("record.channels", main_signals).set("record.every", "1 ms")
    summary_of(everything)
    report("Cost of recording four signals of 1,177 chargers at every step", *stepping(everything, nothing))
    with one_core():
        report("The same with the writer on the same core", *stepping(everything, nothing))


def reading() -> None:
    def read_s(rows: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "waves.csv")
            file.write_text("time;a;b\n" + "".join(f"{k};{k % 97},5;{k % 89},25\n" for k in range(rows)))
            began = time.perf_counter()
            dynsim.read_recording(file)
            return time.perf_counter() - began

    report(
        "Reading a table ten times as long",
        *in_turns(lambda: read_s(300_000), lambda: read_s(30_000), repeats=3),
    )


if __name__ == "__main__":
    main({"threads": threads, "recording": recording, "size": size, "reading": reading})
