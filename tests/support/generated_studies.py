"""Seeded studies of hard moments: a feeder or an island, its converters, and one disturbance."""

from dataclasses import dataclass

import numpy as np

import dynsim

BEGINS_S, DURATION_S = 0.2, 6.0
FAULTS = ("one phase", "line to line", "two phases to earth", "all phases")
OF_THE_SOURCE = ("sag", "unbalanced sag", "swell", "phase jump")
I_MAX_PU = {"ev_charger": 1.5, "v2b_charger": 1.5, "pv_inverter": 1.2}
RATINGS = {  # kVA, kV, phases
    "level1": (1.92, 0.12, 1),
    "level2_4kw": (4, 0.22, 1),
    "level2_7kw": (7.2, 0.24, 1),
    "three_phase_11kw": (11, 0.4, 3),
    "dc_fast_150kw": (150, 0.48, 3),
    "pv_single_phase": (5, 0.24, 1),
    "pv_three_phase": (100, 0.48, 3),
    "level1_v2b": (1.92, 0.127, 1),
    "level2_v2b": (6, 0.22, 1),
    "three_phase_v2b": (11, 0.4, 3),
}


@dataclass
class Study:
    seed: int
    feeder: str
    disturbance: str
    case: dynsim.Case
    clears: bool

    def __str__(self):
        lasts = "cleared" if self.clears else "lasting"
        return f"study {self.seed} ({self.feeder}, {self.disturbance}, {lasts})"


class Draws:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def one(self, *options):
        return options[self.rng.integers(len(options))]

    def between(self, low, high):
        return float(f"{self.rng.uniform(low, high):.4g}")

    def decades(self, low, high):
        return float(f"{low * (high / low) ** self.rng.random():.4g}")


@dataclass
class Site:
    """A network with its devices, and the places where it can be disturbed."""

    case: dynsim.Case
    buses: list[str]
    nodes: tuple[int, ...]
    base_ohm: float  # a fault of about this much halves the voltage
    source: str | None = None
    line: dict | None = None  # one whose phases can be opened


def chargers(draw, preset):
    keys = {"type": "ev_charger", "preset": preset, "control": draw.one("uncontrolled", "smart", "droop")}
    keys |= {"departure": draw.one("04:00", "08:00", "20:00"), "soc": draw.between(0.2, 0.8)}
    if preset not in ("level1", "dc_fast_150kw"):
        keys["protection"] = draw.one("none", "cease", "j2894")
    return keys


def inverters(draw, preset):
    keys = {"type": "pv_inverter", "preset": preset, "category": draw.one("I", "II", "III")}
    keys |= {"control": draw.one("power_factor", "volt_var"), "irradiance_pu": draw.between(0.1, 1)}
    return keys | {"q_response_s": 1.0, "frequency_watt": False}  # so that it settles within the run


def with_fleets(draw, network, charger_presets, pv_kv):
    fleets = [chargers(draw, draw.one(*charger_presets)) | {"name": "ev", "share": draw.between(0.5, 1)}]
    if draw.one(False, True):
        fleets.append(inverters(draw, "pv_single_phase") | {"name": "pv", "share": 0.4, "kv": pv_kv})
    return dynsim.Case(network=network, fleets=[f | {"seed": draw.one(*range(1000))} for f in fleets])


def split_phase(draw):
    case = with_fleets(draw, "split_phase_lv", ("level1", "level2_7kw"), 0.24)
    return Site(case, ["R1", "R3", "R4", "R7", "R14"], (1, 2), 0.03, "source.source")


def four_wire(draw):
    network = draw.one("four_wire_5", "four_wire_5_b")
    case = with_fleets(draw, network, ("level2_4kw", "level2_7kw", "three_phase_11kw"), 0.23)
    return Site(case, ["2", "3", "5"], (1, 2, 3), 0.4, "source.source")


def town(draw):
    network = dynsim.town_feeder(customers=draw.one(30, 60), seed=draw.one(1, 2, 3))
    case = with_fleets(draw, network, ("level2_4kw",), 0.22)
    complete = np.bincount(network.node_bus, network.node_number <= 3) == 3
    buses = [bus for k, bus in enumerate(network.buses) if complete[k] and network.base_volts[k] < 1000]
    return Site(case, buses, (1, 2, 3), 0.05, network.sources[0].element.name)


