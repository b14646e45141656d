"""The slow modes: against the dynamic mode, and against OpenDSS's time series."""

import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
from measuring import in_turns, main, one_core, report, summary_of
from peers import ROOT, SHARED, OpenDss

import dynsim

TOLERANCE_PU = 1e-4  # OpenDSS's default, for both


def auto_against_dynamic() -> None:
    """About three minutes. The modes must also agree."""
    case = dynsim.load_case(ROOT / "validation/lot_50_day")
    with tempfile.TemporaryDirectory() as folder:
        runs = {
            mode: dynsim.run(case.set("run.mode", mode), Path(folder, f"{mode}.h5"))
            for mode in ("quasi_static", "auto", "dynamic")
        }
        dynamic = runs.pop("dynamic")
        for mode, results in runs.items():
            error = max(abs(results[name] - dynamic[name]).max() for name in results.select("ev*.soc"))
            if error > 1e-3:
                raise AssertionError(f"{mode} and dynamic differ by {error} in charge")
            over, under = ([run.summary["stepping_wall_s"]] for run in (dynamic, results))
            detail = f"{under[0]:.2f} s against {over[0]:.0f} s; charges within {error:.1g}."
            report(f"Fifty cars' day, {mode} against dynamic", over, under, detail)


@one_core()
def time_series() -> None:
    """Six hours of the 8500-node feeder at one minute, on a noisy load shape, with its controls on."""
    minutes = np.arange(1, 1441)
    noise = np.random.default_rng(1).normal(0, 0.005, 1440)
    shape = 0.75 + 0.25 * np.cos(2 * np.pi * minutes / 1440) + noise
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "day.dss")
        script.write_text(
            f'redirect "{SHARED / "feeders/ieee8500_unbal/Master-unbal.dss"}"\n'
            f"new loadshape.day npts=1440 minterval=1 mult={shape.round(5).tolist()}\n"
            "batchedit load..* daily=day status=variable\n"
        )
        run = {"mode": "quasi_static", "duration": "6 h", "tolerance_pu": TOLERANCE_PU}
        case = dynsim.Case(
            network=script, run=run, record={"every": "1 min", "channels": ["load.*.v_pu", "*.tap"]}
        )

        def opendss() -> float:
            dss = OpenDss(script)
            dss(f"solve tolerance={TOLERANCE_PU}")
            dss("set mode=daily stepsize=1m number=360 controlmode=static")
            began = time.perf_counter()
            dss("solve")
            return time.perf_counter() - began

        operations = sum(summary_of(case)["control_operations"].values())
        ours, theirs = in_turns(lambda: summary_of(case)["stepping_wall_s"], opendss, repeats=3)
    our_ms, their_ms = median(ours) / 0.36, median(theirs) / 0.36
    detail = f"A minute: {our_ms:.2f} ms against {their_ms:.1f} ms, with {operations} control operations."
    report("A time-series step on 8500 nodes, controls on", theirs, ours, detail)


if __name__ == "__main__":
    main({"series": time_series, "auto": auto_against_dynamic})
