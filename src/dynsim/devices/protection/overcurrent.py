"""A recloser or an overcurrent relay: phase and earth-fault elements, with fast and delayed curves."""

from typing import Any, ClassVar, NamedTuple

from dynsim.base.time_current import Curve
from dynsim.devices.protection import breaker, curves
from dynsim.modelling import Equations, composed, joined, key, magnitude, updated

PHASE, EARTH_FAULT = 1.0, 2.0
INSTANT_S = 0.01
Currents = tuple[complex, ...]


class Overcurrent(breaker.ReclosingKeys):
    causes: ClassVar[dict[float, str]] = {PHASE: "phase current", EARTH_FAULT: "earth current"}
    # Given by the network.
    curve: ClassVar[Curve | None]
    fast_curve: ClassVar[Curve | None]
    earth_curve: ClassVar[Curve | None]
    earth_fast_curve: ClassVar[Curve | None]

    pickup_a: float = key("Pickup of the phase element; 0 for none", 0.0, ge=0)
    time_dial: float = key("Time dial (TD) or time multiplier setting (TMS) of the phase element", 1.0, gt=0)
    fast_time_dial: float = key("Multiplies the times of its fast curve", 1.0, gt=0)
    instant_a: float = key("Phase current at which the first trip takes 10 ms; 0 for none", 0.0, ge=0)
    earth_pickup_a: float = key("Pickup of the earth-fault element; 0 for none", 0.0, ge=0)
    earth_time_dial: float = key("Multiplies the times of its earth curve", 1.0, gt=0)
    earth_fast_time_dial: float = key("Multiplies the times of its fast earth curve", 1.0, gt=0)
    earth_instant_a: float = key("Earth current at which the first trip takes 10 ms; 0 for none", 0.0, ge=0)
    fast_trips: int = key("How many trips in a row follow the fast curves", 0, ge=0)

    def equations(self) -> Equations:
        return OVERCURRENT

    def rules(self) -> Any:
        yield from super().rules()
        for stem in ("", "earth_"):
            has_curve = bool(getattr(self, f"{stem}curve") or getattr(self, f"{stem}fast_curve"))
            yield has_curve | (getattr(self, f"{stem}pickup_a") == 0), f"{stem}pickup_a needs {stem}curve"

    def _packed(self, curve: Curve | None) -> curves.Packed:
        return curves.packed(curve, self.curve, self.fast_curve, self.earth_curve, self.earth_fast_curve)

    @property
    def phase_delayed(self) -> curves.Packed:
        return self._packed(self.curve)

    @property
    def phase_fast(self) -> curves.Packed:
        return self._packed(self.fast_curve)

    @property
    def earth_delayed(self) -> curves.Packed:
        return self._packed(self.earth_curve)

    @property
    def earth_fast(self) -> curves.Packed:
        return self._packed(self.earth_fast_curve)

    def chart(self, most_a: float) -> breaker.Chart:
        chart = {}
        for stem in ("", "fast_", "earth_", "earth_fast_"):
            pickup_a = self.earth_pickup_a if "earth" in stem else self.pickup_a
            curve, dial = getattr(self, f"{stem}curve"), getattr(self, f"{stem}time_dial")
            if curve and pickup_a and (self.fast_trips or "fast" not in stem):
                label = stem.replace("_", " ").strip()
                chart[label] = curves.drawn(curve, pickup_a, dial, self.delay_s, most_a)
        return chart


class Travel(NamedTuple):
    phase_travel: float  # the integrals
    earth_travel: float


State = composed(travel=Travel, contacts=breaker.State)


class Signals(NamedTuple):
    current_a: float  # of the greatest phase
    earth_current_a: float
    travel_percent: float


def measured(i: Currents) -> tuple[float, float]:
    return max(magnitude(i[0]), magnitude(i[1]), magnitude(i[2])), magnitude(i[0] + i[1] + i[2])


def element_speed(
    x: Any,
    p: Overcurrent,
    i_a: float,
    settings: tuple[float, ...],
    fast: curves.Packed,
    delayed: curves.Packed,
) -> float:
    pickup_a, instant_a, fast_dial, dial = settings
    multiple = i_a / pickup_a if pickup_a > 0 else 0.0
    on_fast, on_delayed = curves.speed(fast, multiple, fast_dial), curves.speed(delayed, multiple, dial)
    instant = 1 / INSTANT_S if x.trips == 0 and 0 < instant_a <= i_a else 0.0
    per_s = max(on_fast if x.trips < p.fast_trips else on_delayed, instant)
    return per_s if breaker.is_armed(x.contacts, p) else 0.0


def speeds(x: Any, p: Overcurrent, i: Currents) -> tuple[float, float]:
    phase_a, earth_a = measured(i)
    phase = p.pickup_a, p.instant_a, p.fast_time_dial, p.time_dial
    earth = p.earth_pickup_a, p.earth_instant_a, p.earth_fast_time_dial, p.earth_time_dial
    return (
        element_speed(x, p, phase_a, phase, p.phase_fast, p.phase_delayed),
        element_speed(x, p, earth_a, earth, p.earth_fast, p.earth_delayed),
    )


def rates(t: float, x: Any, p: Overcurrent, i: Currents) -> tuple[Any, Signals]:
    (phase, earth), (phase_a, earth_a) = speeds(x, p, i), measured(i)
    moving = Travel(
        phase * (x.picked_up in (PHASE, PHASE + EARTH_FAULT)), earth * (x.picked_up >= EARTH_FAULT)
    )
    return joined(State, moving), Signals(
        phase_a, earth_a, 100 * min(max(x.phase_travel, x.earth_travel), 1.0)
    )


def switch(t: float, x: Any, p: Overcurrent, i: Currents) -> Any:
    (phase, earth), (phase_a, earth_a) = speeds(x, p, i), measured(i)
    on_phase, on_earth = curves.is_full(x.phase_travel, phase), curves.is_full(x.earth_travel, earth)
    cause = PHASE if on_phase else EARTH_FAULT * on_earth
    picked_up = PHASE * (phase > 0) + EARTH_FAULT * (earth > 0)
    contacts = breaker.switch(t, x.contacts, p, picked_up, cause, phase_a if on_phase else earth_a, True)
    return updated(x, Travel(x.phase_travel * (phase > 0), x.earth_travel * (earth > 0)), contacts)


def due(t: float, x: Any, p: Overcurrent, i: Currents) -> float:
    phase, earth = speeds(x, p, i)
    full_s = min(curves.full_at_s(t, x.phase_travel, phase, p), curves.full_at_s(t, x.earth_travel, earth, p))
    return min(breaker.due(x.contacts), full_s)


OVERCURRENT = Equations(
    State,
    Signals,
    rates,
    switch=switch,
    due=due,
    slow=Travel._fields,
    discrete=breaker.State._fields,
    ports=("amperes",) * 3,
    coasts=True,
)
