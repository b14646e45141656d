"""Telling a reference whose angles count from another zero, as those of a sine do."""

from collections.abc import Mapping

import numpy as np

from dynsim.analysis.comparing.channel_errors import ChannelErrors
from dynsim.analysis.comparing.sampling import wrapped


def angle_notes(channels: Mapping[str, ChannelErrors], offset_deg: float) -> list[str]:
    """A note where angles fail, and one offset would take away most of the error of all."""
    angles = [errors for name, errors in channels.items() if name.endswith("_deg")]
    if all(errors.passed for errors in angles):
        return []
    apart_deg = np.concatenate([errors.simulated - errors.expected for errors in angles])
    apart_deg = apart_deg[np.isfinite(apart_deg)]
    common_deg = float(np.angle(np.exp(1j * np.radians(apart_deg)).sum(), deg=True))
    if not apart_deg.size or abs(wrapped(apart_deg - common_deg, 360)).mean() >= abs(common_deg) / 10:
        return []
    return [
        f"The angles differ by about {common_deg:.4g}° throughout. If the reference counts them from "
        f"another zero, as a sine does, give --angle-offset {common_deg + offset_deg:.4g}."
    ]
