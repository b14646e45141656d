"""OpenDSS solving a Monte Carlo study's draws one by one, on the feeder of `monte_carlo_feeder`."""

import tomllib
from pathlib import Path

import numpy as np
from dss import DSS

import dynsim
from dynsim.case.scenario import resolve
from dynsim.studies.sweeps.draws import Draws, Loads
from dynsim.studies.sweeps.snapshots import held_case

EXAMPLE = Path(__file__).resolve().parents[2] / "examples/monte_carlo_feeder"
DEVIATION_PERCENT = 6.08


def study_keys(draws):
    measure = {
        "v": {"channel": "[0-9]*.1.v_pu"},
        "loss_kw": {"channel": "line.*.loss_kw", "across": "sum"},
    }
    loads = {"deviation_percent": DEVIATION_PERCENT}
    case = EXAMPLE / "homes.toml"
    return {"study": "monte_carlo", "case": case, "draws": draws, "loads": loads, "measure": measure}


class OpenDssLoop:
    """Only the drawn powers come from dynsim."""

    def __init__(self, draws):
        case = dynsim.load_case(EXAMPLE / "homes.toml").set("record.channels", [])
        held = held_case(resolve(case), Draws(0, range(draws), Loads(deviation_percent=DEVIATION_PERCENT)))
        homes, sites = [one.keys for one in held.network.customers], held.fleets[0]["table"]
        self.homes = np.array(
            [[h["kw"] * h["profile"].values, h["kvar"] * h["q_profile"].values] for h in homes]
        ).transpose(2, 0, 1)
        self.cars_kw = np.array([site["profile"].values for site in sites]).T

        self.engine = DSS.NewContext()
        self.engine.AllowChangeDir = False
        script = ["new circuit.homes bus1=1.1 phases=1 basekv=0.24 r1=1e-9 x1=1e-9 r0=1e-9 x0=1e-9"]
        script += [
            "new line.{name} phases=1 bus1={from_bus} bus2={to_bus} rmatrix=[{r_ohm}] xmatrix=[{x_ohm}] "
            "cmatrix=[0] length=1".format(**line)
            for line in tomllib.loads((EXAMPLE / "feeder.toml").read_text("utf-8"))["line"]
        ]
        rest = "phases=1 kv=0.24 kw=0 kvar=0 vminpu=0.7 vlowpu=0 vmaxpu=2"  # an impedance below 0.7 pu
        script += [f"new load.home{k} bus1={one['bus']} model=5 {rest}" for k, one in enumerate(homes)]
        script += [f"new load.car{k} bus1={one['bus']} model=1 {rest} pf=1" for k, one in enumerate(sites)]
        for command in (*script, "set tolerance=1e-6 maxiterations=100 controlmode=off", "solve"):
            self.engine.Text.Command = command

    def __call__(self):
        """Each draw's voltages and losses, under the names of the study's columns."""
        circuit = self.engine.ActiveCircuit
        loads, solution, rows, parked = circuit.Loads, circuit.Solution, [], set()
        for homes, cars_kw in zip(self.homes.tolist(), self.cars_kw.tolist(), strict=True):
            for number, (kw, kvar) in enumerate(homes, 1):
                loads.idx = number
                loads.kW, loads.kvar = kw, kvar
            before, parked = parked, {site for site, kw in enumerate(cars_kw) if kw}
            for site in before | parked:
                loads.idx = len(homes) + 1 + site
                loads.kW = cars_kw[site]
            solution.Solve()
            rows.append((circuit.AllBusVmag, circuit.LineLosses[0]))
        volts, losses_kw = map(np.array, zip(*rows, strict=True))
        names = [f"v[{node}.v_pu]" for node in circuit.AllNodeNames]
        return dict(zip(names, volts.T / 240, strict=True)) | {"loss_kw": losses_kw}
