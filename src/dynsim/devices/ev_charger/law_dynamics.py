"""The states of a user's law, and the charger's signals that it reads beside them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from dynsim.devices.blocks import pll
from dynsim.devices.blocks.session import Session
from dynsim.modelling import NEVER, Block, Equations, Law, joined, magnitude, pi, updated
from dynsim.modelling.blocks import extended

POWERS = ("p_kw", "q_kvar")
SIGNALS = ("f_hz", "v_pu", *POWERS)
NUDGE_PU, TOLERANCE_PU, MOST_ERROR_PU = 1e-7, 1e-13, 1e-8


def _own_states(t: float, x: Any, p: Any) -> Any:
    return x.law


@cache
def with_law_dynamics(
    charger: Equations, law: Law, reads_power: bool, channels: tuple[str, ...], loop: Block, session: Session
) -> Equations:
    """`charger` has the law's states, and passes on to its `references` whatever else is in `x`."""
    Seen = extended(charger.state, channels + SIGNALS)
    own_rates, own_steady, own_limit = charger.rates, charger.steady, charger.limit
    own_switch, own_due, pll_rates = charger.switch, charger.due, loop.rates
    law_rates, law_steady = law.rates or _own_states, law.steady or _own_states
    law_switch, law_due = law.switch or _own_states, law.due or (lambda t, x, p: NEVER)
    law_limit = law.limit or (lambda x, p: x.law)
    positive = (lambda ports: ports[0]) if len(charger.ports) > 1 else (lambda ports: ports)
    passed = "".join(f"{name}=before.{name}, " for name in (*law.slow, *law.discrete))
    with_passed = eval(f"lambda x, before: x._replace({passed})" if passed else "lambda x, before: x", {})

    def clock(t: float, x: Any, p: Any) -> float:
        return session(t, x.soc, p)[0]

    def drawn(x: Any, p: Any, v: complex) -> complex:
        return v * (pll.out_of_frame(x.pll, x.i_d, x.i_q) + p.admittance_pu * v).conjugate()

    def with_signals(x: Any, p: Any, v: complex, shift_rad_s: float, power: complex) -> Any:
        return joined(Seen, x)._replace(
            f_hz=(p.omega_rad_s + shift_rad_s) / (2 * pi),
            v_pu=magnitude(v),
            p_kw=power.real * p.rating_kva,
            q_kvar=power.imag * p.rating_kva,
        )

    def seen(x: Any, p: Any, ports: Any) -> Any:
        v = positive(ports)
        shift_rad_s = pll_rates(x.pll, p, pll.into_frame(x.pll, v), magnitude(v)).theta
        return with_signals(x, p, v, shift_rad_s, drawn(x, p, v))

    def settled(t: float, x: Any, p: Any) -> Any:
        return with_passed(updated(x, law_steady(clock(t, x, p), x, p)), x)

    def rates(t: float, x: Any, p: Any, ports: Any) -> tuple[Any, Any]:
        now = seen(x, p, ports)
        d_x, signals = own_rates(t, now, p, ports)
        return updated(d_x, joined(Seen, law_rates(clock(t, x, p), now, p)).law), signals

    def steady_at(t: float, x: Any, p: Any, ports: Any, power: complex) -> Any:
        """If the law read this power."""
        metered = own_steady(t, with_signals(x, p, positive(ports), p.omega_shift_rad_s, power), p, ports)
        return own_steady(t, settled(t, metered, p), p, ports).own_states

    def steady(t: float, x: Any, p: Any, ports: Any) -> Any:
        return steady_at(t, x, p, ports, 0j)

    def mismatch(t: float, x: Any, p: Any, ports: Any, power: complex) -> complex:
        return drawn(steady_at(t, x, p, ports, power), p, positive(ports)) - power

    def limit(x: Any, before: Any, p: Any, ports: Any) -> Any:
        now = own_limit(seen(x, p, ports), seen(before, p, ports), p, ports)
        return updated(now, law_limit(now, p)).own_states

    def switch(t: float, x: Any, p: Any, ports: Any) -> Any:
        """Its fast states stood still while the charger was off, so they start again from rest."""
        after = seen(own_switch(t, seen(x, p, ports), p, ports), p, ports)
        after = after if x.status > 0 else settled(t, after, p)
        switched = updated(after, law_switch(clock(t, x, p), after, p))
        return (switched if after.status > 0 else after).own_states

    def due(t: float, x: Any, p: Any, ports: Any) -> float:
        now, t_law = seen(x, p, ports), clock(t, x, p)
        by_law_s = law_due(t_law, now, p) + (t - t_law)
        return min(own_due(t, now, p, ports), by_law_s if by_law_s > t else NEVER)

    return replace(
        charger,
        rates=rates,
        steady=_drawing_what_it_reads(steady_at, mismatch) if reads_power else steady,
        limit=limit,
        switch=switch,
        due=due,
        slow=charger.slow + law.slow,
        discrete=charger.discrete + law.discrete,
        angles=charger.angles + law.angles,
    )


def _drawing_what_it_reads(steady_at: Callable[..., Any], mismatch: Callable[..., complex]) -> Any:
    """A law that reads the power which it sets closes a loop, which Newton's method solves."""

    def steady(t: float, x: Any, p: Any, ports: Any) -> Any:
        power, step, least = 0j, 0j, math.inf
        for _ in range(200):
            error = mismatch(t, x, p, ports, power + step)
            if not magnitude(error) < least:
                step *= 0.5
                continue
            power, least = power + step, magnitude(error)
            if least < TOLERANCE_PU:
                break
            a = (mismatch(t, x, p, ports, power + NUDGE_PU) - error) * (1 / NUDGE_PU)
            b = (mismatch(t, x, p, ports, power + 1j * NUDGE_PU) - error) * (1 / NUDGE_PU)
            area = (a.conjugate() * b).imag
            newton = complex((b.conjugate() * error).imag, -(a.conjugate() * error).imag)
            step = newton * (1 / area) if abs(area) > 1e-6 else error
        found = steady_at(t, x, p, ports, power)
        return found._replace(i_d=found.i_d if least < MOST_ERROR_PU else math.nan)

    return steady
