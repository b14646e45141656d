"""The keys of a validation folder's `expected.toml`."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from dynsim.analysis.controllers.measurements import PlayIn
from dynsim.base.checking import Table
from dynsim.base.times import Duration

Kind = Literal["published", "other tool", "independent computation", "measured"]


class Figure(Table):
    """One number that a source gives."""

    what: str = ""
    channel: str
    take: Literal["lowest", "highest", "rms_error", "largest_error", "growth", "frequency"] = "lowest"
    crosses: float | None = None
    band_hz: list[Annotated[float, Field(gt=0)]] | None = Field(None, min_length=2, max_length=2)
    from_s: Duration = Field(0.0, alias="from")
    to_s: Duration = Field(math.inf, alias="to")
    at: Duration | None = None
    value: float | None = None
    tolerance: float | None = Field(None, ge=0)
    above: float | None = None
    below: float | None = None
    not_reproduced: str = ""
    assumed: str = ""
    own_value: float | None = None

    @model_validator(mode="after")
    def _one_claim(self) -> Self:
        claims = sum(claim is not None for claim in (self.value, self.above, self.below))
        if not self.is_recorded and (claims != 1 or (self.value is None) != (self.tolerance is None)):
            raise ValueError("give value with tolerance, or above, or below")
        if (self.take in ("growth", "frequency")) != bool(self.band_hz):
            raise ValueError('give band_hz with take = "growth" or "frequency", and only then')
        return self

    @property
    def is_recorded(self) -> bool:
        """Whether the value is to be taken from the recording of a play-in."""
        return self.tolerance is not None and self.value is self.above is self.below is None


class Expected(Table):
    kind: Kind
    note: str
    source: str = ""
    assumed: str = ""
    case: str = "case.toml"
    set: dict[str, Any] = Field(default_factory=dict)
    steady_state: bool = False
    playin: PlayIn | None = None
    reference: str = "reference.csv"
    tolerances: dict[str, float | str] = Field(default_factory=dict)
    blank_s: Duration = Field(0.0, alias="blank")
    figure: list[dict[str, Any]] = Field(default_factory=list)
