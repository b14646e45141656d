"""The polynomial functions, as compiled, against NumPy's over their whole range."""

import numpy as np
import pytest

from dynsim.engine.codegen.cache import compiled
from dynsim.engine.codegen.struct import Array, Struct
from dynsim.modelling import maths

RANDOM = np.random.default_rng(1)


class Arguments(Struct):
    x = Array(np.float64)
    y = Array(np.float64)


def evaluated(function, x, y=0.0):
    def sweep(arguments):
        for k in range(len(arguments.x)):
            arguments.x[k] = function(arguments.x[k], arguments.y[k])
        return 0

    arguments = Arguments(x=np.array(x, float), y=np.broadcast_to(y, len(x)).copy())
    compiled(sweep, (Arguments.pointer,), "a test", inline=True).call(arguments.address)
    return arguments.x


def spread(smallest, largest):
    return np.exp(RANDOM.uniform(np.log(smallest), np.log(largest), 100_000))


def test_sine_and_cosine():
    x = np.r_[spread(1e-12, 1e8), -spread(1e-12, 1e8), np.arange(-40, 40) * np.pi / 4]
    assert abs(evaluated(lambda x, _: maths.sin(x), x) - np.sin(x)).max() < 1e-13
    assert abs(evaluated(lambda x, _: maths.cos(x), x) - np.cos(x)).max() < 1e-13


def test_angle():
    z = np.r_[spread(1e-100, 1e100) * np.exp(1j * RANDOM.uniform(-np.pi, np.pi, 100_000)), 0, 1, -1, 1j, -1j]
    assert abs(evaluated(lambda x, y: maths.angle(complex(x, y)), z.real, z.imag) - np.angle(z)).max() < 1e-13


def test_exp_and_tanh():
    x = np.r_[spread(1e-12, 700), -spread(1e-12, 700), 0]
    assert abs(evaluated(lambda x, _: maths.exp(x), x) / np.exp(x) - 1).max() < 1e-13
    assert abs(evaluated(lambda x, _: maths.tanh(x), x) - np.tanh(x)).max() < 1e-13


def test_log_and_power():
    x = np.r_[spread(1e-300, 1e300), spread(0.5, 2), 1]
    np.testing.assert_allclose(evaluated(lambda x, _: maths.log(x), x), np.log(x), rtol=1e-13, atol=1e-15)
    x, y = spread(1e-3, 10), RANDOM.uniform(-5, 5, 100_000)
    np.testing.assert_allclose(evaluated(lambda x, y: maths.power(x, y), x, y), x**y, rtol=1e-13)


@pytest.mark.parametrize("function", [maths.exp, maths.log, maths.sin, maths.tanh, maths.sqrt])
def test_nan_stays_nan(function):
    assert np.isnan(evaluated(lambda x, _: function(x), [np.nan])).all()
