"""Fuses, reclosers and relays, with the engine's own time-current curves."""

import math
from typing import Any

from dynsim.base.time_current import STANDARD_CURVES, Curve
from dynsim.network.circuit import Element, Protection
from dynsim.network.opendss.language.engine import Engine

Settings = dict[str, Any]
Curves = dict[str, Curve]
_MOST_STAGES = 3


def read_curves(engine: Engine) -> Curves:
    """The built-in ones and the script's. One without points is left out."""
    curves = {}
    for name in engine.names("tcc_curve"):
        multiples, times_s = (tuple(engine.ask_numbers(name, key)) for key in ("c_array", "t_array"))
        if multiples and len(multiples) == len(times_s) and min(multiples) > 0:
            curves[name.partition(".")[2].casefold()] = Curve(multiples, times_s)
    return curves


def read_protection(
    engine: Engine, names: list[str], elements: dict[str, Element], curves: Curves
) -> list[Protection]:
    found = []
    for name in names:
        engine.select(name)
        engine.at(engine.where(name))
        kind, title = name.partition(".")[0], engine.title(name)
        monitored = elements.get(engine.text("monitoredobj"))
        switched = elements.get(engine.text("switchedobj") or engine.text("monitoredobj"))
        if monitored is None or switched is None:
            engine.warn("Protection on loads, generators or disabled elements never operates", title)
            continue
        terminals = [int(engine.number(key)) - 1 for key in ("monitoredterm", "switchedterm")]
        fits = monitored.phases == switched.phases if kind == "fuse" else monitored.phases <= 3
        if not (fits and 0 <= terminals[0] < monitored.terminals and 0 <= terminals[1] < switched.terminals):
            engine.warn("Protection whose phases or terminals do not fit its elements never operates", title)
        elif made := {"fuse": _fuse, "recloser": _recloser, "relay": _relay}[kind](engine, curves, monitored):
            found.append(
                Protection(title, made[0], monitored, terminals[0], switched, terminals[1], made[1], True)
            )
        else:
            engine.warn("Protection of these types or settings is not modelled, and never operates", title)
    engine.at(str(engine.master))
    return found


def _fuse(engine: Engine, curves: Curves, monitored: Element) -> tuple[str, Settings] | None:
    curve, rating_a = curves.get(engine.text("fusecurve")), engine.number("ratedcurrent")
    settings = {"curve": curve, "rating_a": rating_a, "delay_s": engine.number("delay")}
    return ("fuse", settings) if curve and rating_a > 0 else None


def _reclosing(engine: Engine) -> Settings:
    shots = max(int(engine.number("shots")), 1)
    intervals_s = [] if "none" in engine.text("recloseintervals") else engine.numbers("recloseintervals")
    return {
        "reclose_s": tuple(max(one_s, 1e-3) for one_s in intervals_s[: shots - 1]),
        "reset_s": engine.number("reset"),
    }


def _recloser(engine: Engine, curves: Curves, monitored: Element) -> tuple[str, Settings]:
    settings = _reclosing(engine) | {
        "delay_s": engine.number("delay"),
        "fast_trips": engine.number("numfast"),
    }
    for stem, word, short in (("", "phase", "ph"), ("earth_", "ground", "gr")):
        fast, delayed = curves.get(engine.text(f"{word}fast")), curves.get(engine.text(f"{word}delayed"))
        settings |= {
            f"{stem}pickup_a": engine.number(f"{word}trip") * bool(fast or delayed),
            f"{stem}instant_a": engine.number(f"{word}inst") * bool(fast),
            f"{stem}fast_curve": fast,
            f"{stem}curve": delayed,
            f"{stem}fast_time_dial": max(engine.number(f"td{short}fast"), 1e-9),
            f"{stem}time_dial": max(engine.number(f"td{short}delayed"), 1e-9),
        }
    return "overcurrent relay", settings


def _relay(engine: Engine, curves: Curves, monitored: Element) -> tuple[str, Settings] | None:
    kind, number, delay_s = engine.text("type"), engine.number, engine.number("delay")
    settings: Settings = {"delay_s": number("breakertime")}
    if kind == "current":
        for stem, word in (("", "phase"), ("earth_", "ground")):
            curve = (
                STANDARD_CURVES["definite_time"] if delay_s > 0 else curves.get(engine.text(f"{word}curve"))
            )
            settings |= {
                f"{stem}pickup_a": number(f"{word}trip") * bool(curve),
                f"{stem}instant_a": number(f"{word}inst") * bool(curve),
                f"{stem}fast_curve": None,
                f"{stem}curve": curve,
                f"{stem}time_dial": max(delay_s or number(f"td{word}"), 1e-9),
            }
        return "overcurrent relay", settings | _reclosing(engine)
    if number("kvbase") > 0:
        settings["base_volts"] = 1e3 * number("kvbase") / (math.sqrt(3) if monitored.phases > 1 else 1)
    if kind == "voltage":
        for key, word in (("undervoltage", "undervoltcurve"), ("overvoltage", "overvoltcurve")):
            steps = curves.get(engine.text(word), Curve())
            if len(steps.multiples) > _MOST_STAGES:
                return None
            settings[key] = tuple(zip(steps.multiples, steps.times_s, strict=True))
        return "limit relay", settings | _reclosing(engine)
    if kind == "reversepower":
        return "limit relay", settings | {"reverse_power": ((number("phaseinst"), delay_s),)}
    if kind == "47" and monitored.phases == 3:
        return "limit relay", settings | {"negative_voltage": ((number("47%pickup") / 100, delay_s),)}
    if kind == "46" and monitored.phases == 3 and delay_s > 0:
        pickup_a = number("46%pickup") / 100 * number("46baseamps")
        return "limit relay", settings | {"negative_current": ((pickup_a, delay_s),)}
    return None
