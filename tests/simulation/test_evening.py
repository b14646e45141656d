"""The evening study. `PYTHONPATH=tests/support python tests/simulation/test_evening.py [FEEDERS]`
prints the manual's table.
"""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from samples import at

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


@pytest.mark.parametrize("feeder", list(FEEDERS)[1:])
def test_smart_charging_keeps_more_customers_in_band_and_fills_the_cars(feeder, shared, tmp_path):
    smart, uncontrolled = (
        evening(feeder, law, shared / "feeders", tmp_path / f"{law}.h5") for law in ("smart", "uncontrolled")
    )
    assert smart.outside < uncontrolled.outside
    assert smart.short_at_good_voltage == 0


def test_uncontrolled_cars_add_their_rating_to_the_generated_feeder(run):
    settings = {"fleet.control": "uncontrolled", "run.start": "17:59", "run.duration": "5 min"}
    results = run("evening_charging", settings | {"record.channels": ["ev*.p_kw", "ev*.v_pu"]})
    before_kw, p_kw, v_pu = (
        np.array([at(results, f"ev{k + 1}.{signal}", time_s) for k in range(577)])
        for signal, time_s in (("p_kw", 0), ("p_kw", 60), ("v_pu", 60))
    )
    assert len(results.channels) == 2 * 577
    assert not before_kw.any()
    assert p_kw == pytest.approx(1.92 * np.minimum(1, 1.5 * v_pu), rel=1e-4)  # the current limit is 1.5 pu


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for feeder in list(FEEDERS)[: None if sys.argv[1:] else 1]:
            for law in (None, "uncontrolled", "droop", "smart"):
                figures = evening(feeder, law, Path(*sys.argv[1:]).resolve(), Path(folder, "out.h5"))
                print(feeder, law, figures, f"{100 * figures.outside / figures.customers:.2f} %", flush=True)
