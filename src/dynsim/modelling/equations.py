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
    """The class of the states or the signals of a model that has none."""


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
    """The equations of a device model, as plain scalar functions in per unit of the device's rating.

    The functions take `(t, x, p, v)`, unless stated otherwise. `t` is the time in seconds from the start of
    the run, `x` is a `state`, and `p` holds the parameters. `v` is the terminal's voltage phasor, or a tuple
    of phasors if there are several `ports`. Most models need only `state`, `signals`, `rates`, `current` and
    `steady`.

    Raises:
        InputError: A state's name is unknown or used twice, or a model that needs `steady` lacks it.
    """

    state: type[tuple[float, ...]] = Nothing
    """The `NamedTuple` class of the states."""
    signals: type[tuple[float, ...]] = Nothing
    """The `NamedTuple` class of further values that can be recorded."""
    rates: Callable[..., Any] = motionless
    """Returns a pair: the time derivatives of the states, and the signals."""
    current: Callable[..., Any] | None = None
    """Returns the current phasor that the device draws, in addition to that of its `admittance_pu`."""
    steady: Callable[..., Any] = unchanged
    """Returns the state in equilibrium with `v`. It must leave slow and discrete states unchanged."""
    switch: Callable[..., Any] = unchanged
    """Returns the state after any switching at this time. It applies only if a discrete state changes."""
    due: Callable[..., float] = never
    """Returns the time of the next foreseeable switching, or `NEVER`. A step ends exactly at that time."""
    limit: Callable[..., Any] = unlimited
    """Anti-windup: takes `(x, before, p, v)` after a step, and returns `x` with its integrators limited."""
    slow: tuple[str, ...] = ()
    """The states that also change in quasi-static steps, such as a state of charge."""
    discrete: tuple[str, ...] = ()
    """The states that only `switch` changes. If one is `status`, current flows only while it is positive."""
    timers: tuple[str, ...] = ()
    """The discrete states that hold the time of a control's next action. Initialisation skips the wait."""
    statuses: Mapping[float, Status | str] = field(default_factory=dict)
    """The meaning of each value of the state `status`. The kind of a plain text is inferred."""
    angles: tuple[str, ...] = ()
    """The states that are angles, and so rotate when the frequency is off nominal."""
    phasors: tuple[tuple[str, str], ...] = ()
    """The pairs of states that are the real and the imaginary part of a phasor that rotates likewise."""
    ports: tuple[str, ...] = ("positive",)
    """The symmetrical components in `v`. A single-phase terminal has only the positive sequence."""
    forms: bool = False
    """Whether the device is a grid-forming source, which energises its part of the network."""
    sets_frequency: str | None = None
    """For a source that imposes its frequency, the state that holds the deviation in rad/s."""
    droop: Callable[..., Any] = unit_droop
    """Returns the frequency droop of any other source, in rad/s per pu of power. It is called with arrays."""
    overloaded: float = 0.0
    """This field has no effect. If an island has no equilibrium, the run takes dynamic steps."""
    transient: tuple[float, ...] = ()
    """The values of `status` in which the device has no equilibrium."""
    coasts: bool = False
    """Whether the states keep changing while the device is disconnected, as a motor's speed does."""
    backfeeds: Callable[..., Any] | None = None
    """Takes arrays `(x, p)`, and returns whether the device would energise an unintentional island."""
    algebraic: bool | None = None
    """Whether `current` depends on `v`. With `None`, dynsim infers this from the function."""
    role: IslandSupply | IslandTransfer | None = None
    """The role of the device in an island, for the summary and for a transfer switch."""
    i_max_key: str | None = None
    """The name of the key that holds the current limit, in per unit."""
    warnings: Mapping[str, str] = field(default_factory=dict)
    """The text of a warning for each discrete state that becomes 1 when the results are doubtful."""
    on_waves: Literal["converter", "load", "voltage", "flux", "meter"] | None = None
    """How the EMT mode represents the device. With `None`, dynsim infers this.

    The current of a `"converter"` follows from its states, and that of a `"load"` from the RMS voltage. A
    `"voltage"` or a `"flux"` is a source behind the R and L of its admittance. Only the network's own meters
    use `"meter"`.
    """
    thevenin: Callable[..., Any] | None = None
    """Returns the Thévenin equivalent of a `"voltage"` or `"flux"` whose current is not linear in `v`.

    The three values are the internal voltage, the present admittance and the zero-sequence admittance.
    """
    ripple: Callable[..., Mapping[str, Any]] | None = None
    """Takes arrays `(t, x, p, v_pu)`, and returns the steady-state ripple of states in the EMT mode."""
    own_due: Callable[..., float] | None = None
    """Like `due`, for times that concern only this device, such as a car's arrival.

    Many such times may share one quasi-static step. The model needs a state `status`.
    """
    keeps_its_power: bool = False
    """Whether the slow states are independent of a normal voltage, so that shared steps are exact."""
    jumps: str = ""
    """A text that says where the current jumps with the voltage. The model then reads `p.jump_width_pu`."""
    unreachable_state: str | None = None
    """For a voltage source, a slow state that `steady` sets to 1 if it finds no equilibrium."""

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
        """Return the meaning of one value of the state `status`."""
        declared = self.statuses.get(value, f"status {value:g}")
        return declared if isinstance(declared, Status) else status_from_text(value, declared)

    @property
    def states(self) -> tuple[str, ...]:
        """The names of all states."""
        return self.state._fields  # type: ignore[attr-defined]

    @property
    def continuous(self) -> tuple[str, ...]:
        """The names of the states that are not discrete."""
        return tuple(name for name in self.states if name not in self.discrete)

    @property
    def signal_names(self) -> tuple[str, ...]:
        """The names of the signals."""
        return self.signals._fields  # type: ignore[attr-defined]
