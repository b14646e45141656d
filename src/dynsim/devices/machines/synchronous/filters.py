"""Transfer functions for exciters and governors. With a lag of 0, each passes its input and stays at rest."""


def lead_lag(state: float, given: float, lead_s: float, lag_s: float) -> tuple[float, float]:
    """(1 + s lead)/(1 + s lag): the state's rate, and the output."""
    rate = (given - state) / max(lag_s, 1e-9)
    return (rate, state + lead_s * rate) if lag_s > 0 else (0.0, given)


def second_order(
    state: float, slope: float, given: float, first_s: float, second_s: float
) -> tuple[float, float]:
    """1/(1 + s first + s² first second): the rates of its output `state` and of `slope`.

    `slope` is the output's rate times `first_s`, which keeps both states of one size.
    """
    d_slope, moving = lead_lag(slope, given - state, 0.0, second_s)
    return (moving / max(first_s, 1e-9), d_slope) if first_s > 0 else (0.0, 0.0)


def delay(state: float, slope: float, given: float, delay_s: float) -> tuple[float, float, float]:
    """By Padé's approximation of the second order: the two rates, and the output."""
    d_state, d_slope = second_order(state, slope, given, delay_s / 2, delay_s / 6)
    return d_state, d_slope, given - 2 * slope
