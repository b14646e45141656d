"""What a value of a device's `status` means."""

from typing import Literal, NamedTuple

# "disturbed" is any abnormal status that is not counted as a trip or a cessation, such as a motor's stall.
Kind = Literal["normal", "tripped", "ceased", "disturbed"]


class Status(NamedTuple):
    """Any kind but "normal" opens a dynamic window in the automatic mode."""

    text: str  # for the event log
    kind: Kind = "normal"
    returns: bool = False  # it is out of service, and will come back by itself


def status_from_text(value: float, text: str) -> Status:
    """For a model that gives the text alone."""
    if text.startswith("tripped"):
        return Status(text, "tripped")
    if text.startswith(("ceased", "momentary cessation")):
        return Status(text, "ceased", returns=True)
    return Status(text, "disturbed" if value <= 0 or text.startswith("stalled") else "normal")
