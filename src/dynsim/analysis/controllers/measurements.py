"""The `[playin]` table of a validation folder: a measurement that is played in and fitted."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dynsim.analysis.controllers.fitting import fit
from dynsim.analysis.controllers.playin import playin
from dynsim.analysis.controllers.response import Response
from dynsim.analysis.recordings import read_recording
from dynsim.base.checking import Table
from dynsim.base.errors import DynsimWarning
from dynsim.base.paths import bundled
from dynsim.base.times import Duration


class PlayIn(Table):
    device: str
    recording: str
    shared: bool = False  # the recording is other people's, and does not come with dynsim
    to_s: Duration = Field(np.inf, alias="to")
    mapping: dict[str, str | Annotated[tuple[str, float], Field(strict=False)]] = Field(
        default_factory=dict, alias="map"
    )
    vary: list[str] = Field(default_factory=list)
    nominal_hz: float | None = Field(None, gt=0)

    def path(self, folder: Path) -> Path:
        shared = os.environ.get("DYNSIM_SHARED") or bundled("validation").parents[1] / "shared"
        return Path(shared if self.shared else folder, self.recording)


def played(
    keys: PlayIn, folder: Path, settings: Mapping[str, Any], allow_code: bool
) -> tuple[Response, bool]:
    """The response, and whether its fit converged."""
    whole = read_recording(keys.path(folder))
    rows = whole.time <= keys.to_s
    recording = replace(
        whole, time=whole.time[rows], channels={n: v[rows] for n, v in whole.channels.items()}
    )
    own = folder / keys.device
    device = own if own.is_file() else keys.device
    options: dict[str, Any] = {"settings": settings, "nominal_hz": keys.nominal_hz, "allow_code": allow_code}
    options["mapping"] = keys.mapping
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DynsimWarning)  # the figures judge it
        if not keys.vary:
            return playin(device, recording, **options), True
        found = fit(device, recording, keys.vary, **options)
    return found.response, found.converged
