"""Storage with its dispatch, and StorageControllers."""

from typing import Any

from dynsim.base.times import NEVER
from dynsim.network.circuit import EARTH, Customer, Element, StorageControl
from dynsim.network.opendss.components.dispatch import levels
from dynsim.network.opendss.components.shapes import MODES, ShapeLibrary
from dynsim.network.opendss.language.engine import Engine
from dynsim.network.opendss.language.syntax import split

_PICKS: dict[str, Any] = {"max": "highest", "min": "lowest", "avg": "mean"}


def as_storage(engine: Engine, library: ShapeLibrary, name: str, customer: Customer) -> None:
    """Give a customer the battery's keys, and its dispatch under each kind of shape."""
    engine.select(name)
    number, mode, state = engine.number, engine.text("dispmode"), engine.text("state")
    kw, out, taken = number("kwrated"), number("%discharge") / 100, number("%charge") / 100
    customer.keys |= {
        "type": "storage",
        "kw": kw * {"discharging": -out, "charging": taken}.get(state, 0.0),
        "rated_kw": kw * number("%kwrated") / 100,
        "battery_kwh": number("kwhrated"),
        "soc": number("kwhstored") / number("kwhrated"),
        "soc_min": number("%reserve") / 100,
        "charge_efficiency": number("%effcharge") / 100,
        "discharge_efficiency": number("%effdischarge") / 100,
        "idling_kw": kw * number("%idlingkw") / 100,
    }
    triggers = {
        "dispatch": "triggers",
        "discharge_level": number("dischargetrigger"),
        "charge_level": number("chargetrigger"),
        "charge_hour": number("timechargetrig"),
        "discharge_rate": out * kw / customer.keys["rated_kw"],
        "charge_rate": taken * kw / customer.keys["rated_kw"],
    }
    shapes = library.of({kind: engine.text(kind) for kind in MODES})
    if mode == "follow":
        customer.shapes = {kind: {"kw": -kw, "profile": shape.p} for kind, shape in shapes.items()}
    elif mode != "external" and (triggers["discharge_level"] or triggers["charge_level"]):
        own = {kind: shape.p for kind, shape in shapes.items()}
        watched = own if mode == "default" else levels(engine, library, mode)
        customer.shapes = {kind: triggers | {"level": level} for kind, level in watched.items() if kind}


def read_storage_controls(
    engine: Engine, elements: dict[str, Element], customers: list[Customer]
) -> list[StorageControl]:
    """The controllers. Their batteries' keys are changed to obey them."""
    batteries = {one.keys["name"].lower(): one for one in customers if one.keys.get("type") == "storage"}
    controls = []
    for name in engine.each("storagecontroller"):
        listed = [f"storage.{word.value}" for word in split(engine.text("elementlist").strip("[]"))]
        weights = dict(zip(listed, engine.numbers("weights"), strict=False)) or dict.fromkeys(batteries, 1.0)
        fleet = {batteries.pop(unit): weight for unit, weight in weights.items() if unit in batteries}
        out, taken = engine.text("modedischarge"), engine.text("modecharge")
        if out not in ("peakshave", "time") or taken not in ("peakshavelow", "time"):
            what = f"Storage controllers in the modes {out!r} and {taken!r} are not modelled"
            engine.warn(f"{what}; their batteries keep their settled power", engine.title(name))
        elif engine.text("element") not in elements or not any(fleet.values()):
            what = "Storage controllers with no battery, or on a load or a disabled element, do not act"
            engine.warn(what, engine.title(name))
        else:
            controls.append(_control(engine, name, elements[engine.text("element")], fleet))
    return controls


def _control(engine: Engine, name: str, monitored: Element, fleet: dict[Customer, float]) -> StorageControl:
    number, total = engine.number, sum(fleet.values())
    for battery, weight in fleet.items():
        battery.keys |= {"dispatch": "controller", "share": weight / total, "soc_reset": number("resetlevel")}
        battery.shapes = {}
    terminal, phase = int(number("terminal")) - 1, engine.text("monphase")
    first = terminal * (len(monitored.nodes) // monitored.terminals)
    start = 0 if phase in _PICKS else min(int(phase), monitored.phases) - 1
    shaves, fills = engine.text("modedischarge") == "peakshave", engine.text("modecharge") == "peakshavelow"
    return StorageControl(
        name=engine.title(name),
        batteries=[battery.keys["name"] for battery in fleet],
        monitored=monitored,
        monitored_terminal=terminal,
        measured=[(first + (start + k) % monitored.phases, EARTH) for k in range(monitored.phases)],
        pick=_PICKS.get(phase, "first"),
        high_kw=number("kwtarget") if shaves else NEVER,
        high_band_kw=number("kwband"),
        low_kw=number("kwtargetlow") if fills else -NEVER,
        low_band_kw=number("kwbandlow"),
        discharge_hour=-1.0 if shaves else number("timedischargetrigger"),
        charge_hour=-1.0 if fills else number("timechargetrigger"),
        discharge_rate=number("%ratekw") / 100,
        charge_rate=number("%ratecharge") / 100,
        most_kw=max(one.keys["rated_kw"] * total / weight for one, weight in fleet.items() if weight),
    )
