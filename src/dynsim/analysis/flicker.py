"""Flicker and rapid voltage changes from a result file. See docs/how-to/flicker.md."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dynsim.analysis.flickermeter import LAMPS, RATE_HZ, Flickermeter, Lamp
from dynsim.analysis.rapid_changes import RapidChanges
from dynsim.base.arrays import Reals
from dynsim.base.errors import InputError, listing, warn
from dynsim.results.results import Result, all_opened

PST_S, PST_IN_PLT = 600, 12
LIVE_PU = 0.5
COARSE_S, COARSE_PU = 0.0201, 0.005  # so great a change in so long an interval has an unknown shape


def flicker(
    results: Result,
    channels: str | Sequence[str] | None = None,
    *,
    lamp_volts: int | None = None,
    threshold_percent: float = 3.0,
) -> dict[str, dict[str, Any]]:
    """Calculate the flicker severity (IEC 61000-4-15) and the rapid voltage changes of a result.

    The returned dictionary has an entry for each channel. In it, `pst` has a value for each ten minutes,
    `plt` has a value for each whole two hours, and `changes` lists the rapid voltage changes. The voltage is
    assumed to stay constant after the end of the run.

    Args:
        results: The result, or the path of its file.
        channels: Names or globs of `v_pu` channels. By default, all that were recorded.
        lamp_volts: The lamp model, 120 or 230. By default, 120 at 60 Hz and 230 at 50 Hz.
        threshold_percent: The smallest rapid voltage change that counts, from 0.1 to 10 per cent.

    Raises:
        InputError: None of the channels is a `v_pu` that ever exceeds 0.5 pu.
    """
    if lamp_volts not in (None, *LAMPS):
        raise InputError(f"flicker: there is no lamp of {lamp_volts!r} V. Choose 120 or 230.")
    if not 0.1 <= threshold_percent <= 10:
        raise InputError(f"flicker: the threshold is {threshold_percent:g} %. Give 0.1 to 10, in per cent.")
    with all_opened(results, "judge") as (run,):
        globs = [channels] if isinstance(channels, str) else channels or ()
        names = [name for name in run.select(*globs) if name.endswith(".v_pu")]
        if not names or run.samples < 2:
            among = " among these channels" if globs else ""
            raise InputError(f"{run.path}: flicker needs samples of a v_pu, and it has none{among}.")
        frequency_hz, figures, coarse = run.details["frequency_hz"], {}, []
        lamp = LAMPS[lamp_volts or (120 if frequency_hz > 55 else 230)]
        for name in names:
            if (v_pu := run[name]).max() > LIVE_PU:  # not a neutral, or a dead node
                figures[name] = _measured(run.time, v_pu, lamp, frequency_hz, threshold_percent / 100)
                coarse += [name] * bool(
                    np.any((np.diff(run.time) > COARSE_S) & (abs(np.diff(v_pu)) > COARSE_PU))
                )
        if not figures:
            raise InputError(
                f"{run.path}: none of these voltages is ever above {LIVE_PU} pu: {listing(names, 3)}."
            )
        if coarse:
            warn(
                f"{run.path}: {listing(coarse, 3)}: the voltage moves by over {100 * COARSE_PU:g} % between "
                "samples more than 20 ms apart. That is read as a ramp, so the flicker of a sudden change is "
                "too low. Record every 10 ms or less."
            )
    return figures


def _measured(
    time: Reals, v_pu: Reals, lamp: Lamp, frequency_hz: float, threshold_pu: float
) -> dict[str, Any]:
    meter, changes = (
        Flickermeter(lamp, frequency_hz, v_pu[0]),
        RapidChanges(threshold_pu, frequency_hz, v_pu[0]),
    )
    half_cycles = round(2 * frequency_hz)  # in a second
    within_cycle = (np.arange(10) + 0.5) / (10 * frequency_hz)

    def cycle_rms(start_s: float, length_s: int) -> Reals:
        ends_s = start_s + np.arange(length_s * half_cycles) / half_cycles
        return np.sqrt((np.interp(ends_s[:, None] - within_cycle, time, v_pu) ** 2).mean(axis=1))

    pst = []
    for period in range(max(math.ceil(time[-1] / PST_S - 1e-9), 1)):
        pst.append(meter.pst(np.interp(period * PST_S + np.arange(PST_S * RATE_HZ) / RATE_HZ, time, v_pu)))
        changes.add(cycle_rms(period * PST_S, PST_S))
    changes.add(cycle_rms(len(pst) * PST_S, 2))  # in which the last change ends
    whole = np.reshape(pst[: len(pst) // PST_IN_PLT * PST_IN_PLT], (-1, PST_IN_PLT))
    return {"pst": pst, "plt": np.cbrt((whole**3).mean(axis=1)).tolist(), "changes": changes.found}
