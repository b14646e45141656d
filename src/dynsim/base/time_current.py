"""A time-current curve: operating time against the current over its pickup."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Curve:
    """A table of points or, without any, the formula `a_s / (multiple^exponent − 1) + b_s`."""

    multiples: tuple[float, ...] = ()
    times_s: tuple[float, ...] = ()
    a_s: float = 0.0
    b_s: float = 0.0
    exponent: float = 1.0


STANDARD_CURVES = {
    "ieee_moderately_inverse": Curve(a_s=0.0515, b_s=0.114, exponent=0.02),  # IEEE C37.112
    "ieee_very_inverse": Curve(a_s=19.61, b_s=0.491, exponent=2.0),
    "ieee_extremely_inverse": Curve(a_s=28.2, b_s=0.1217, exponent=2.0),
    "iec_standard_inverse": Curve(a_s=0.14, exponent=0.02),  # IEC 60255
    "iec_very_inverse": Curve(a_s=13.5),
    "iec_extremely_inverse": Curve(a_s=80.0, exponent=2.0),
    "iec_long_time_inverse": Curve(a_s=120.0),
    "definite_time": Curve((1.0,), (1.0,)),
}
