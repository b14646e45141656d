"""Functions for device equations. Unlike the library's, they compile to vector instructions.

The transcendental ones reduce their argument to a short interval and evaluate a polynomial there, fitted at
Chebyshev points. Each is good to 1e-13.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

pi = math.pi
"""The number π."""


def _fit(function: Callable[[Any], Any], low: float, high: float, terms: int) -> tuple[float, ...]:
    series = Chebyshev.interpolate(function, terms - 1, domain=[low, high])
    return tuple(map(float, series.convert(kind=Polynomial).coef))


_TAN_PI_8 = math.tan(pi / 8)
_SINE = _fit(lambda u: np.sin(u**0.5) / u**0.5, 0, (pi / 2) ** 2, 8)
_COSINE = _fit(lambda u: np.cos(u**0.5), 0, (pi / 2) ** 2, 8)
_ARCTANGENT = _fit(lambda u: np.arctan(u**0.5) / u**0.5, 0, _TAN_PI_8**2, 10)
_EXPONENTIAL = _fit(lambda r: np.expm1(r) / r, -0.35, 0.35, 10)
_AREA_TANGENT = _fit(lambda u: np.arctanh(u**0.5) / u**0.5, 0, 0.03, 8)

# Constants in parts with few digits, whose products with a whole number are exact.
_PI_PARTS = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_LN2_PARTS = (0.6931471803691238, 1.9082149292705877e-10)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in a double's low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Even and odd powers apart, so that the processor works on both at once."""
    square, even, odd = x * x, coefficients[-2], coefficients[-1]
    for k in range(len(coefficients) // 2 - 1):
        even = even * square + coefficients[len(coefficients) - 4 - 2 * k]
        odd = odd * square + coefficients[len(coefficients) - 3 - 2 * k]
    return even + x * odd


def sqrt(x: float) -> float:
    """Return the square root of `x`."""
    return x**0.5


def between(x: float, low: float, high: float) -> float:
    """Return `x`, limited to the range from `low` to `high`. NaN stays NaN."""
    x = low if x < low else x
    return high if x > high else x


def clip(x: float, limit: float) -> float:
    """Return `x`, limited to the range from `-limit` to `limit`."""
    return between(x, -limit, limit)


def interpolate(x: float, xs: tuple[float, ...], ys: tuple[float, ...]) -> float:
    """Interpolate linearly at `x` between the points `(xs, ys)`, where `xs` must rise.

    Beyond the ends of the curve, the first or the last value applies.
    """
    y = ys[0]
    for k in range(len(xs) - 1):
        y += (ys[k + 1] - ys[k]) * between((x - xs[k]) / max(xs[k + 1] - xs[k], 1e-12), 0.0, 1.0)
    return y


def exp(x: float) -> float:
    """Return e to the power `x`. The argument is limited to ±700."""
    x = clip(x, 700.0)
    shifted = x * (1 / math.log(2.0)) + _ROUNDER
    doublings = shifted - _ROUNDER
    rest = x - doublings * _LN2_PARTS[0] - doublings * _LN2_PARTS[1]
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return (1 + rest * _polynomial(rest, _EXPONENTIAL)) * scale


def log(x: float) -> float:
    """Return the natural logarithm of `x`, or NaN if `x` is not positive."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    doublings = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    ratio = (mantissa - 1) / (mantissa + 1)
    logarithm = doublings * math.log(2.0) + 2 * ratio * _polynomial(ratio * ratio, _AREA_TANGENT)
    return logarithm if x > 0 else math.nan


def power(x: float, exponent: float) -> float:
    """Return `x` to the power `exponent`. `x` must be positive."""
    return exp(exponent * log(x))


def tanh(x: float) -> float:
    """Return the hyperbolic tangent of `x`."""
    return 1 - 2 / (exp(2 * x) + 1)


def phasor(angle_rad: float) -> complex:
    """Return the phasor of magnitude 1 at an angle in radians."""
    half_turns = np.rint(angle_rad * (1 / pi))
    rest = angle_rad - half_turns * _PI_PARTS[0] - half_turns * _PI_PARTS[1] - half_turns * _PI_PARTS[2]
    sign = 1.0 if 2 * np.rint(0.5 * half_turns) == half_turns else -1.0
    square = rest * rest
    return complex(sign * _polynomial(square, _COSINE), sign * rest * _polynomial(square, _SINE))


def sin(angle_rad: float) -> float:
    """Return the sine of an angle in radians."""
    return phasor(angle_rad).imag


def cos(angle_rad: float) -> float:
    """Return the cosine of an angle in radians."""
    return phasor(angle_rad).real


def angle(z: complex) -> float:
    """Return the angle of `z` in radians, from −π to π. The angle of 0 is 0."""
    across, up = abs(z.real), abs(z.imag)
    small, large = (across, up) if up > across else (up, across)
    far = small > _TAN_PI_8 * large
    tangent = (small - large if far else small) / ((small + large if far else large) + 1e-300)
    result = tangent * _polynomial(tangent * tangent, _ARCTANGENT) + (pi / 4 if far else 0.0)
    result = pi / 2 - result if up > across else result
    result = pi - result if z.real < 0 else result
    return -result if z.imag < 0 else result


def squared(z: complex) -> float:
    """Return the square of the magnitude of `z`."""
    return z.real * z.real + z.imag * z.imag


def magnitude(z: complex) -> float:
    """Return the magnitude of `z`."""
    return sqrt(squared(z))


def divide(a: complex, b: complex) -> complex:
    """Return the complex quotient `a / b`, or 0 if `b` is 0."""
    return a * b.conjugate() * (1 / (squared(b) + 1e-300))
