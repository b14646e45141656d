"""The keys of a `[[controller]]`."""

from typing import Annotated, Any

from pydantic import Field

from dynsim.base.checking import Table
from dynsim.base.times import Duration
from dynsim.modelling import key


class ControllerKeys(Table):
    name: str = key("Name of the controller in messages, `--set` and `--vary`; by default its number", "")
    body: Any = key("The controller's code: `FILE.py:NAME` of a class or a function, or `FILE.fmu`")
    period: Duration = key("Time between samples; the first is at the start of the run", ge=1e-7)
    delay: Duration = key("Time from a sample until its outputs take effect", 0.0)
    inputs: dict[str, str] = key("For each input of the body, a channel or a glob of channels", {})
    outputs: dict[str, str] = key(
        "For each output of the body, the key that it sets, as `<target>.<key>`", min_length=1
    )
    parameters: dict[str, Any] = key("Values for the parameters of the body", {})
    outages: list[Annotated[list[Any], Field(min_length=2, max_length=2)]] = key(
        "Communication outages, as pairs of start and end times; outputs are lost during them", []
    )
    disturbs_above: float | None = key(
        "auto: an output that changes by more than this, in its key's unit, opens a dynamic window",
        None,
        ge=0,
    )
