"""The device type `ev_charger`: the blocks that its keys choose, and the checks of a user's own law."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any, ClassVar

import numpy as np

from dynsim.devices.blocks import battery, limiter, negative_sequence, ride_through, session
from dynsim.devices.blocks.dc_ripple import with_dc_ripple
from dynsim.devices.ev_charger.energy_limit import METERED, UNLIMITED
from dynsim.devices.ev_charger.keys import Keys
from dynsim.devices.ev_charger.law import Law
from dynsim.devices.ev_charger.law_dynamics import with_law_dynamics
from dynsim.devices.ev_charger.laws import LAWS
from dynsim.devices.ev_charger.logged_sessions import CHARGE_POINT
from dynsim.devices.ev_charger.model import Blocks, charger_equations, state_with
from dynsim.devices.ev_charger.replacing import keys_in_place_of
from dynsim.devices.ev_charger.user_law import with_law
from dynsim.modelling import Equations, Nothing, Parameters, joined
from dynsim.modelling.channels import channel_keys


class Charger(Keys):
    """A grid-following, bidirectional EV charger."""

    default_preset = "level1"
    short_name = "ev"
    replaces = "storage"
    keys_in_place_of = staticmethod(keys_in_place_of)
    charge_point = CHARGE_POINT
    sized_keys: ClassVar = {"dc_kv": (1, 0), "l_ac_mh": (2, -1), "r_ac_ohm": (2, -1)}
    laws: ClassVar[dict[str, Law]] = LAWS
    law_dynamics: ClassVar[dict[str, Any]] = {}  # of a user's law with states or signals
    own_law_place: ClassVar[str] = ""  # its file and line

    @classmethod
    def with_user_law(cls, law: Any) -> type[Parameters]:
        return with_law(cls, law)

    def equations(self) -> Equations:
        blocks = Blocks(
            self.laws[self.control],
            battery.BATTERIES[self.battery],
            limiter.LIMITERS["each_axis"]._replace(published=False)
            if self.chosen_blocks.limiter
            else limiter.LIMITERS[self.current_limit],
            ride_through.HOLDS[self.holds],
            ride_through.unprotected if self.protection == "none" else ride_through.protected,
            session.in_turn if self.is_metered and self.session is session.once else self.session,
            METERED if self.is_metered else UNLIMITED,
            may_trip_on_overcurrent=bool(np.any(self.overcurrent_trip)),
            watches_three_phases=self.phases == 3 and self.protection != "none",
            chosen=self.chosen_blocks,
            negative=negative_sequence.CONTROLS[self.negative_sequence],
        )
        averaged = self._with_law_dynamics(blocks)
        return with_dc_ripple(averaged, self.phases == 1) if self.may_use_waves else averaged

    def _with_law_dynamics(self, blocks: Blocks) -> Equations:
        if self.control not in self.law_dynamics:
            return charger_equations(blocks)
        law, reads_power = self.law_dynamics[self.control]
        channels, loop = channel_keys(self.__class__), blocks.chosen.pll
        return with_law_dynamics(charger_equations(blocks), law, reads_power, channels, loop, blocks.session)

    def cannot_work_with(self, sized_key: str) -> Any:
        """Whether its bridge falls short of the terminal's voltage, or of its inductor's at rated current."""
        supports = self.control != "uncontrolled"  # reactive current lifts the bridge's voltage further
        return self.e_max_pu < np.maximum(np.maximum(self.x_ac_pu, 1), supports * (0.95 + self.x_ac_pu / 2))

    def rules(self) -> Iterator[tuple[Any, str]]:
        yield from super().rules()
        yield (
            self.control != "schedule" or self.has_a_plan,
            "the schedule law needs charge_windows, discharge_windows, p_profile or q_profile",
        )
        yield (
            self.negative_sequence == "none"
            or self.current_limit != "each_axis"
            or self.limiter != "built_in",
            'negative_sequence limits each phase, so current_limit must be "p_priority" or "q_priority"',
        )
        yield (
            all(isinstance(answer, tuple) and len(answer) == 2 for answer in self.own_law_answers()),
            f"{self.own_law_place}: {self.control} must return a pair, P and Q, on every path",
        )

    def doubts(self) -> Iterator[tuple[Any, str]]:
        yield from super().doubts()
        parts = (np.asarray(part) for answer in self.own_law_answers() for part in answer)
        yield (
            all(np.max(np.abs(part)) < 1.5 for part in parts if part.dtype.kind in "if"),
            f"the law {self.control} asks for far more than the rating. It gives P and Q per unit, not in kW",
        )

    def own_law_answers(self) -> Iterator[Any]:
        """What a user's law gives for the first of these chargers, at a few voltages and charges."""
        first = self.taken([0]) if self.control not in LAWS else None  # type: ignore[attr-defined]
        for v_pu, soc in product((0.85, 1.0, 1.1), (0.2, 0.8)) if first else ():
            x = joined(state_with(Nothing, METERED.state, self.chosen_blocks))._replace(
                v_m=v_pu, soc=soc, vdc=1.0, vdc_m=1.0
            )
            with suppress(Exception):  # outside a run it may lack something; compiling names a true fault
                yield self.laws[self.control].references(0.0, x, first)
