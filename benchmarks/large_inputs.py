"""Cases in which one kind of input is as numerous as one likes. Each takes that number and a folder."""

import runpy
from collections.abc import Callable
from pathlib import Path

import numpy as np

import dynsim

fleet_case = runpy.run_path(str(Path(__file__).with_name("synthetic.py")))["fleet_case"]
FEW_HOMES = 30


def buses(count: int, folder: Path) -> dynsim.Case:
    """A home with a load and a charger on each. The others build on this case."""
    case = fleet_case(count, 0.02).set("record.channels", ["ev*.p_kw"])
    case.events = []
    return case


def profiles(count: int, folder: Path) -> dynsim.Case:
    """A column for each home's load, in one table of a day."""
    case, file = buses(count, folder), folder / f"{count}.csv"
    levels = np.random.default_rng(0).uniform(0.2, 1, (96, count))
    header = ",".join(["time", *(f"load.h{k}" for k in range(count))])
    np.savetxt(file, np.c_[900 * np.arange(96), levels], "%g", ",", header=header, comments="")
    case.edits = [{"target": "load.*", "values": {"profile": {"file": str(file), "column": "{name}"}}}]
    return case


def profile_files(count: int, folder: Path) -> dynsim.Case:
    """A file for each of a fleet's loads."""
    case, table = buses(count, folder), []
    for k in range(count):
        (file := folder / f"home{k}.csv").write_text(f"time,level\n0,1\n60,{k / count}\n")
        table.append({"bus": f"home{k}.1", "profile": str(file)})
    case.fleets.append({"type": "load", "name": "own", "kv": 0.12, "kw": 0.1, "table": table})
    return case


def channels(count: int, folder: Path) -> dynsim.Case:
    """Listed by name: a charger's, a node's and, by its short name, a line's."""
    names = [name for k in range(count) for name in (f"ev{k}.p_kw", f"home{k}.1.v_pu", f"d{k}.p_kw")]
    return buses(count, folder).set("record.channels", names)


def globs(count: int, folder: Path) -> dynsim.Case:
    return buses(count, folder).set("record.channels", [f"ev{k}.*_kw" for k in range(count)])


def fleets(count: int, folder: Path) -> dynsim.Case:
    """Of one charger each."""
    case = buses(count, folder)
    case.fleets = [case.fleets[0] | {"table": [car]} for car in case.fleets[0]["table"]]
    return case


def devices(count: int, folder: Path) -> dynsim.Case:
    case = buses(count, folder)
    fleet = case.fleets.pop()
    cars = fleet.pop("table")
    case.devices = [fleet | car for car in cars]
    return case


def edits(count: int, folder: Path) -> dynsim.Case:
    case = buses(count, folder)
    case.edits = [{"target": f"h{k}", "values": {"kw": 1 + k / count}} for k in range(count)]
    return case


def events(count: int, folder: Path) -> dynsim.Case:
    """Each sets one of a few loads, at an instant of its own."""
    case = buses(FEW_HOMES, folder).set("run.duration", (count + 1) / 1000)
    case.events = [
        {"type": "set", "at": (k + 1) / 1000, "target": f"h{k % FEW_HOMES}", "values": {"kw": 1 + k / count}}
        for k in range(count)
    ]
    return case


def charger_events(count: int, folder: Path) -> dynsim.Case:
    case = events(count, folder)
    for k, event in enumerate(case.events):
        event |= {"target": f"ev{k % FEW_HOMES}", "values": {"soc": 0.3 + 0.1 * k / count}}
    return case


def source_events(count: int, folder: Path) -> dynsim.Case:
    case = events(count, folder)
    for k, event in enumerate(case.events):
        event |= {"target": "grid", "values": {"v_pu": 1 + 0.01 * k / count}}
    return case


