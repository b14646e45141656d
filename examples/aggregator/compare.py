"""One evening under central and local control: python compare.py [FIGURE.png]"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dynsim

CARS = [f"ev{house}" for house in range(5, 15)]
LIMIT_KW, SOC_TARGET = 45, 0.65


def variants():
    central = dynsim.load_case(Path(__file__).with_name("aggregator.toml"), allow_code=True)
    local = central.copy().set("fleet.control", "smart")
    local.controllers.clear()
    return {
        "Aggregator": central,
        "Aggregator, 15 min late": central.copy().set("controller.delay", "15 min"),
        "Aggregator, link lost": central.copy().set("controller.outages", [["18:15", "20:00"]]),
        "Local smart law": local,
    }


def evening(case):
    with tempfile.TemporaryDirectory() as folder, dynsim.run(case, Path(folder, "evening.h5")) as results:
        return {
            "Time of day (h)": 17 + results.time / 3600,
            "Transformer's active power (kW)": results["transformer.service.p_kw"],
            "Lowest voltage of a car (pu)": np.min([results[f"{car}.v_pu"] for car in CARS], axis=0),
            "Lowest state of charge (pu)": np.min([results[f"{car}.soc"] for car in CARS], axis=0),
        }


if __name__ == "__main__":
    figure = Figure(figsize=(9, 8), layout="constrained")
    panels = figure.subplots(3, sharex=True)
    print(f"{'':24} {'Peak kW':>8} {'kWh over the limit':>19} {'Lowest pu':>10} {'Final charge':>13}")
    for number, (name, case) in enumerate(variants().items()):
        curves = evening(case)
        hours = curves.pop("Time of day (h)")
        for panel, (label, values) in zip(panels, curves.items(), strict=True):
            panel.plot(hours, values, label=name, linewidth=3.2 - 0.7 * number)  # equal curves stay in sight
            panel.set_ylabel(label)
        kw, v_pu, soc = curves.values()
        over_kwh = np.trapezoid(np.maximum(kw - LIMIT_KW, 0), hours)
        print(f"{name:24} {kw.max():8.1f} {over_kwh:19.2f} {v_pu.min():10.3f} {soc[-1]:13.3f}")
    for panel, level, text in ((panels[0], LIMIT_KW, "Limit"), (panels[2], SOC_TARGET, "Target")):
        panel.axhline(level, color="black", linestyle=":", linewidth=1)
        panel.text(hours[0], level, f" {text}", verticalalignment="bottom")
    panels[2].set(xlabel="Time of day", xlim=hours[[0, -1]])
    panels[2].xaxis.set_major_formatter("{x:02.0f}:00")
    figure.suptitle("One evening under central and local control")
    figure.legend(handles=panels[1].lines, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(sys.argv[1] if sys.argv[1:] else "aggregator.png", dpi=80)
