"""The keys of a user's control of the network."""

from typing import ClassVar

from dynsim.modelling.parameters import Parameters, key


class NetworkControl(Parameters):
    """It senses its terminal and any channels, and draws nothing.

    The element that it `switches` is closed while its discrete state `closed` is 1, and open while that is 0.
    """

    draws: ClassVar[bool] = False

    switches: str | None = key("The line, switch, capacitor or other element that it opens and closes", None)
    closed: bool = key("Whether that element is closed at the start", True)

    @property
    def base_kva(self) -> float:
        return 1.0
