"""A timer as one discrete state: the time at which it runs out, or 0 while it is not running."""

from dynsim.modelling import NEVER


def deadline(t: float, running_s: float, condition: bool, allowed_s: float) -> float:
    """When a condition will have held for too long; 0 while it does not hold."""
    return (running_s if running_s > 0 else t + allowed_s + 1e-12) if condition else 0.0


def has_passed(t: float, deadline_s: float) -> bool:
    return 0 < deadline_s <= t


def when(deadline_s: float) -> float:
    return deadline_s if deadline_s > 0 else NEVER
