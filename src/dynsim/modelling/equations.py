"""What a device model gives the engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from dynsim.base.errors import InputError, suggestion
from dynsim.base.times import NEVER
from dynsim.modelling.roles import IslandSupply, IslandTransfer
from dynsim.modelling.status import Status, status_from_text

TERMINAL_SIGNALS = ("v_pu", "p_kw", "q_kvar", "i_a")  # every device with a terminal has these
PHASE_CURRENTS = ("i1_a", "i2_a", "i3_a")  # and one of three phases these, unless it gives its own
WAVE_CURRENT, PHASE_WAVE_CURRENTS = "i_inst_a", ("i1_inst_a", "i2_inst_a", "i3_inst_a")  # instantaneous


class Nothing(NamedTuple):
    """No states, or no signals."""


def unchanged(t: float, x: Any, p: Any, v: Any) -> Any:
    return x


def motionless(t: float, x: Any, p: Any, v: Any) -> tuple[Any, Nothing]:
    return x, Nothing()


def unlimited(x: Any, before: Any, p: Any, v: Any) -> Any:
    return x


def never(t: float, x: Any, p: Any, v: Any) -> float:
    return NEVER


def unit_droop(t: float, x: Any, p: Any, v: Any) -> float:
    return 1.0


@dataclass(frozen=True, eq=False)
class Equations:
    """A model's equations: plain scalar functions of `(t, x, p, v)`, per unit on the device's own base.

    `t` is seconds from the run's start, `x` a `state`, `p` the parameters, and `v` the voltage phasor (a
    tuple of them where there are several `ports`).
    """

    state: type[tuple[float, ...]] = Nothing
    signals: type[tuple[float, ...]] = Nothing
    # The states' rates of change and the named signals, as a pair.
    rates: Callable[..., Any] = motionless
    # The current drawn, beside what the parameters' `admittance_pu` draws.
    current: Callable[..., Any] | None = None
    # The state in equilibrium with `v`. Slow and discrete states pass through.
    steady: Callable[..., Any] = unchanged
    # The state after whatever switches now. It counts only where it changes a discrete state.
    switch: Callable[..., Any] = unchanged
    # The time of the next switching that can be foreseen, for the engine to land on.
    due: Callable[..., float] = never
    # `(x, before, p, v)`: the state after a step, with its integrators stopped at their limits.
    limit: Callable[..., Any] = unlimited
    # States that move in equilibrium too, such as a battery's charge.
    slow: tuple[str, ...] = ()
    # States that only `switch` changes. One named `status` keeps the device off the network unless positive.
    discrete: tuple[str, ...] = ()
    # Discrete states that hold the time of a control's next action. At the start, these do not wait.
    timers: tuple[str, ...] = ()
    # What each value of `status` means. The kind of a plain text is inferred.
    statuses: Mapping[float, Status | str] = field(default_factory=dict)
    # States that turn with the network's frequency.
    angles: tuple[str, ...] = ()
    # Pairs of states that are the real and imaginary part of such a phasor.
    phasors: tuple[tuple[str, str], ...] = ()
    # Sequences of the terminal voltage; a single-phase terminal has only the positive one.
    ports: tuple[str, ...] = ("positive",)
    # A voltage source: it energises the part of the network that it is on.
    forms: bool = False
    # Of one whose frequency nothing else can move, the state that holds its shift in rad/s.
    sets_frequency: str | None = None
    # Of any other, how far its frequency falls with its power, in rad/s a pu. It is given arrays.
    droop: Callable[..., Any] = unit_droop
    # Without effect. Where an island has no equilibrium, the run takes dynamic steps.
    overloaded: float = 0.0
    # Statuses in which there is no equilibrium to be in.
    transient: tuple[float, ...] = ()
    # Its states go on moving while it is off the network, as a motor's do.
    coasts: bool = False
    # Of (x, p), as arrays: whether it would keep a section alive that has lost its source.
    backfeeds: Callable[..., Any] | None = None
    # Whether `current` depends on `v`. None leaves that to be inferred from its bytecode.
    algebraic: bool | None = None
    # Its part in an island, for the summary and for a transfer.
    role: IslandSupply | IslandTransfer | None = None
    # The key that holds its current limit, per unit.
    i_max_key: str | None = None
    # Discrete states that become 1 when its results are in doubt, each with the text of the warning.
    warnings: Mapping[str, str] = field(default_factory=dict)
    # What it is on instantaneous waves: a "converter", whose current follows from its states; a "load",
    # which follows the RMS voltage; or a "voltage" or a "flux" behind the R and L of its admittance. None
    # infers it. The network's own meters of waves are "meter".
    on_waves: Literal["converter", "load", "voltage", "flux", "meter"] | None = None
    # Of the last two, if their current is not linear in `v`: the voltage, the admittance that it is behind
    # now, and that of the zero sequence.
    thevenin: Callable[..., Any] | None = None
    # Of (t, x, p, v_pu), as arrays: by how much states stand off their means, in a steady state on waves.
    ripple: Callable[..., Mapping[str, Any]] | None = None
    # Like `due`, for moments that concern it alone, such as a car's arrival. Many of them may share a
    # quasi-static step. It needs a `status`.
    own_due: Callable[..., float] | None = None
    # Whether its slow states move alike at every usual voltage, so that such sharing changes no result.
    keeps_its_power: bool = False
    # Where its current jumps with the voltage, in words. It then reads `p.jump_width_pu`.
    jumps: str = ""
    # Of a voltage source, a slow state that `steady` sets to 1 where it finds no equilibrium.
    unreachable_state: str | None = None

    def __post_init__(self) -> None:
        if not (hasattr(self.state, "_fields") and hasattr(self.signals, "_fields")):
            raise InputError("Equations: state and signals must be NamedTuple classes.")
        for name in {*self.slow, *self.discrete, *self.angles, *self.timers, *self.warnings} - set(
            self.states
        ):
            raise InputError(f"Equations: there is no state {name!r}. {suggestion(name, self.states)}")
        if self.continuous and self.steady is unchanged and set(self.continuous) != set(self.slow):
            raise InputError("Equations: a model with states needs `steady`, which gives its equilibrium.")
        names = [*TERMINAL_SIGNALS * (self.current is not None), *self.states, *self.signal_names]
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(
                f"Equations: {name!r} names two states or signals; v_pu, p_kw, q_kvar and i_a are given."
            )

    def status(self, value: float) -> Status:
        declared = self.statuses.get(value, f"status {value:g}")
        return declared if isinstance(declared, Status) else status_from_text(value, declared)

    @property
    def states(self) -> tuple[str, ...]:
        return self.state._fields  # type: ignore[attr-defined]

    @property
    def continuous(self) -> tuple[str, ...]:
        return tuple(name for name in self.states if name not in self.discrete)

    @property
    def signal_names(self) -> tuple[str, ...]:
        return self.signals._fields  # type: ignore[attr-defined]
