"""The evening study. `PYTHONPATH=tests/support python tests/simulation/test_evening.py [FEEDERS]`
prints the manual's table.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from evening import FEEDERS, evening
from samples import at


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
