"""The disturbances of the test bench."""

from dataclasses import dataclass, field
from typing import Any

ONSET_S = 0.2
WEAK_X_OVER_R = 3.0


@dataclass(frozen=True)
class Disturbance:
    name: str
    group: str
    change: dict[str, Any]  # of the source's keys, at the onset
    length_s: float = 0.0  # until the source is steady again
    undo: dict[str, Any] = field(default_factory=dict)  # at the end of that time
    short_circuit_ratio: float | None = None


def disturbances(phases: int, nominal_hz: float) -> list[Disturbance]:
    whole = {"phase_v_pu": [1, 1, 1]}
    steps = [
        Disturbance(f"step_{word}_{percent}pct", "Voltage steps", {"v_pu": 1 + sign * percent / 100})
        for word, sign, percent in (("up", 1, 5), ("down", -1, 5), ("down", -1, 10))
    ]
    sags = [
        Disturbance(f"sag_to_{percent}pct_{ms}ms", "Sags", {"v_pu": percent / 100}, ms / 1e3, {"v_pu": 1.0})
        for percent, ms in ((80, 1000), (70, 500), (50, 150), (50, 1000), (20, 150), (0, 150))
    ]
    if phases == 3:
        low = {"phase_v_pu": [0.5, 1, 1]}
        sags.append(Disturbance("sag_one_phase_to_50pct_150ms", "Sags", low, 0.15, whole))
    jumps = [
        Disturbance(f"jump_{'ahead' if deg > 0 else 'back'}_{abs(deg)}deg", "Phase jumps", {"angle_deg": deg})
        for deg in (10, 30, -30, 60)
    ]
    ramps = [
        Disturbance(
            f"ramp_{'up' if hz > 0 else 'down'}_{abs(hz)}hz_{ms}ms",
            "Frequency ramps",
            {"f_hz": nominal_hz + hz, "f_ramp_hz_per_s": 1e3 * abs(hz) / ms},
            ms / 1e3,
        )
        for hz, ms in ((1, 1000), (-1, 1000), (-2, 500))
    ]
    dip = {"phase_v_pu": [0.95] * 3}
    weak = [Disturbance(f"weak_scr_{ratio}", "Weak grid", dip, 0.1, whole, ratio) for ratio in (10, 5, 3, 2)]
    return [*steps, *sags, *jumps, *ramps, *weak]
