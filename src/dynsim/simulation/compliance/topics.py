"""What is judged. Each topic picks its channels from those on offer, and says what it had to leave out."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.errors import listing
from dynsim.base.times import HOUR_S, NEVER, SAME_TIME_S
from dynsim.case.outputs.inventory import Inventory, rows_of, three_phase_buses
from dynsim.case.outputs.standards import level_of
from dynsim.network.terminals import NEUTRAL
from dynsim.simulation.compliance.readings import Readings, State, add_in_order

INTERRUPTED_PU = 0.1
UNBALANCE_ALLOWED_PERCENT = 5  # of the readings: the limit is on the 95th percentile
MOST_NAMED = 10
UNRATED = "have no rating"

Figures = dict[str, Any]
Row = dict[str, Any]


class Topic:
    channels: list[str]
    state: State
    gaps: list[str]

    def add(self, edges_s: Reals, values: Reals) -> None:
        """A row of `values` for each time. The first is the last of the call before."""
        raise NotImplementedError

    def figures(self) -> Figures | None:
        """None if nothing could be judged."""
        raise NotImplementedError

    def _choose(self, rows: list[Row], signal: str, offered: Collection[str], what: str) -> list[Row]:
        chosen = [row for row in rows if f"{row['name']}.{signal}" in offered]
        self.channels = [f"{row['name']}.{signal}" for row in chosen]
        self.gaps = _unrecorded(len(chosen), len(rows), what, signal)
        return chosen


def _unrecorded(chosen: int, total: int, what: str, signal: str) -> list[str]:
    gap = f"{what}: {total - chosen:,} of {total:,} have no {signal} recorded."
    return [gap] if chosen < total else []


def _worst(among: Any, *badness: Reals) -> list[int]:
    """The places of the worst, by the first measure and then the next."""
    order = np.lexsort([-measure for measure in reversed(badness)])
    return order[among[order]][:MOST_NAMED].tolist()


class Voltage(Topic):
    """Customers, each by its worst phase."""

    def __init__(self, inventory: Inventory, limits: Figures, offered: Collection[str]) -> None:
        buses, customers = rows_of(inventory["buses"]), rows_of(inventory["customers"])
        self._limits, self._total = limits, len(customers)
        self._names: list[str] = []
        self._nodes: list[str] = []
        self.channels, starts, per_unit, bands = [], [], [], []
        for customer in customers:
            bus = buses[customer["bus"]]
            nodes = [f"{bus['name']}.{number}" for number in customer["nodes"]]
            signals = (
                ["v_neutral_pu"] if max(bus["nodes"]) >= NEUTRAL else ["v_neutral_pu", "v_pu", "v_volts"]
            )
            found = [next((c for s in signals if (c := f"{node}.{s}") in offered), "") for node in nodes]
            if all(found):
                level = level_of(limits, bus["base_volts"])
                scale = (level["nominal_volts"] or bus["base_volts"]) / bus["base_volts"]
                starts.append(len(self._nodes))
                self._names.append(customer["name"])
                self._nodes += nodes
                self.channels += found
                per_unit += [bus["base_volts"] if c.endswith("v_volts") else 1.0 for c in found]
                bands += [scale * np.array([level["band_pu"], level["outer_band_pu"]])] * len(nodes)
        self._starts, self._per_unit = np.array(starts, int), np.array(per_unit)
        self._readings = Readings(limits["reading_s"], *np.reshape(bands, (-1, 2, 2)).swapaxes(0, 1))
        self.state = self._readings.state
        self.gaps = _unrecorded(len(starts), len(customers), "Customers", "v_neutral_pu")

    def add(self, edges_s: Reals, values: Reals) -> None:
        v_pu = values[:-1] / self._per_unit
        self._readings.add(edges_s, np.where(v_pu < INTERRUPTED_PU, np.nan, v_pu))

    def figures(self) -> Figures | None:
        state, percent = self.state, self._readings.percent
        if not state["taken"][0]:
            return None

        def greatest(of_phases: Reals) -> Reals:
            return np.maximum.reduceat(of_phases, self._starts)

        drp, drc = (
            greatest(percent(state["outside"] - state["critical"])),
            greatest(percent(state["critical"])),
        )
        lowest, highest = -greatest(-state["lowest"]), greatest(state["highest"])
        judged, outside = greatest(state["valid"]) > 0, drp + drc > 0
        failing = (drp > self._limits["drp_percent"]) | (drc > self._limits["drc_percent"])
        return {
            "total": self._total,
            "judged": int(judged.sum()),
            "outside_band": int(outside.sum()),
            "outside_band_percent": float(100 * outside.sum() / max(judged.sum(), 1)),
            "outside_outer_band": int((drc > 0).sum()),
            "failing": int(failing.sum()),
            "interrupted": int((greatest(state["taken"] - state["valid"]) > 0).sum()),
            "drp_percent": float(drp.max()),
            "drc_percent": float(drc.max()),
            "lowest": self._extreme("lowest", state["lowest"].argmin()),
            "highest": self._extreme("highest", state["highest"].argmax()),
            "worst": [
                {
                    "name": self._names[k],
                    "drp_percent": float(drp[k]),
                    "drc_percent": float(drc[k]),
                    "lowest_pu": float(lowest[k]),
                    "highest_pu": float(highest[k]),
                }
                for k in _worst(outside, drc, drp, np.maximum(1 - lowest, highest - 1))
            ],
        }

    def _extreme(self, end: str, k: int) -> Figures | None:
        v_pu, time_s = float(self.state[end][k]), float(self.state[f"{end}_at_s"][k])
        return {"node": self._nodes[k], "v_pu": v_pu, "time_s": time_s} if np.isfinite(v_pu) else None


class Ceiling(Topic):
    """Things with a signal in per cent whose readings should stay under a limit."""

    _rows: list[Row]

    def _watch(self, reading_s: float, ceilings: list[float]) -> None:
        band = np.c_[np.zeros(len(ceilings)), ceilings]
        self._readings = Readings(reading_s, band, band)
        self.state = self._readings.state

    def add(self, edges_s: Reals, values: Reals) -> None:
        self._readings.add(edges_s, values[:-1])

    def _highest(self, *first_by: Reals) -> Iterator[Figures]:
        state = self.state
        for k in _worst(state["valid"] > 0, *first_by, state["highest"]):
            yield {
                "name": self._rows[k]["name"],
                "highest_percent": float(state["highest"][k]),
                "time_s": float(state["highest_at_s"][k]),
                "over_limit_s": float(state["outside"][k] * self._readings.reading_s),
            }


class Unbalance(Ceiling):
    def __init__(self, inventory: Inventory, limits: Figures, offered: Collection[str]) -> None:
        buses = three_phase_buses(inventory)
        self._total = len(buses)
        self._rows = self._choose(buses, "unbalance_percent", offered, "Three-phase buses")
        levels = [level_of(limits, bus["base_volts"]) for bus in self._rows]
        self._watch(limits["reading_s"], [level["unbalance_percent"] for level in levels])

    def figures(self) -> Figures | None:
        if not self.state["valid"].any():
            return None
        over = self._readings.percent(self.state["outside"])
        return {
            "total": self._total,
            "judged": len(self._rows),
            "failing": int((over > UNBALANCE_ALLOWED_PERCENT).sum()),
            "worst": list(self._highest(over)),
        }


class Loading(Ceiling):
    def __init__(self, inventory: Inventory, limits: Figures, offered: Collection[str], kind: str) -> None:
        alike = [row for row in rows_of(inventory["branches"]) if row["name"].startswith(f"{kind}.")]
        self._total, self._has_length, what = len(alike), kind == "line", f"{kind.capitalize()}s"
        self._rows = self._choose([row for row in alike if row["rating_a"]], "loading_percent", offered, what)
        self._watch(limits["reading_s"], [limits["loading_percent"]] * len(self._rows))
        if unrated := [row["name"] for row in alike if not row["rating_a"]]:
            self.gaps.append(f"{what}: {len(unrated):,} of {len(alike):,} {UNRATED} ({listing(unrated, 3)}).")
        if self._has_length and (unknown := sum(not row["length_km"] for row in self._rows)):
            self.gaps.append(f"{what}: {unknown:,} have no length, and count as 0 km.")

    def figures(self) -> Figures | None:
        if not self.state["valid"].any():
            return None
        over = self.state["outside"] > 0
        figures: Figures = {"total": self._total, "judged": len(self._rows), "overloaded": int(over.sum())}
        if self._has_length:
            km = np.array([row["length_km"] or 0.0 for row in self._rows])
            figures.update(judged_km=float(km.sum()), overloaded_km=float(km[over].sum()))
        return figures | {"worst": list(self._highest())}


class Losses(Topic):
    def __init__(self, inventory: Inventory, offered: Collection[str]) -> None:
        branches = rows_of(inventory["branches"])
        self._total = len(branches)
        self._rows = self._choose(branches, "loss_kw", offered, "Elements")
        self.state = {"energy_kwh": np.zeros(len(self._rows))}

    def add(self, edges_s: Reals, values: Reals) -> None:
        add_in_order(self.state["energy_kwh"], np.diff(edges_s)[:, None] / HOUR_S * values[:-1])

    def figures(self) -> Figures | None:
        kwh = self.state["energy_kwh"]
        return {
            "total": self._total,
            "judged": len(kwh),
            "energy_kwh": float(kwh.sum()),
            "worst": [
                {"name": self._rows[k]["name"], "energy_kwh": float(kwh[k])} for k in _worst(kwh > 0, kwh)
            ],
        }


class Cars(Topic):
    """A car's charge stands still once it has left, so the first sample from then on tells what it was."""

    def __init__(self, inventory: Inventory, limits: Figures, offered: Collection[str]) -> None:
        cars = rows_of(inventory["cars"])
        self._total, self._tolerance = len(cars), limits["soc_tolerance"]
        self._rows = rows = self._choose(cars, "soc", offered, "Cars")
        self._target = np.array([car["soc_target"] for car in rows], float)
        self._repeat_s = np.array([car["repeat_s"] or NEVER for car in rows], float)
        self.state = {name: np.zeros(len(rows)) for name in ("departures", "short", "lowest_at_s")}
        self.state["lowest"] = np.full(len(rows), np.inf)
        self.state["next_s"] = np.array([car["departure_s"] or NEVER for car in rows], float)

    def add(self, edges_s: Reals, values: Reals) -> None:
        state = self.state
        while len(left := np.flatnonzero(state["next_s"] - SAME_TIME_S <= edges_s[-1])):
            at_s = state["next_s"][left]
            soc = values[np.searchsorted(edges_s, at_s - SAME_TIME_S), left]
            state["departures"][left] += 1
            state["short"][left] += soc < self._target[left] - self._tolerance
            lower = soc < state["lowest"][left]
            state["lowest"][left[lower]], state["lowest_at_s"][left[lower]] = soc[lower], at_s[lower]
            state["next_s"][left] += self._repeat_s[left]

    def figures(self) -> Figures | None:
        state = self.state
        return {
            "total": self._total,
            "judged": int((state["departures"] > 0).sum()),
            "still_parked": int((state["departures"] == 0).sum()),
            "short": int((state["short"] > 0).sum()),
            "departures": int(state["departures"].sum()),
            "short_departures": int(state["short"].sum()),
            "worst": [
                {
                    "name": self._rows[k]["name"],
                    "soc": float(state["lowest"][k]),
                    "soc_target": float(self._target[k]),
                    "time_s": float(state["lowest_at_s"][k]),
                }
                for k in _worst(state["short"] > 0, self._target - state["lowest"])
            ],
        }
