"""A generated town feeder: 11.4 kV, with four-wire streets at 220/127 V. See docs/tutorials/evening.md.

Only its size and its kinds of equipment follow a published feeder. Its layout and every value are assumed.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from dynsim.base.errors import InputError
from dynsim.base.profile import Profile
from dynsim.base.times import DAY_S
from dynsim.network.circuit import Network
from dynsim.network.native import build_native

MV_KV, LV_KV = 11.4, 0.22
PT_RATIO = 1e3 * MV_KV / 3**0.5 / 120
TRUNK_SPANS, TRUNK_SPAN_M = 24, 500
REGULATORS_AT = (8, 16)  # trunk poles
BANKS_KVAR = {6: 600, 14: 300}  # by trunk pole
HOUSES_A_TRANSFORMER, HOUSES_A_POLE = 30, 3
TRANSFORMERS_KVA = (15, 30, 45, 75, 112.5, 150)
PEAK_KW, POWER_FACTOR = 1.2, 0.92  # of the average house
SHARES_BY_PHASES = (0.3, 0.6, 0.1)  # of houses with one phase, two and three
# A house's load at each hour from midnight, over its peak.
DAY = (
    0.42, 0.36, 0.33, 0.32, 0.32, 0.35, 0.45, 0.52, 0.50, 0.48, 0.49, 0.53,
    0.55, 0.53, 0.51, 0.52, 0.56, 0.68, 0.88, 1.00, 0.97, 0.88, 0.72, 0.54,
)  # fmt: skip
LINE_CODES = [
    {"name": name, "r_ohm_per_km": r, "x_ohm_per_km": x, "rating_a": rating_a, **zero_sequence}
    for name, r, x, rating_a, zero_sequence in (
        ("trunk", 0.19, 0.39, 510, {"r0_ohm_per_km": 0.37, "x0_ohm_per_km": 1.9}),
        ("lateral", 0.96, 0.47, 180, {"r0_ohm_per_km": 1.14, "x0_ohm_per_km": 2.0}),
        ("street", 0.64, 0.11, 140, {}),
        ("service", 2.2, 0.11, 65, {}),
    )
]


def town_feeder(customers: int = 2867, seed: int = 0) -> Network:
    """Generate an 11.4 kV feeder with 220/127 V streets, which you can use as the `network` of a case.

    Its layout and its data are assumed. Every house follows the same daily load shape.

    Args:
        customers: The number of houses.
        seed: The seed of the random layout and loads. The same seed gives the same feeder.
    """
    if customers < 1 or seed < 0:
        raise InputError("A town feeder needs at least one customer, and a seed of 0 or more.")
    town = _Town(np.random.default_rng(seed))
    town.trunk()
    town.laterals(customers)
    network = build_native(town.tables, f"the generated town feeder (seed {seed})")
    day = Profile(np.linspace(0, DAY_S, 25), np.array([*DAY, DAY[0]]), period_s=DAY_S, on_clock=True)
    for house in network.customers:
        house.shapes["daily"] = {"profile": day}
    return network


class _Town:
    """Places are complex numbers, in metres; the trunk runs east."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random = random
        self.tables: dict[str, list[dict[str, Any]]] = defaultdict(list, line_code=LINE_CODES)
        self.places: dict[str, complex] = {}
        self.houses = 0

    def add(self, kind: str, name: str, **keys: Any) -> None:
        self.tables[kind].append({"name": name, **keys})

    def bus(self, name: str, place: complex) -> None:
        self.places[name] = place
        self.add("bus", name, x=place.real, y=place.imag)

    def line(self, start: str, end: str, span_m: complex, code: str, nodes: str = ".1.2.3") -> None:
        """To a new bus, whose name it takes."""
        self.bus(end, self.places[start] + span_m)
        self.add("line", end, from_bus=start + nodes, to_bus=end + nodes, code=code, length_m=abs(span_m))

    def trunk(self) -> None:
        before = "substation"
        self.bus(before, 0j)
        self.add("source", "grid", bus=before, kv=MV_KV, v_pu=1.03, short_circuit_mva=250, x_over_r=10)
        for number in range(1, TRUNK_SPANS + 1):
            pole = f"trunk{number}"
            end = f"{pole}_in" if number in REGULATORS_AT else pole
            self.line(before, end, TRUNK_SPAN_M, "trunk")
            if end != pole:
                self.regulator(end, pole)
            if kvar := BANKS_KVAR.get(number):
                self.add("capacitor", pole, bus=pole, kv=MV_KV, kvar=kvar, steps_on=0)
                settings = {"element": f"line.{pole}", "on_kvar": kvar, "off_kvar": -kvar / 4}
                self.add("capacitor_control", pole, capacitor=pole, **settings)
            before = pole

    def regulator(self, start: str, end: str) -> None:
        self.bus(end, self.places[start])
        windings = [{"bus": bus, "kv": MV_KV, "r_percent": 0.005} for bus in (start, end)]
        self.add("transformer", end, kva=6000, x_percent=0.1, windings=windings)
        delay_s = 30 + 15 * len(self.tables["regulator"])  # the nearer one acts first
        self.add("regulator", end, transformer=end, pt_ratio=PT_RATIO, v_set_volts=123, delay_s=delay_s)

    def laterals(self, customers: int) -> None:
        """One north and one south of each trunk pole, lengthened in turn by a transformer."""
        count = -(-customers // HOUSES_A_TRANSFORMER)
        weights = self.random.uniform(0.5, 1.5, count)
        ends = [f"trunk{k // 2 + 1}" for k in range(2 * TRUNK_SPANS)]
        for number, houses in enumerate(self.random.multinomial(customers, weights / weights.sum())):
            side, pole = number % len(ends), f"mv{number + 1}"
            self.line(ends[side], pole, 1j * (-1) ** side * self.random.uniform(200, 500), "lateral")
            self.street(pole, number + 1, houses)
            ends[side] = pole

    def street(self, mv: str, number: int, houses: int) -> None:
        """A transformer, and poles to the east and the west of it."""
        lv, peak_kw = f"lv{number}", 0.0
        self.bus(lv, self.places[mv])
        ends = [lv, lv]
        for k, first in enumerate(range(0, houses, HOUSES_A_POLE)):
            pole = f"pole{number}_{k + 1}"
            self.line(ends[k % 2], pole, (-1) ** k * self.random.uniform(25, 40), "street", ".1.2.3.4")
            peak_kw += sum(self.house(pole, door) for door in range(min(HOUSES_A_POLE, houses - first)))
            ends[k % 2] = pole
        for bus in dict.fromkeys((lv, *ends)):
            self.add("earthing", bus, bus=f"{bus}.4", r_ohm=10 if bus == lv else 25)
        kva = next((kva for kva in TRANSFORMERS_KVA if kva * POWER_FACTOR >= peak_kw), TRANSFORMERS_KVA[-1])
        windings = [
            {"bus": mv, "kv": MV_KV, "connection": "delta", "r_percent": 0.75},
            {"bus": f"{lv}.1.2.3.4", "kv": LV_KV, "r_percent": 0.75},
        ]
        self.add("transformer", lv, kva=kva, x_percent=3.2, no_load_loss_percent=0.4, windings=windings)

    def house(self, pole: str, door: int) -> float:
        self.houses += 1
        name = f"house{self.houses}"
        phases = 1 + int(np.searchsorted(np.cumsum(SHARES_BY_PHASES[:-1]), self.random.random()))
        nodes = "".join(f".{node + 1}" for node in sorted(self.random.permutation(3)[:phases])) + ".4"
        self.line(pole, name, self.random.uniform(10, 30) * np.exp(2j * (door + 0.5)), "service", nodes)
        kw = self.random.gamma(4, PEAK_KW / 4)
        kv = LV_KV if phases > 1 else LV_KV / 3**0.5
        keys = {"power_factor": POWER_FACTOR, "model": "zip", "zip_p": (0.5, 0, 0.5), "zip_q": (1, 0, 0)}
        self.add("load", name, bus=name + nodes, phases=phases, kv=kv, kw=kw, **keys)
        return kw
