"""The keys of a user's control of the network."""

from typing import ClassVar

from dynsim.modelling.parameters import Parameters, key


class NetworkControl(Parameters):
    """The base class for the keys of a control that measures the network and switches one element.

    The control reads its terminal and any channels, and draws no current. The element that the key `switches`
    names is closed while the control's discrete state `closed` is 1, and open while it is 0.
    """

    draws: ClassVar[bool] = False

    switches: str | None = key("The line, switch, capacitor or other element that it opens and closes", None)
    closed: bool = key("Whether that element is closed at the start", True)

    @property
    def base_kva(self) -> float:
        """The per-unit base of power, which is 1 kVA because a control has no rating."""
        return 1.0
