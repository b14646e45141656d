"""Generated networks against ngspice, through a capacitor's inrush, a fault and its clearing."""

import os
import shutil

import pytest
from ngspice_peer import CONNECTIONS, Twins


@pytest.mark.parametrize(("seed", "connection"), list(enumerate(CONNECTIONS)))
def test_a_generated_network_matches_ngspice(run, tmp_path, seed, connection):
    if not shutil.which("ngspice"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("ngspice is not installed")
    twins = Twins(seed, connection)
    results = run(twins.case())
    # A closing contact discharges the lines' capacitance within a microsecond, which neither step resolves.
    since_s = results.time[:, None] - [event["at"] for event in twins.events]
    kept = ((since_s < 0) | (since_s > 1e-4)).all(axis=1)
    errors = {
        channel: abs(results[channel] - expected)[kept].max() / abs(expected).max()
        for channel, expected in twins.ngspice(tmp_path, results.time).items()
    }
    assert {channel: error for channel, error in errors.items() if not error < 5e-3} == {}
