"""What a play-in or a fit must allow for where the run or the recording has waves."""

from collections.abc import Collection
from typing import Any

import numpy as np

from dynsim.analysis.recordings import Recording
from dynsim.base.errors import InputError
from dynsim.base.profile import Profile
from dynsim.case.case import Case
from dynsim.case.schema import Run
from dynsim.modelling.equations import PHASE_CURRENTS, TERMINAL_SIGNALS
from dynsim.results.storage.channels import is_wave

_OVER_A_CYCLE = (*TERMINAL_SIGNALS, *PHASE_CURRENTS, "v_volts", "v_neutral_pu", "angle_deg")


def sampling_interval(case: Case, channels: Collection[str]) -> Any:
    """The run's own step, or that of waves where there are any."""
    key = "emt_step" if case.run.get("mode") == "emt" or any(map(is_wave, channels)) else "step"
    return case.run.get(key, Run.model_fields[key].default)


def lags_s(case: Case, channels: Collection[str], frequency_hz: float) -> dict[str, float]:
    """On waves, an RMS channel is timed at its window's end, and a recorded phasor at the middle."""
    lagging = [name for name in channels if name.rpartition(".")[2] in _OVER_A_CYCLE]
    return dict.fromkeys(lagging, 0.5 / frequency_hz) if case.run.get("mode") == "emt" else {}


def in_phase(
    supply: dict[str, Any], recording: Recording, played: list[str], zero_s: float, frequency_hz: float
) -> dict[str, Any]:
    """The source's keys, turned so that its wave is the recorded one, and not only its phasor's changes."""
    angles = [recording.channels[name] for name in played if name.casefold().endswith("angle_deg")]
    if not angles:
        raise InputError(
            f"{recording.origin}: a wave of current can be compared only if the voltage's angle is played. "
            "Give the voltage's wave with --instantaneous, or map terminal.angle_deg."
        )
    first_deg = angles[0][np.isfinite(angles[0])][0] + 360 * frequency_hz * zero_s

    def turned(profile: Profile) -> Profile:
        return Profile(profile.times_s, profile.values + first_deg)

    if "angle_profile" in supply:
        return supply | {"angle_profile": turned(supply["angle_profile"])}
    return supply | {"phase_angle_profiles": list(map(turned, supply["phase_angle_profiles"]))}
