"""Seeded studies of a works with protection, motors, air conditioners, diesel sets and converters."""

import numpy as np
from generated_studies import (
    BEGINS_S,
    FAULTS,
    Draws,
    Site,
    Study,
    changed,
    chargers,
    events_of,
    inverters,
    opened,
)

import dynsim

KV, SITE_KVA, DURATION_S = 0.48, 300, 10.0
SITE_OHM, SITE_A = 1e3 * KV**2 / SITE_KVA, SITE_KVA / (KV * 3**0.5)
NAMEPLATES = (  # assumed
    {"rated_hp": 20, "rated_rpm": 1765, "efficiency": 0.93, "power_factor": 0.84, "starting_torque_pu": 2.0},
    {"rated_hp": 50, "rated_rpm": 1775, "efficiency": 0.945, "power_factor": 0.85, "starting_torque_pu": 1.8},
)
STARTERS = (
    {"starter": "direct"},
    {"starter": "star_delta"},
    {"starter": "autotransformer", "start_v_pu": 0.65},
    {"starter": "soft", "start_limit_pu": 3.5, "start_ramp": 0.3},
)


def impedance(draw, pu):
    x_over_r = draw.decades(0.7, 6)
    r_ohm = pu * SITE_OHM / np.hypot(1, x_over_r)
    return {"r_ohm": r_ohm, "x_ohm": r_ohm * x_over_r}


def load(draw, name, bus, kw):
    keys = {"type": "load", "name": name, "bus": bus, "kv": KV, "kw": kw, "kvar": kw * draw.between(0, 0.4)}
    by_frequency = {"p_frequency_factor": draw.between(0, 2), "q_frequency_factor": draw.between(-2, 2)}
    return (
        keys | {"model": draw.one("power", "current", "impedance", "impedance")} | draw.one({}, by_frequency)
    )


def motor(draw):
    keys = {"type": "induction_motor", "name": "pump", "bus": draw.one("b", "c"), "kv": 0.46}
    keys |= draw.one(*NAMEPLATES) | {"code_letter": "G", "breakdown_torque_pu": 2.7} | draw.one(*STARTERS)
    keys |= {"load_pu": draw.between(0.2, 0.9), "load_law": draw.one("quadratic", "quadratic", "constant")}
    contactor = {"dropout_v_pu": draw.between(0.4, 0.7)}
    return [keys | draw.one({}, contactor, contactor | {"restart_after": draw.between(0.1, 1)})]


def air_conditioners(draw):
    keys = {
        "type": "air_conditioner",
        "kv": KV / 3**0.5,
        "t_thermal_s": draw.one(3, 15),
        "restart_share": 0.4,
    }
    return [
        keys | {"name": f"ac{k}", "bus": f"c.{draw.one(1, 2, 3)}", "kw": draw.between(3, 10)}
        for k in range(3)
    ]


def diesel(draw):
    keys = {"type": "synchronous_generator", "name": "diesel", "preset": "diesel_500kva", "bus": "b"}
    return [keys | {"rating_kva": SITE_KVA, "output_kw": draw.between(40, 200), "output_start_kvar": 30}]


def solar(draw):
    keys = {"name": "pv", "bus": draw.one("b", "c"), "rating_kva": draw.between(50, 200)}
    return [inverters(draw, "pv_three_phase") | keys]


def cars(draw):
    return [chargers(draw, "three_phase_11kw") | {"name": "ev", "bus": "c", "kv": KV}]


def works(draw, *equipment, others=(motor, air_conditioners, solar, cars)):
    """The grid at a, a trunk to b, and a spur to c. It has the equipment given, and some other."""
    network = {
        "source": [{"name": "grid", "bus": "a", "kv": KV, **impedance(draw, draw.decades(0.01, 0.06))}],
        "line": [
            {
                "name": name,
                "from_bus": ends[0],
                "to_bus": ends[1],
                **impedance(draw, draw.decades(0.01, 0.04)),
            }
            for name, ends in (("trunk", "ab"), ("spur", "bc"))
        ],
    }
    devices = [load(draw, "shop", "b", draw.between(20, 90)), load(draw, "farm", "c", draw.between(10, 40))]
    for build in dict.fromkeys((*equipment, *(other for other in others if draw.one(True, False, False)))):
        devices += build(draw)
    case = dynsim.Case(network=network, devices=devices)
    return Site(case, ["b", "c"], (1, 2, 3), 0.08 * SITE_OHM, "source.grid")


