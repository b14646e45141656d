"""A parking lot's wiring, and how many cars one circuit of it takes. See docs/how-to/islands.md."""

import math
from typing import Any

from dynsim.base.errors import InputError

# Go and return together, as in the published lot.
BAY_OHM = 2.2960e-3 + 2.3227e-3j
CORD_OHM = 47.4410e-3 + 5.2408e-3j


def parking_lot(
    rows: int,
    bays: int,
    *,
    phases: int = 1,
    kv: float = 0.127,
    frequency_hz: float = 60.0,
    bay_ohm: complex = BAY_OHM,
    cord_ohm: complex = CORD_OHM,
    grid_ohm: complex | None = None,
) -> dict[str, Any]:
    """Build the network of a parking lot, for a case's `network`.

    Each row is a chain from the bus `main` through `bay<row>_<bay>`, with a cord to `car<row>_<bay>`. With
    three phases the rows take nodes 1, 2 and 3 in turn. `kv` is phase to neutral. With `grid_ohm`, a source
    feeds `main` through the switch `tie`.
    """
    if rows < 1 or bays < 1 or phases not in (1, 3) or rows < phases:
        raise InputError(
            "A parking lot has one phase or three, at least a row for each, and at least one bay."
        )

    def line(name: str, start: str, end: str, ohm: complex) -> dict[str, Any]:
        return {"name": name, "from_bus": start, "to_bus": end, "r_ohm": ohm.real, "x_ohm": ohm.imag}

    lines = []
    for row in range(1, rows + 1):
        node = (row - 1) % phases + 1
        for bay in range(1, bays + 1):
            place, before = f"{row}_{bay}", f"bay{row}_{bay - 1}" if bay > 1 else "main"
            lines.append(line(f"link{place}", f"{before}.{node}", f"bay{place}.{node}", bay_ohm))
            lines.append(line(f"cord{place}", f"bay{place}.{node}", f"car{place}.{node}", cord_ohm))
    tables = {"frequency_hz": frequency_hz, "bus": [{"name": "main", "base_volts": 1e3 * kv}], "line": lines}
    if grid_ohm is not None:
        nodes, source_kv = (".1.2.3", kv * math.sqrt(3)) if phases == 3 else (".1", kv)
        impedance = {"r_ohm": grid_ohm.real, "x_ohm": grid_ohm.imag}
        tables["source"] = [{"name": "grid", "bus": f"utility{nodes}", "kv": source_kv, **impedance}]
        tables["switch"] = [{"name": "tie", "from_bus": f"utility{nodes}", "to_bus": f"main{nodes}"}]
    return tables


def cars_on_a_circuit(
    *,
    rating_kva: float = 1.92,
    kv: float = 0.127,
    l_ac_mh: float = 2.0,
    frequency_hz: float = 60.0,
    bay_ohm: complex = BAY_OHM,
    cord_ohm: complex = CORD_OHM,
    v_max_pu: float = 1.04,
    v_min_pu: float = 0.94,
) -> int:
    """The most cars n whose worst drop, I |jX + Z_cord + Z_bay n (n + 1) / 2|, fits between the limits.

    I is the rated current, and `l_ac_mh` the greatest of the chargers' inductors.
    """
    if min(rating_kva, kv, abs(bay_ohm), v_max_pu - v_min_pu) <= 0:
        raise InputError(
            "The rating, the voltage, a bay's impedance and the voltage band must be above zero."
        )
    own_ohm = 2j * math.pi * frequency_hz * 1e-3 * l_ac_mh + cord_ohm
    most_ohm = (v_max_pu - v_min_pu) * 1e3 * kv**2 / rating_kva
    cars = 0
    while abs(own_ohm + bay_ohm * (cars + 1) * (cars + 2) / 2) <= most_ohm:
        cars += 1
    return cars
