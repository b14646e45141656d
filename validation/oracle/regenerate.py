"""Compute the reference of a validation case again."""

import argparse
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from oracle import CASES, run, run_lot, run_motor


def reference_channels(case: str) -> dict[str, NDArray]:
    """The channels that a case's reference holds, in its order."""
    if case == "motor_start":
        return run_motor()
    if case == "lot_3_steps":
        return {column: values for column, values in run_lot().items() if not column.endswith(".soc")}
    channels = run(case)
    chargers = CASES[case].chargers.names
    columns = [f"{name}.{signal}" for signal in ("v_pu", "p_kw", "q_kvar", "vdc_pu") for name in chargers]
    return {column: channels[column] for column in ("time_s", *columns, "R4.1.v_pu", "R4.2.v_pu")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=[*CASES, "lot_3_steps", "motor_start"])
    parser.add_argument("-o", "--out", type=Path, required=True, help="the CSV file to write")
    arguments = parser.parse_args()

    channels = reference_channels(arguments.name)
    table = np.column_stack(list(channels.values()))[:-1]  # references stop short of the end
    rounded = table.round(6) + 0.0  # adding zero turns -0 into 0
    np.savetxt(arguments.out, rounded, fmt="%.10g", delimiter=",", header=",".join(channels), comments="")


if __name__ == "__main__":
    main()
