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
    """Generate the network of a parking lot, which you can use as the `network` of a case.

    Each row is a chain from the bus `main` through the buses `bay<row>_<bay>`. A charging cord joins each bay
    to the bus `car<row>_<bay>`. Each impedance includes the phase conductor and the return conductor.

    Args:
        rows: The number of rows.
        bays: The number of bays in each row.
        phases: The number of phases, 1 or 3. With 3, the rows take nodes 1, 2 and 3 in turn.
        kv: The phase-to-neutral voltage, in kV.
        frequency_hz: The nominal frequency.
        bay_ohm: The complex impedance from one bay to the next, in ohms.
        cord_ohm: The complex impedance of a charging cord, in ohms.
        grid_ohm: The complex impedance of a source that feeds `main` through the switch `tie`, in ohms. By
            default there is no source.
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
    """Return the largest number of cars that one row of a parking lot can take within its voltage limits.

    With n cars at their rated current I, the worst voltage drop is `I |jX + Z_cord + Z_bay n (n + 1) / 2|`.
    It must not exceed the difference between the two limits.

    Args:
        rating_kva: The rated power of each charger.
        kv: The phase-to-neutral voltage, in kV.
        l_ac_mh: The largest inductance among the chargers, in millihenries. Its reactance is X.
        frequency_hz: The nominal frequency.
        bay_ohm: The complex impedance from one bay to the next, in ohms.
        cord_ohm: The complex impedance of a charging cord, in ohms.
        v_max_pu: The upper voltage limit.
        v_min_pu: The lower voltage limit.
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