def depot(draw):
    """Three-phase converters behind a line, at a short-circuit ratio of 3 to 30."""
    preset = draw.one("three_phase_11kw", "dc_fast_150kw")
    kva, kv, _ = RATINGS[preset]
    count, x_over_r = draw.one(1, 2, 3), draw.decades(0.3, 8)
    ohm = 1e3 * kv**2 / (count * kva * draw.decades(3, 30))
    r_ohm = ohm / np.hypot(1, x_over_r) / 2
    impedance = {"r_ohm": r_ohm, "x_ohm": r_ohm * x_over_r}
    network = {
        "frequency_hz": draw.one(50, 60),
        "source": [{"name": "grid", "bus": "a", "kv": kv, **impedance}],
        "line": [{"name": f"l{k}", "from_bus": f"a.{k}", "to_bus": f"b.{k}", **impedance} for k in (1, 2, 3)],
    }
    keys = chargers(draw, preset) | {"bus": "b", "connection": draw.one("wye", "wye", "delta")}
    devices = [keys | {"name": f"ev{k}"} for k in range(count)]
    devices.append(
        {"type": "load", "name": "shop", "bus": "b", "kv": kv, "kw": 0.2 * kva, "kvar": 0.05 * kva}
    )
    if draw.one(False, True):
        devices.append(
            inverters(draw, "pv_three_phase") | {"name": "pv", "bus": "b", "kv": kv, "rating_kva": kva}
        )
    case = dynsim.Case(network=network, devices=devices)
    return Site(case, ["a", "b"], (1, 2, 3), ohm, "source.grid", {"target": f"line.l{draw.one(1, 2, 3)}"})


def spur(draw):
    """One weak customer, at a short-circuit ratio of 1 to 4, with a neighbour halfway."""
    preset = draw.one("level1", "level2_4kw", "level2_7kw")
    kva, kv, _ = RATINGS[preset]
    ohm, x_over_r = 1e3 * kv**2 / (kva * draw.decades(1, 4)), draw.decades(0.1, 2)
    r_ohm = ohm / np.hypot(1, x_over_r) / 2
    impedance = {"r_ohm": r_ohm, "x_ohm": r_ohm * x_over_r}
    network = {
        "source": [{"name": "grid", "bus": "a.1", "kv": kv, **impedance}],
        "line": [{"name": "l", "from_bus": "a.1", "to_bus": "b.1", **impedance}],
    }
    neighbour = {"type": "load", "name": "home", "bus": "a.1", "kv": kv, "kw": 0.3 * kva}
    devices = [chargers(draw, preset) | {"name": "ev", "bus": "b.1"}, neighbour]
    return Site(dynsim.Case(network=network, devices=devices), ["a", "b"], (1,), ohm, "source.grid")


def island(draw):
    """Grid-forming chargers with a building; in some, a transfer switch first takes them off the grid."""
    preset = draw.one("level1_v2b", "level2_v2b", "three_phase_v2b")
    kva, kv, phases = RATINGS[preset]
    count, nodes, base_ohm = draw.one(1, 2, 3, 5), ".1" * (phases == 1), 1e3 * kv**2 / kva

    def feeder(k):
        r_ohm = base_ohm * draw.between(0.005, 0.03)
        return {
            "name": f"l{k}",
            "from_bus": f"main{nodes}",
            "to_bus": f"car{k}{nodes}",
            "r_ohm": r_ohm,
            "x_ohm": r_ohm / 4,
        }

    network = {
        "bus": [{"name": "main", "base_volts": 1e3 * kv / phases**0.5}],
        "line": list(map(feeder, range(count))),
    }
    devices = [
        {
            "type": "v2b_charger",
            "preset": preset,
            "name": f"ev{k}",
            "bus": f"car{k}{nodes}",
            "soc": draw.between(0.4, 0.9),
        }
        for k in range(count)
    ]
    kw = count * kva * draw.between(0.2, 0.8)
    building = {"type": "load", "name": "building", "bus": f"main{nodes}", "kv": kv, "kw": kw, "kvar": kw / 3}
    devices.append(building | {"model": draw.one("power", "current", "impedance")})
    case = dynsim.Case(network=network, devices=devices)
    return Site(case, ["main", "car0"], (1, 2, 3)[:phases], base_ohm / count / 3)


