"""Timers, a frequency meter and symmetrical components from the built-in models, for your own models."""

from dynsim.devices.blocks.frequency_meter import frequency_shift, steady_phi
from dynsim.devices.blocks.timers import has_run_out, timer, when
from dynsim.modelling.sequences import greatest, least, phases_of

__all__ = ["frequency_shift", "greatest", "has_run_out", "least", "phases_of", "steady_phi", "timer", "when"]
