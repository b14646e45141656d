import numpy as np
import pytest

from dynsim.case.profiles.clouds import Clouds, irradiance

DAY_S = 86400


def sampled(times_s, duration_s, start_s=0, **keys):
    return np.interp(times_s, *irradiance(Clouds(**keys), start_s, duration_s))


def test_a_seed_gives_one_sky_however_long_the_run():
    times_s = np.arange(600)
    assert sampled(times_s, 600, seed=1) == pytest.approx(sampled(times_s, 9 * DAY_S, seed=1))
    assert sampled(times_s, 600, seed=1) != pytest.approx(sampled(times_s, 600, seed=2))


@pytest.mark.parametrize("cover", [0, 0.2, 0.7, 1])
def test_the_mean_light_is_what_cover_and_depth_leave(cover):
    light = sampled(np.arange(0, 20 * DAY_S, 7), 20 * DAY_S, cover=cover, depth=0.6)
    assert light.mean() == pytest.approx(1 - 0.6 * cover, abs=0.01)
    assert 0 <= light.min() <= light.max() <= 1


def test_a_clear_day_is_half_a_sine_by_the_clock():
    hours = np.arange(9, 57, 0.1)
    light = sampled((hours - 9) * 3600, 2 * DAY_S, 9 * 3600, cover=0, sunrise="06:00", sunset="18:00")
    assert light == pytest.approx(np.sin(np.pi * (hours - 6) / 12).clip(0), abs=1e-4)