def outage(draw):
    site = island(draw)
    network, building = site.case.network, site.case.devices[-1]
    utility = building["bus"].replace("main", "utility")
    ohm = site.base_ohm / 10
    network["source"] = [{"name": "grid", "bus": utility, "kv": building["kv"], "r_ohm": ohm, "x_ohm": ohm}]
    network["switch"] = [{"name": "tie", "from_bus": utility, "to_bus": building["bus"]}]
    site.case.transfers = [{"switch": "tie", "t_return": 0.5, "sync_offset_hz": 0.1}]
    site.source = "source.grid"
    return site


def fault(draw, site, kind, duration_s):
    nodes = [str(node) for node in draw.rng.permutation(site.nodes)]
    count = {"one phase": 1, "all phases": 3}.get(kind, 2)
    event = {"type": "fault", "at": BEGINS_S, "bus": ".".join([draw.one(*site.buses), *nodes[:count]])}
    event |= {"r_ohm": draw.one(0, *[site.base_ohm * draw.decades(0.05, 10)] * 3)}
    event |= {"between_phases": kind == "line to line" and len(nodes) > 1}
    return [event | ({"duration": duration_s} if duration_s else {})]


def changed(target, values, usual, duration_s):
    change = {"type": "set", "at": BEGINS_S, "target": target, "values": values}
    return [change, *[change | {"at": BEGINS_S + (duration_s or 0), "values": usual}] * bool(duration_s)]


def opened(target, duration_s):
    opening = {"type": "disconnect", "at": BEGINS_S, "target": target}
    return [opening, *[opening | {"type": "connect", "at": BEGINS_S + (duration_s or 0)}] * bool(duration_s)]


def events_of(draw, site, kind, duration_s):
    if kind in FAULTS:
        return fault(draw, site, kind, duration_s)
    if kind == "open phase":
        return opened(site.line["target"], duration_s)
    if kind == "outage":
        return opened(site.source, duration_s)
    if kind == "overload":
        building = site.case.devices[-1]
        rating_kva = sum(RATINGS[car["preset"]][0] for car in site.case.devices[:-1])
        kw = rating_kva * draw.one(draw.between(1.2, 1.7), draw.decades(1, 20))
        return changed("building", {"kw": kw}, {"kw": building["kw"]}, duration_s)
    if kind == "phase jump":
        return changed(site.source, {"angle_deg": draw.between(-60, 60)}, {"angle_deg": 0}, duration_s)
    v_pu = draw.between(1.05, 1.4) if kind == "swell" else draw.between(0.05, 0.9)
    phases = (
        draw.rng.permutation([v_pu, draw.one(v_pu, 1.0), 1.0]).tolist()
        if "unbalanced" in kind
        else [v_pu] * 3
    )
    return changed(site.source, {"phase_v_pu": phases}, {"phase_v_pu": [1, 1, 1]}, duration_s)


def generated_study(seed):
    draw = Draws(seed)
    build = draw.one(split_phase, four_wire, town, depot, depot, spur, island, outage)
    site = build(draw)
    kinds = {
        island: (*FAULTS, "overload", "overload", "overload"),
        outage: (*FAULTS[:2], "sag", "outage", "outage"),
        depot: (*FAULTS, *OF_THE_SOURCE, "open phase", "outage"),
    }.get(build, (*FAULTS, *OF_THE_SOURCE, "outage"))
    kind, duration_s = draw.one(*kinds), draw.one(None, *[draw.between(0.03, 0.7)] * 2)
    site.case.events = events_of(draw, site, kind, duration_s)
    site.case.run = {"duration": DURATION_S, "slow_step": 0.5}
    return Study(seed, build.__name__.replace("_", " "), kind, site.case, duration_s is not None)