def faults(count: int, folder: Path) -> dynsim.Case:
    """One after another, each of its own resistance."""
    case = buses(FEW_HOMES, folder).set("run.duration", (count + 1) / 500)
    case.events = [
        {
            "type": "fault",
            "at": (k + 1) / 500,
            "bus": f"home{k % FEW_HOMES}.1",
            "r_ohm": 20 + k,
            "duration": 0.001,
        }
        for k in range(count)
    ]
    return case


def stops(count: int, folder: Path) -> dynsim.Case:
    case = buses(count, folder)
    case.stops = [{"channel": f"ev{k}.v_pu", "below": 0.1} for k in range(count)]
    return case


def fuses(count: int, folder: Path) -> dynsim.Case:
    case = buses(count, folder)
    case.network["curve"] = [{"name": "link", "multiples": [2, 6, 50], "times_s": [300, 1.5, 0.02]}]
    case.network["fuse"] = [
        {"name": f"f{k}", "element": f"line.d{k}", "rating_a": 60 + k % 7, "curve": "link"}
        for k in range(count)
    ]
    return case


def _follow(v_pu: float) -> dict[str, float]:
    return {"kw": 2 * v_pu}


def controllers(count: int, folder: Path) -> dynsim.Case:
    case = buses(count, folder)
    case.controllers = [
        {"body": _follow, "period": 0.01, "inputs": {"v_pu": f"ev{k}.v_pu"}, "outputs": {"kw": f"h{k}.kw"}}
        for k in range(count)
    ]
    return case


def waves(count: int, folder: Path) -> dynsim.Case:
    """The voltage and the current of every charger, at each step of the EMT mode."""
    case = buses(count, folder).set("run.mode", "emt").set("record.every", 50e-6)
    return case.set("record.channels", ["ev*.i_inst_a", "home*.v_inst_volts"])


def sessions(count: int, folder: Path) -> dynsim.Case:
    """One each night at each of ten charge points."""
    case, file = buses(10, folder), folder / f"sessions{count}.csv"
    arrivals = (np.datetime64("2030-01-01T18:00") + k // 10 * 1440 + 7 * (k % 10) for k in range(count))
    rows = (f"ev{k % 10},{arrival},{arrival + 240},3\n" for k, arrival in enumerate(arrivals))
    file.write_text("name,arrival,departure,energy_kwh\n" + "".join(rows))
    points = [{"name": f"ev{k}", "bus": f"home{k}.1"} for k in range(10)]
    case.fleets = [{"type": "ev_charger", "table": points, "sessions": str(file)}]
    case.run = {
        "mode": "quasi_static",
        "start": "2030-01-01",
        "duration": f"{count // 10} d",
        "slow_step": "1 h",
    }
    return case.set("record.every", "1 h")


def night(count: int, folder: Path) -> dynsim.Case:
    """Uncontrolled cars that arrive and leave at random."""
    case = buses(count, folder).set("record.every", "15 min")
    draws = np.random.default_rng(0).uniform((3600, 46800, 0.3), (21600, 55800, 0.9), (count, 3)).tolist()
    cars = [
        {"name": f"ev{k}", "bus": f"home{k}.1", "arrival": arrival_s, "departure": departure_s, "soc": soc}
        for k, (arrival_s, departure_s, soc) in enumerate(draws)
    ]
    case.fleets = [{"type": "ev_charger", "control": "uncontrolled", "table": cars}]
    case.run = {"mode": "quasi_static", "start": "16:00", "duration": "16 h", "slow_step": "15 min"}
    return case


def smart_night(count: int, folder: Path) -> dynsim.Case:
    return night(count, folder).set("fleet.control", "smart")


INPUTS: dict[str, Callable[[int, Path], dynsim.Case]] = {
    build.__name__: build
    for build in (
        *(buses, profiles, profile_files, channels, globs, fleets, devices, edits),
        *(events, charger_events, source_events, faults, stops, fuses, controllers, waves),
        *(sessions, night, smart_night),
    )
}
