"""dynsim's own values for the published figures that its studies miss.

They are not references: they show that a result has not changed, and not that it is right.
"""

import tomllib
from functools import cache, partial

import numpy as np
import pytest
from evening import evening
from samples import ROOT, VALIDATION

import dynsim
from dynsim.analysis.validation import OWN_VALUE_SHARE
from dynsim.simulation.powerflow import as_case
from dynsim.studies.sensitivity.jacobian import sensitivities

FIGURES = tomllib.loads((VALIDATION / "studies_not_reproduced.toml").read_text(encoding="utf-8"))
EXAMPLES = ROOT / "examples"

pytestmark = pytest.mark.filterwarnings("ignore::dynsim.DynsimWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("not_reproduced")


@cache
def town(law, folder):
    return evening("generated_town", law, None, folder / f"{law}.h5")


def evening_out_of_band(folder):
    runs = (town(law, folder) for law in ("uncontrolled", "droop", "smart"))
    return [100 * run.outside / run.customers for run in runs]


def tariff_peak(folder):
    case = dynsim.load_case(EXAMPLES / "tariff_v2g/day.toml").set("fleet.share", 0.1)
    with dynsim.run(case, folder / "tariff.h5") as results:
        return [results.time[results["line.trunk1.p_kw"].argmax()] / 3600]


def centre_greatest_fall(_):
    runs = dynsim.study("ieee13_charging_centre", workers=1).tables["runs"]
    losses_kw = np.reshape(runs["losses_kw"], (4, 5))  # each row begins with its case without cars
    return [100 * (1 - losses_kw / losses_kw[:, :1]).max()]


def sensitivity_signs(_):
    channels = [f"{node}.v_neutral_pu" for node in ("3.3", "4.2", "5.1")]
    found = sensitivities(as_case("four_wire_5"), channels, ["3.3.4", "4.2.4", "5.1.4"])
    return list(-100 / 3 * found.per_kvar[[0, 1, 2], [1, 2, 0]])


def curtailed_energy(_):
    strategies = ["nonlinear", "linear", "local"]
    case = dynsim.load_case(EXAMPLES / "pv_curtailment/day.toml")
    summary = dynsim.study({"study": "pv_curtailment", "case": case, "strategies": strategies}).summary
    return [summary["strategies"][name]["curtailed_kwh"] for name in strategies]


def schedule_band(folder):
    case = dynsim.load_case(EXAMPLES / "lp_schedule/case.toml").set("fleet.2.connected", False)
    with dynsim.run(case.set("record.channels", ["house*.v_pu"]), folder / "idle.h5") as results:
        return [min(results[name].min() for name in results.channels)]


@cache
def draws():
    table = dynsim.study("monte_carlo_feeder", workers=1).tables["draws"]
    return {name: np.array(column) for name, column in table.items()}


def losses_percent(variant, _):
    table = draws()
    supplied_kva = np.hypot(table["source_kw"], table["source_kvar"])
    hours = ((table["variant"] == variant) & (table["run.start"] == at) for at in ("04:00", "11:00", "18:00"))
    return [100 * table["loss_kw"][rows].mean() / supplied_kva[rows].mean() for rows in hours]


COMPUTED = {
    "evening_out_of_band": evening_out_of_band,
    "evening_cars_short": lambda folder: [town("smart", folder).short],
    "tariff_peak": tariff_peak,
    "centre_greatest_fall": centre_greatest_fall,
    "sensitivity_signs": sensitivity_signs,
    "curtailed_energy": curtailed_energy,
    "schedule_band": schedule_band,
    "losses_no_cars": partial(losses_percent, "no cars"),
    "losses_charging": partial(losses_percent, "charging"),
    "losses_feeding": partial(losses_percent, "feeding"),
}


@pytest.mark.parametrize("name", FIGURES)
def test_the_own_value_is_unchanged_and_is_in_the_manual(name, folder):
    figure = FIGURES[name]
    assert COMPUTED[name](folder) == pytest.approx(figure["own_values"], rel=OWN_VALUE_SHARE)
    own = ", ".join(f"{value:g}" for value in figure["own_values"])
    page = (ROOT / "docs/reference/validation.md").read_text(encoding="utf-8")
    assert f"| {figure['what']} | {figure['published']} | {own} |" in page, "run docs/refresh.py --validation"
