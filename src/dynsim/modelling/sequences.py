"""From symmetrical components to phases."""

from dynsim.modelling.maths import sqrt, squared

Sequences = tuple[complex, complex, complex]  # positive, negative and zero
Phases = tuple[complex, complex, complex]

SEQUENCE_NAMES = ("positive", "negative", "zero")
SENSED_NEGATIVE = "sensed negative"  # a port that draws nothing, and so holds an RMS value in every mode
A = complex(-0.5, sqrt(3) / 2)  # a turn of 120 degrees


def single_phase(v: complex) -> Sequences:
    """One phasor as a balanced set, so that equations for three phases serve one as well."""
    return v, 0j, 0j


def three_phase(v: tuple[complex, ...]) -> Sequences:
    return v[0], v[1], v[2]


def phases_of(sequences: Sequences) -> Phases:
    """Return the phasors of phases a, b and c from the positive, negative and zero sequence."""
    positive, negative, zero = sequences
    return (
        positive + negative + zero,
        A.conjugate() * positive + A * negative + zero,
        A * positive + A.conjugate() * negative + zero,
    )


def line_currents(i: Sequences, line_ratio: complex) -> Phases:
    """`line_ratio` is 1 in a wye. In a delta it is 1 − A, and the zero sequence stays inside."""
    return phases_of((line_ratio * i[0], line_ratio.conjugate() * i[1], i[2] if line_ratio.imag == 0 else 0j))


def greatest(phases: Phases) -> float:
    """Return the largest magnitude among three phasors."""
    return sqrt(max(squared(phases[0]), squared(phases[1]), squared(phases[2])))


def least(phases: Phases) -> float:
    """Return the smallest magnitude among three phasors."""
    return sqrt(min(squared(phases[0]), squared(phases[1]), squared(phases[2])))


# Ports that sense each phase of a device whose branches are instances of their own.
PHASE_PORTS = ("first phase", "second phase", "third phase")
