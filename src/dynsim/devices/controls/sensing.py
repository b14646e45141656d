"""What regulators and capacitor controls share."""

from typing import ClassVar, Literal

from dynsim.modelling import Parameters, key, magnitude

Three = tuple[complex, ...]  # of three phases


class Control(Parameters):
    """It senses volts and amperes, and draws nothing. While it is not `connected` it holds still."""

    # Given by the case.
    watched_phases: ClassVar[float]  # how many there are
    start_s: ClassVar[float]  # the clock at time 0

    pt_ratio: float = key("Ratio of the voltage transformer", gt=0)
    pick: Literal["first", "lowest", "highest", "mean"] = key(
        "Which of the monitored phases the control uses"
    )

    @property
    def picks(self) -> tuple[float, float]:
        """Which way it leans, and whether it averages."""
        return {"lowest": -1.0, "highest": 1.0}.get(self.pick, 0.0), float(self.pick == "mean")


def picked(p: Control, by: Three, among: Three) -> complex:
    """The one of `among` in the phase that the control picks by the sizes of `by`."""
    a, b, c = p.picks[0] * magnitude(by[0]), p.picks[0] * magnitude(by[1]), p.picks[0] * magnitude(by[2])
    return among[0] if a >= max(b, c) else among[1] if b >= c else among[2]


def mean(p: Control, a: float, b: float, c: float) -> float:
    """Over the watched phases. Where there are fewer than three, the others are repeats."""
    return (a + b * (p.watched_phases > 1) + c * (p.watched_phases > 2)) / p.watched_phases


def power_kva(v: tuple[complex, ...], i: tuple[complex, ...]) -> complex:
    """Into a terminal of up to four conductors."""
    return 1e-3 * (
        v[0] * i[0].conjugate() + v[1] * i[1].conjugate() + v[2] * i[2].conjugate() + v[3] * i[3].conjugate()
    )


# A control's ports: three watched voltages and currents, the terminal's conductors, and one voltage more.
PORTS = ("watched volts",) * 3 + ("watched amperes",) * 3 + ("volts",) * 4 + ("amperes",) * 4 + ("own volts",)
