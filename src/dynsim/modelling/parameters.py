"""A device's keys, each declared once with its limits and meaning."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal

from pydantic import Field, InstanceOf
from pydantic_core import PydanticUndefined

from dynsim.base.checking import Table
from dynsim.base.profile import Profile
from dynsim.modelling.equations import Equations
from dynsim.modelling.roles import ChargePoint, GridRole, StandbyRole

ProfileKey = InstanceOf[Profile] | None
"""The type of a key that takes a profile. The equations read its present value, or 1 if it has none."""


def key(meaning: str, default: Any = PydanticUndefined, **limits: Any) -> Any:
    """Declare a key of a `Parameters` class.

    Args:
        meaning: The description of the key, for the manual and for error messages.
        default: The default value. A key without one is required.
        **limits: Limits of the value, as in pydantic: `gt`, `ge`, `lt`, `le` or `min_length`.
    """
    return Field(default, description=meaning, **limits)


class Parameters(Table):
    """The base class for the keys of a device type. The equations read the keys and properties as `p`.

    Declare each key with `key`, and implement `equations`. Every type has the keys `connected`, `kv`,
    `phases` and `connection`. Properties and rules are evaluated for a whole fleet at once, so a numeric key
    may be a NumPy array. A text, a list or `None` is the same for all those devices.

    The simulation fills in the class variables that describe the run and the terminal, such as `omega_rad_s`
    and `base_volts`. The other class variables are optional settings of the type.
    """

    default_preset: ClassVar[str | None] = None
    """The preset that applies if a device names none."""
    keys_without_preset: ClassVar[tuple[str, ...]] = ()
    """A device that gives one of these keys takes no values from the default preset."""
    per_branch: ClassVar[bool] = False
    """Whether each branch of a polyphase terminal is a separate instance, with its share of the rating."""
    draws: ClassVar[bool] = True
    """Whether the device draws current. A control only measures its terminal."""

    short_name: ClassVar[str] = "device"
    """The prefix of the devices' names in a fleet that has no name."""
    usual_phases: ClassVar[int] = 1
    """The number of phases in a fleet placed by rule, if the key `phases` is 0."""
    least_nominal_pu: ClassVar[float] = 0.85
    """The lowest nominal voltage at which a rule places the device, in per unit of its rated voltage."""
    sized_keys: ClassVar[dict[str, tuple[int, int]]] = {}
    """The keys that `resize` scales, each with the exponents of `kv` and of `rating_kva`."""
    wide_keys: ClassVar[tuple[str, ...]] = ()
    """The per-unit keys that may have large values without a warning."""

    remote_port_keys: ClassVar[dict[str, str]] = {}
    """For each port that measures another bus, the key that names that bus."""
    role_on_the_grid: ClassVar[GridRole | None] = None
    """What a grid-forming type becomes while a transfer switch connects it to the grid."""
    role_on_standby: ClassVar[StandbyRole | None] = None
    """The keys through which a transfer switch starts and synchronises the device."""
    charge_point: ClassVar[ChargePoint | None] = None
    """How the type serves a log of charging sessions, if it can."""
    counts_as_customer: ClassVar[bool] = False
    """Whether the compliance statistics count the device as a customer."""
    replaces: ClassVar[str] = ""
    """The class of a feeder's own units that this type can replace."""
    keys_in_place_of: ClassVar[Any] = None
    """Returns this type's keys from a replaced unit's keys, its inverter's ratings and the fleet's keys."""

    # Filled in by the simulation.
    omega_rad_s: ClassVar[float]
    """The nominal angular frequency of the network."""
    omega_shift_rad_s: ClassVar[float]
    """The steady-state deviation from `omega_rad_s` in the device's part of the network."""
    energised: ClassVar[bool]
    """Whether the device's part of the network is energised."""
    settling: ClassVar[bool]
    """Whether the initial operating point is still being calculated."""
    in_equilibrium: ClassVar[bool]
    """Whether the present steps are quasi-static."""
    may_use_waves: ClassVar[bool] = False
    """Whether any part of the run uses EMT steps."""
    on_waves: ClassVar[bool]
    """Whether the present steps are EMT steps."""
    jump_width_pu: ClassVar[float]
    """The voltage range over which to smooth a jump in the current. It is 0 until a solution needs it."""
    line_ratio: ClassVar[complex]
    """The ratio of the line current to the branch current, in the positive sequence."""
    branch: ClassVar[int]
    """The branch of its device that this instance represents, counted from 0."""
    node_number: ClassVar[int]
    """The number of the terminal's first node. It is 1 for three phases."""
    names: ClassVar[Any]
    """The names of the devices."""
    base_volts: ClassVar[float]
    """The voltage of 1 pu across one branch of the terminal."""
    base_amperes: ClassVar[float]
    """The current of 1 pu."""
    instance_kva: ClassVar[float]
    """The rated power, or one branch's share of it."""
    in_delta: ClassVar[bool]
    """Whether the terminal is connected in delta."""

    connected: bool = key("Whether the device is connected at the start", True)
    kv: float = key("Rated voltage: line to line for several phases, otherwise across the terminal", gt=0)
    phases: int = key("Number of phases; 0 takes it from the terminal", 0, ge=0, le=3)
    connection: Literal["wye", "delta"] = key("How a terminal of several phases is connected", "wye")

    def equations(self) -> Equations:
        """Return the model's equations. They may depend on the keys. Every type must implement this."""
        raise NotImplementedError

    @classmethod
    def with_user_law(cls, law: Any) -> "type[Parameters] | None":
        """Return a variant of this type with `law` as its `control`, or `None` if it takes no law."""
        return None

    @classmethod
    def with_user_block(cls, name: str, block: Any) -> "type[Parameters] | None":
        """Return a variant of this type with `block` as its `pll`, `limiter` or `current_loop`.

        `name` says which of the three. The result is `None` if the type takes no such block.
        """
        return None

    def rules(self) -> Iterator[tuple[Any, str]]:
        """Yield pairs of a condition on the keys and a message. A false condition is an `InputError`."""
        yield from ()

    def doubts(self) -> Iterator[tuple[Any, str]]:
        """Yield pairs as `rules` does. Here a false condition gives only a warning."""
        yield from ()

    def doubts_of_preset(self, preset: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
        """Yield pairs as `doubts` does, for keys that differ suspiciously from those of `preset`."""
        yield from ()

    def derivations(self) -> Iterator[str]:
        """Yield lines of text on what was fitted or assumed for a device. `dynsim check` prints them."""
        yield from ()

    @property
    def base_kva(self) -> float:
        """The per-unit base of power, in kVA. By default it is the key `rating_kva`."""
        return self.rating_kva  # type: ignore[attr-defined]

    @property
    def base_ohm(self) -> float:
        """The per-unit base of impedance, in ohms."""
        return 1e3 * self.kv**2 / self.base_kva

    @property
    def admittance_pu(self) -> complex:
        """The admittance that the device adds to the network's admittance matrix while it is on."""
        return 0j
