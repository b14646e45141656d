"""What a system can be asked for that it was not laid out for."""

from collections.abc import Sequence

from dynsim.base.errors import InputError
from dynsim.modelling.batch import Batch
from dynsim.network.circuit import Element


class LayoutError(InputError):
    """Nothing has been changed. A stepped run builds a system that has these too, and tries again."""

    def __init__(
        self,
        message: str,
        *,
        channels: Sequence[str] = (),
        batches: Sequence[Batch] = (),
        elements: Sequence[Element] = (),
        of_event: bool = False,
    ) -> None:
        super().__init__(message)
        self.channels, self.batches, self.elements = channels, batches, elements
        self.of_event = of_event
