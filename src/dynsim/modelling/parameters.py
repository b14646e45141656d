"""A device's keys, each declared once with its limits and meaning."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal

from pydantic import Field, InstanceOf
from pydantic_core import PydanticUndefined

from dynsim.base.checking import Table
from dynsim.base.profile import Profile
from dynsim.modelling.equations import Equations
from dynsim.modelling.roles import ChargePoint, GridRole, StandbyRole

# A key of this type names a file of time and value. The equations see its value now, or 1 without one.
ProfileKey = InstanceOf[Profile] | None


def key(meaning: str, default: Any = PydanticUndefined, **limits: Any) -> Any:
    """Declare a key. `limits` are pydantic's: `gt`, `ge`, `lt`, `le`, `min_length`."""
    return Field(default, description=meaning, **limits)


class Parameters(Table):
    """The keys of a device type. Its equations read them, and the properties derived from them, as `p`.

    Properties and rules are evaluated for a whole fleet at once: a key that holds a number may arrive as an
    array of them. Text, lists and None are always the same throughout.
    """

    default_preset: ClassVar[str | None] = None
    keys_without_preset: ClassVar[tuple[str, ...]] = ()  # a device with one of these has no default preset
    # Each branch of a terminal of several phases is an instance of its own, with its share of the rating.
    per_branch: ClassVar[bool] = False
    draws: ClassVar[bool] = True  # false for a control, which only senses its terminal

    # For a fleet placed by rule: what its devices are called, its phases where `phases` is 0, and the least
    # nominal voltage that suits it, over its rated one.
    short_name: ClassVar[str] = "device"
    usual_phases: ClassVar[int] = 1
    least_nominal_pu: ClassVar[float] = 0.85
    # A preset's keys that keep their per-unit value under `resize`, with the powers of kv and of rating_kva.
    sized_keys: ClassVar[dict[str, tuple[int, int]]] = {}
    wide_keys: ClassVar[tuple[str, ...]] = ()  # per-unit keys whose great values are no mistake

    # Ports that sense another bus, each with the key that names it.
    remote_port_keys: ClassVar[dict[str, str]] = {}
    role_on_the_grid: ClassVar[GridRole | None] = None  # of a grid-forming type that a transfer can switch
    role_on_standby: ClassVar[StandbyRole | None] = None  # of one that a transfer can start
    charge_point: ClassVar[ChargePoint | None] = None  # of a type that takes a log of sessions
    counts_as_customer: ClassVar[bool] = False  # for compliance
    # Of a type that can stand in for a feeder's own units: their class, and a function from (a unit's keys,
    # its inverter's ratings, the fleet's keys) to keys of this type.
    replaces: ClassVar[str] = ""
    keys_in_place_of: ClassVar[Any] = None

    # Filled in by the simulation.
    omega_rad_s: ClassVar[float]  # the network's nominal frequency
    omega_shift_rad_s: ClassVar[float]  # in equilibrium, how far from it this part of the network runs
    energised: ClassVar[bool]  # whether anything feeds this part of the network
    settling: ClassVar[bool]  # whether the operating point is still being sought
    in_equilibrium: ClassVar[bool]  # whether steps are quasi-static now
    may_use_waves: ClassVar[bool] = False  # whether any of the run is in instantaneous waves
    on_waves: ClassVar[bool]  # whether its steps are now
    jump_width_pu: ClassVar[float]  # 0 until a jump in the current leaves the network without a solution
    line_ratio: ClassVar[complex]  # of a line's current to that of a branch, in the positive sequence
    branch: ClassVar[int]  # which of its device's branches an instance is, from 0
    node_number: ClassVar[int]  # of its terminal's first node; 1 for three phases
    names: ClassVar[Any]  # the devices' names
    base_volts: ClassVar[float]  # across one branch of the terminal
    base_amperes: ClassVar[float]
    instance_kva: ClassVar[float]  # the rating, or a branch's share of it
    in_delta: ClassVar[bool]

    connected: bool = key("Whether it is on the network at the start", True)
    kv: float = key("Rated voltage: line to line for several phases, otherwise across the terminal", gt=0)
    phases: int = key("Number of phases; 0 takes it from the terminal", 0, ge=0, le=3)
    connection: Literal["wye", "delta"] = key("How a terminal of several phases is connected", "wye")

    def equations(self) -> Equations:
        """The equations that these keys choose."""
        raise NotImplementedError

    @classmethod
    def with_user_law(cls, law: Any) -> "type[Parameters] | None":
        """The type that also knows a user's function as its `control`, if it takes one."""
        return None

    @classmethod
    def with_user_block(cls, name: str, block: Any) -> "type[Parameters] | None":
        """The type that has a user's block as its `pll`, `limiter` or `current_loop`, if it takes one."""
        return None

    def rules(self) -> Iterator[tuple[Any, str]]:
        """Conditions between keys, each with what to say when it fails."""
        yield from ()

    def doubts(self) -> Iterator[tuple[Any, str]]:
        """Like `rules`, for values that are allowed but look mistaken. They get a warning."""
        yield from ()

    def doubts_of_preset(self, preset: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
        """Like `doubts`, of how the keys depart from those of the device's presets."""
        yield from ()

    def derivations(self) -> Iterator[str]:
        """What was fitted or assumed for one device, for `dynsim check` to show."""
        yield from ()

    @property
    def base_kva(self) -> float:
        """The power that is 1 pu."""
        return self.rating_kva  # type: ignore[attr-defined]

    @property
    def base_ohm(self) -> float:
        return 1e3 * self.kv**2 / self.base_kva

    @property
    def admittance_pu(self) -> complex:
        """What the device puts into the network's matrix while it is on."""
        return 0j
