"""Compute the reference of a validation case again."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from oracle import CASES, run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=CASES)
    parser.add_argument("-o", "--out", type=Path, required=True, help="the CSV file to write")
    arguments = parser.parse_args()

    channels = run(arguments.name)
    chargers = CASES[arguments.name].chargers.names
    columns = [f"{name}.{signal}" for signal in ("v_pu", "p_kw", "q_kvar", "vdc_pu") for name in chargers]
    columns = ["time_s", *columns, "R4.1.v_pu", "R4.2.v_pu"]
    table = np.column_stack([channels[column] for column in columns])[:-1]  # references stop short of the end
    rounded = table.round(6) + 0.0  # adding zero turns -0 into 0
    np.savetxt(arguments.out, rounded, fmt="%.10g", delimiter=",", header=",".join(columns), comments="")


if __name__ == "__main__":
    main()
