"""Build the FMU, and fit its gains to a recording: python fit.py [FIGURE.png]

The recording is made here: the Python controller with known gains, and noise added.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from build import build

import dynsim

NOISE_KVAR = 0.01

with tempfile.TemporaryDirectory() as folder:
    case = dynsim.load_case(Path(__file__).with_name("fmu_controller.toml"), allow_code=True)
    recording = Path(folder, "recording.csv")
    with dynsim.run(case, Path(folder, "truth.h5")) as truth:
        q_kvar = truth["ev.q_kvar"] + np.random.default_rng(1).normal(0, NOISE_KVAR, len(truth.time))
        np.savetxt(
            recording, np.c_[truth.time, q_kvar], delimiter=",", header="time_s,ev.q_kvar", comments=""
        )

    case.set("controller.body", str(build(Path(folder, "pi.fmu"))))
    found = dynsim.fit(case, recording, {"controller.parameters.kp": 5, "controller.parameters.ki": 100})

for key, value in found.values.items():
    print(f"{key} = {value:.2f} ± {found.standard_errors[key]:.2f}")
found.response.plot().savefig(sys.argv[1] if sys.argv[1:] else "fit.png", dpi=80)
