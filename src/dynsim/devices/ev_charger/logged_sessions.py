"""The car that stands for a row of a charging log. See docs/how-to/sessions.md."""

from typing import Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.times import HOUR_S
from dynsim.devices.ev_charger.model import AWAY
from dynsim.modelling import NEVER
from dynsim.modelling.roles import ChargePoint, LoggedSessions

ROOM = 1e-6  # of charge, so that a session meets its energy before it meets soc_max
TAPER_MARGIN = 1.1
# The keys of a session, and what follows from them. A user's law may read any.
_PARAMETERS = (
    "arrival", "departure", "soc", "soc_arrival", "soc_target", "soc_max", "battery_kwh", "v_full_pu",
    "energy_kwh", "p_max_kw", "arrival_s", "departure_s", "soc_on_arrival", "soc_wanted", "soc_per_pu_s",
    "energy_limit_kwh", "p_max_pu",
)  # fmt: skip


def _given(logged: Reals, otherwise: Any) -> Reals:
    return np.where(np.isnan(logged), otherwise, logged)


def session_keys(log: LoggedSessions, point: Any) -> dict[str, Any]:
    """What the log leaves out comes from the charge point's keys. A logged energy overrules the charges."""
    by_energy, energy_kwh = ~np.isnan(log.energy_kwh), np.nan_to_num(log.energy_kwh)
    rise = log.soc_target - log.soc
    implied_kwh = np.divide(energy_kwh, rise, np.full(len(rise), np.nan), where=(rise > 0) & (energy_kwh > 0))
    battery_kwh = _given(log.battery_kwh, _given(implied_kwh, point.battery_kwh))

    soc_max = np.where(
        by_energy, np.fmax(point.soc_max, log.soc_target), _given(log.soc_target, point.soc_max)
    )
    least = np.minimum(point.soc_min, soc_max / 2)
    fitting = _given(log.soc_target, soc_max) - energy_kwh / battery_kwh
    assumed = np.where(np.isnan(log.soc_target), np.minimum(point.soc_on_arrival, fitting), fitting)
    soc = _given(log.soc, np.where(by_energy, np.maximum(assumed, least), point.soc_on_arrival))

    soc_max = np.where(by_energy & (soc >= soc_max), 1.0, soc_max)
    soc = np.where(by_energy & (soc >= soc_max), least, soc)
    battery_kwh = np.maximum(battery_kwh, energy_kwh / np.maximum(soc_max - soc - ROOM, ROOM))
    target = np.where(by_energy, soc + energy_kwh / battery_kwh, _given(log.soc_target, point.soc_wanted))

    # The real car took its energy in its time, so the assumed taper must allow that.
    hours = np.maximum(log.departure_s - log.arrival_s, 1.0) / HOUR_S
    mean_pu = TAPER_MARGIN * (1 - log.share_before) * energy_kwh / (hours * point.rating_kva)
    v_needed_pu = np.interp(target, point.ocv_soc, point.ocv_pu) + point.r_battery_pu * mean_pu

    soc = soc + log.share_before * np.maximum(target - soc, 0)
    return {
        "arrival": log.arrival_s,
        "departure": log.departure_s,
        "soc": soc,
        "soc_arrival": soc,
        "soc_target": target,
        "soc_max": soc_max,
        "battery_kwh": battery_kwh,
        "v_full_pu": np.maximum(point.v_full_pu, v_needed_pu * by_energy),
        "energy_kwh": np.where(by_energy, (1 - log.share_before) * energy_kwh, NEVER),
        "p_max_kw": np.fmin(log.p_max_kw, point.p_max_pu * point.rating_kva),
    }


def asked_kwh(p: Any) -> Reals:
    """At the terminal for a session by energy, and into the battery for one by charge."""
    return np.where(p.energy_kwh < NEVER, p.energy_kwh, np.maximum(p.soc_wanted - p.soc, 0) * p.battery_kwh)


def delivered_kwh(x: Any, p: Any) -> Reals:
    return np.where(p.energy_limit_kwh < NEVER, x.session_kwh, (x.soc - p.soc_on_arrival) * p.battery_kwh)


CHARGE_POINT = ChargePoint(
    fixed={"energy_kwh": NEVER},
    session_keys=session_keys,
    parameters=_PARAMETERS,
    asked_kwh=asked_kwh,
    most_kw=lambda p: np.minimum(p.rating_kva, p.p_max_kw),
    delivered_kwh=delivered_kwh,
    vacant_status=AWAY,
)
