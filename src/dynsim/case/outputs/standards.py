"""The limits of voltage quality: the standards' own, and a case's `[compliance]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, model_validator

from dynsim.base.checking import Table, checked
from dynsim.base.times import Duration
from dynsim.modelling import key

LOW_VOLTS = (0, 600)  # phase to neutral, so up to 1 kV between phases


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= ends[0] < ends[1]:
        raise ValueError("it should be [lowest, highest], neither negative")
    return ends


def _per_unit(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > 2:
        raise ValueError("it should be in per unit, such as [0.95, 1.05]")
    return ends


Range = Annotated[tuple[float, float], AfterValidator(_rising)]
Band = Annotated[Range, AfterValidator(_per_unit)]


class Level(Table):
    """The limits for buses of some base voltages."""

    base_volts: Range | None = key(
        "Range [lowest, highest] of the phase-to-neutral base voltages that it covers; by default all", None
    )
    nominal_volts: float | None = key(
        "Voltage that is 1 pu in this level's bands; by default the base voltage of each bus", None, gt=0
    )
    band_pu: Band = key("Normal voltage band, as [lowest, highest]")
    outer_band_pu: Band = key("Outer voltage band, beyond which a reading is critical")
    unbalance_percent: float = key("Limit of voltage unbalance, which 95 % of the readings must keep", gt=0)

    @model_validator(mode="after")
    def _nested(self) -> Self:
        if self.outer_band_pu[0] > self.band_pu[0] or self.outer_band_pu[1] < self.band_pu[1]:
            raise ValueError(
                f"outer_band_pu = {list(self.outer_band_pu)} must contain band_pu = {list(self.band_pu)}. "
                "Give both"
            )
        return self


class Compliance(Table):
    standard: Literal["prodist", "ansi_c84", "en50160"] | None = key(
        "`prodist`, `ansi_c84` or `en50160`; by default EN 50160 at 50 Hz and ANSI C84.1 otherwise", None
    )
    reading: Duration = key("Length of the interval over which each reading is taken", 600.0, ge=1e-3)
    band_pu: Band | None = key("Normal voltage band, as [lowest, highest], for all voltage levels", None)
    outer_band_pu: Band | None = key("Outer voltage band, as [lowest, highest], for all voltage levels", None)
    unbalance_percent: float | None = key("Limit of voltage unbalance, for all voltage levels", None, gt=0)
    drp_percent: float | None = key(
        "Share of readings allowed outside the normal band but within the outer band", None, ge=0, le=100
    )
    drc_percent: float | None = key("Share of readings allowed beyond the outer band", None, ge=0, le=100)
    loading_percent: float = key("A line or transformer with a reading above this is overloaded", 100.0, gt=0)
    soc_tolerance: float = key("A car may leave this far below its target", 0.001, ge=0, le=1)
    level: list[dict[str, Any]] = key(
        "Tables of limits for ranges of base voltage, which take priority over the standard", []
    )


def _level(band: Any, outer: Any, unbalance: float, base: Any = None, volts: float = 0) -> dict[str, Any]:
    """The bands are per unit, or in volts if their nominal `volts` is given."""
    return {
        "base_volts": base,
        "nominal_volts": volts or None,
        "band_pu": [end / (volts or 1) for end in band],
        "outer_band_pu": [end / (volts or 1) for end in outer],
        "unbalance_percent": unbalance,
    }


STANDARDS: dict[str, dict[str, Any]] = {
    "prodist": {
        "title": "PRODIST",
        "drp_percent": 3.0,
        "drc_percent": 0.5,
        "levels": [
            _level((117, 133), (110, 135), 3, (124, 130), volts=127),
            _level((202, 231), (191, 233), 3, (215, 225), volts=220),
            _level((0.92, 1.05), (0.87, 1.06), 3, LOW_VOLTS),
            _level((0.93, 1.05), (0.90, 1.05), 2),
        ],
    },
    "ansi_c84": {
        "title": "ANSI C84.1",
        "drp_percent": 0.0,
        "drc_percent": 0.0,
        "levels": [
            _level((114 / 120, 126 / 120), (110 / 120, 127 / 120), 3, (0, 350)),  # up to 600 V between phases
            _level((117 / 120, 126 / 120), (114 / 120, 127 / 120), 3),
        ],
    },
    "en50160": {
        "title": "EN 50160",
        "drp_percent": 5.0,
        "drc_percent": 0.0,
        "levels": [_level((0.90, 1.10), (0.85, 1.10), 2)],
    },
}


def limits_from(written: Any, frequency_hz: float, where: str) -> dict[str, Any]:
    """A `[compliance]` table with all that it leaves to its standard filled in, as JSON would hold it."""
    table = checked(Compliance, written, where)
    name = table.standard or ("en50160" if frequency_hz == 50 else "ansi_c84")
    standard = STANDARDS[name]
    everywhere = table.model_dump(
        include={"band_pu", "outer_band_pu", "unbalance_percent"}, exclude_none=True
    )
    levels = [checked(Level, own, f"{where}, level {k}") for k, own in enumerate(table.level, 1)]
    levels += [checked(Level, level | everywhere, where) for level in standard["levels"]]
    return {
        "standard": name,
        "reading_s": table.reading,
        "drp_percent": standard["drp_percent"] if table.drp_percent is None else table.drp_percent,
        "drc_percent": standard["drc_percent"] if table.drc_percent is None else table.drc_percent,
        "loading_percent": table.loading_percent,
        "soc_tolerance": table.soc_tolerance,
        "levels": [level.model_dump(mode="json") for level in levels],
    }


def level_of(limits: dict[str, Any], base_volts: float) -> dict[str, Any]:
    """The first that fits. Each standard's last level fits all."""
    return next(
        level
        for level in limits["levels"]
        if not level["base_volts"] or level["base_volts"][0] <= base_volts <= level["base_volts"][1]
    )
