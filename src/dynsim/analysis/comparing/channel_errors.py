"""How far one channel is from its reference."""

import math
from dataclasses import dataclass, field

from dynsim.analysis.comparing.steps import StepResponse
from dynsim.base.arrays import Reals


@dataclass(frozen=True)
class Step:
    at_s: float
    result: StepResponse | None
    reference: StepResponse | None


@dataclass(frozen=True)
class ChannelErrors:
    reference: str  # its name there
    scale: float
    units: str
    tolerance: float
    largest_error: float  # NaN where a value is missing
    at_s: float
    rms_error: float
    missing: int  # samples at which either side has no finite value
    steps: list[Step]
    simulated: Reals = field(repr=False)  # at the comparison's times
    expected: Reals = field(repr=False)

    @property
    def passed(self) -> bool:
        return self.largest_error <= self.tolerance

    @property
    def severity(self) -> float:
        """The largest error, in tolerances."""
        return math.inf if math.isnan(self.largest_error) else self.largest_error / (self.tolerance or 1e-300)