def protected(draw):
    site = works(draw, others=(motor, air_conditioners, solar, cars, diesel))
    recloser = {"name": "head", "element": "line.trunk", "pickup_a": 1.5 * SITE_A}
    recloser |= {"curve": draw.one("ieee_very_inverse", "iec_standard_inverse"), "fast_time_dial": 0.05}
    recloser |= {"time_dial": draw.between(0.2, 1), "delay_s": draw.one(0, 0.03)}
    recloser |= {"reclose_s": [draw.between(0.2, 0.8), 1]}
    recloser |= draw.one({}, {"earth_pickup_a": 0.7 * SITE_A, "earth_curve": "ieee_very_inverse"})
    fuse = {
        "name": "spur",
        "element": "line.spur",
        "rating_a": SITE_A * draw.between(0.4, 1),
        "curve": "link",
    }
    site.case.network |= {
        "curve": [{"name": "link", "multiples": [2, 6, 50], "times_s": [30, 0.5, 0.01]}],
        "fuse": [fuse],
        "recloser": [recloser],
    }
    return site, (*FAULTS, *["temporary fault"] * 4, "open pole")


def pumps(draw):
    return works(draw, motor), (*FAULTS, "sag", "unbalanced sag", "open pole", "outage", *["motor start"] * 4)


def homes(draw):
    return works(draw, air_conditioners), (*FAULTS, "sag", "unbalanced sag", "open pole", "outage")


def diesel_on_the_grid(draw):
    site = works(draw, diesel)
    relay = {"name": "intertie", "element": "line.trunk", "terminal": 2, "undervoltage": [[0.5, 0.16]]}
    relay |= {"underfrequency": [[58.5, 0.2]], "overfrequency": [[61.2, 0.2]]}
    site.case.network |= draw.one({}, {"relay": [relay]})
    return site, (*FAULTS, "sag", "phase jump", "open pole", "separation", "diesel start")


def diesel_island(draw):
    site = works(draw, diesel, others=(motor, air_conditioners, cars))
    network, devices = site.case.network, site.case.devices
    del network["source"], network["line"][0], devices[2]["output_start_kvar"]
    network["bus"] = [{"name": "b", "base_volts": 1e3 * KV / 3**0.5}]
    devices[2] |= {"droop_pu": draw.one(0, 0.03, 0.05), "output_kw": draw.between(60, 120)}
    car = {"type": "v2b_charger", "preset": "three_phase_v2b", "bus": "c", "kv": KV, "rating_kva": 50}
    devices += [car | {"name": "ev_v2b", "soc": 0.7}] * draw.one(0, 1)
    site.base_ohm *= 3
    return site, (*FAULTS, "load step", "load step", "motor start", "open pole")


def unintentional_island(draw):
    return works(draw, draw.one(solar, solar, motor)), ("separation",)


def events(draw, site, kind, duration_s):
    devices = site.case.devices
    if kind == "temporary fault":
        return [events_of(draw, site, draw.one(*FAULTS), None)[0] | {"temporary": True}]
    if kind == "open pole":
        line = draw.one(*site.case.network["line"])["name"]
        pole = draw.one(1, 2, 3)
        return [event | {"poles": [pole]} for event in opened(f"line.{line}", duration_s)]
    if kind == "separation":
        return opened("line.trunk", duration_s)
    if kind == "load step":
        return changed("shop", {"kw": draw.between(5, 220)}, {"kw": devices[0]["kw"]}, duration_s)
    if kind.endswith(" start"):
        name = "pump" if kind == "motor start" else "diesel"
        devices += [] if any(device["name"] == name for device in devices) else motor(draw)
        started = next(device for device in devices if device["name"] == name)
        started |= {"connected": False} | ({"t_start": 0.5, "start_lag_deg": 40} if name == "diesel" else {})
        return [{"type": "connect", "at": BEGINS_S, "target": name}]
    return events_of(draw, site, kind, duration_s)


def generated_machine_study(seed):
    draw = Draws(seed)
    build = draw.one(
        protected, protected, pumps, homes, diesel_on_the_grid, diesel_island, unintentional_island
    )
    site, kinds = build(draw)
    kind, duration_s = draw.one(*kinds), draw.one(None, *[draw.between(0.03, 0.7)] * 3)
    site.case.events = events(draw, site, kind, duration_s)
    # A car and an isochronous set share their load with a time constant of several seconds.
    shares = any(device["type"] == "v2b_charger" for device in site.case.devices)
    site.case.run = {"duration": DURATION_S * (3 if shares else 1), "slow_step": 0.5}
    clears = duration_s is not None and not kind.endswith((" start", "temporary fault"))
    return Study(seed, build.__name__.replace("_", " "), kind, site.case, clears)
