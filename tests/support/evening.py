"""The figures of the evening study on one feeder."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import dynsim
from dynsim.case.fleets.customers import premises
from dynsim.case.library import read_network
from dynsim.case.wiring.terminals import Buses

HOUR = 3600
BAND_PU = 0.92, 1.05
SOC_TARGET, V_DISCHARGE_PU = 0.4543, 0.92
# Each feeder's script, and its houses' nominal volts to neutral.
FEEDERS = {
    "generated_town": (None, 127),
    "brazil_alpe": ("000_master.dss", 220),
    "brazil_ulas628": ("Master_ULAS628_DU.dss", 127),
    "ieee8500_unbal": ("Master-unbal.dss", 120),
}


class Figures(NamedTuple):
    customers: int
    cars: int
    low: int  # customers under the band at some minute of the cars' stay
    high: int
    outside: int
    short: int  # cars that leave more than 0.001 under their target
    short_at_good_voltage: int


def evening(feeder, law, feeders, out):
    script, volts = FEEDERS[feeder]
    case = dynsim.load_case("evening_charging")
    case.set(*(("fleet.control", law) if law else ("fleet.connected", False)))
    if script:
        case.set("network", str(feeders / feeder / script)).set("fleet.share", 0.2)
        case.set("fleet.kv", volts / 1e3).set("fleet.dc_kv", 0.28 * volts / 120)
    network = read_network(case.network, Path(), feeder)
    houses = [one for one in premises(Buses(network), "*", feeder) if one.base_volts < 1e3]
    signal = "v_neutral_pu" if houses[0].neutral else "v_pu"
    with dynsim.run(case.set("record.channels", [f"*.{signal}", "ev*.v_pu", "ev*.soc"]), out) as results:
        stay = (results.time >= 2 * HOUR) & (results.time < 6 * HOUR)

        def during_stay(channels):
            return np.vstack([values for _, values in results.blocks(channels)])[stay]

        nodes = [(k, f"{one.bus}.{phase}.{signal}") for k, one in enumerate(houses) for phase in one.phases]
        house, channels = map(np.array, zip(*nodes, strict=True))
        v_pu = during_stay(channels.tolist()) * np.array([one.base_volts / volts for one in houses])[house]
        low, high = set(house[v_pu.min(axis=0) < BAND_PU[0]]), set(house[v_pu.max(axis=0) > BAND_PU[1]])
        cars = [channel.removesuffix(".soc") for channel in results.select("ev*.soc")]
        short = np.array([results[f"{car}.soc"][-1] < SOC_TARGET - 1e-3 for car in cars])
        good = during_stay([f"{car}.v_pu" for car in cars]).min(axis=0) > V_DISCHARGE_PU
    counts = len(low), len(high), len(low | high), int(short.sum()), int((short & good).sum())
    return Figures(len(houses), len(cars), *counts)
