"""What a value of a device's `status` means."""

from typing import Literal, NamedTuple

# "disturbed" is any abnormal status that is not counted as a trip or a cessation, such as a motor's stall.
Kind = Literal["normal", "tripped", "ceased", "disturbed"]


class Status(NamedTuple):
    """The meaning of one value of a device's state `status`.

    Attributes:
        text: The text for the event log.
        kind: `"normal"`, `"tripped"`, `"ceased"`, or `"disturbed"` for any other abnormal status. The summary
            counts trips and cessations. Every kind except `"normal"` opens a dynamic window in the mode
            `auto`.
        returns: Whether the device is out of service and will return to service by itself.
    """

    text: str
    kind: Kind = "normal"
    returns: bool = False


def status_from_text(value: float, text: str) -> Status:
    """For a model that gives the text alone."""
    if text.startswith("tripped"):
        return Status(text, "tripped")
    if text.startswith(("ceased", "momentary cessation")):
        return Status(text, "ceased", returns=True)
    return Status(text, "disturbed" if value <= 0 or text.startswith("stalled") else "normal")
