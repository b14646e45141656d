"""Counting what passes through the event log."""

from typing import Any

MOST_TRIPS_LISTED = 100


class Tally:
    def __init__(self) -> None:
        self.notes: dict[str, Any] = {"trips": 0, "first_trips": []}

    def note(self, time_s: float, target: str, what: str) -> None:
        if what.startswith("tripped"):
            self.notes["trips"] += 1
            if self.notes["trips"] <= MOST_TRIPS_LISTED:
                self.notes["first_trips"].append({"time_s": time_s, "device": target, "cause": what})
