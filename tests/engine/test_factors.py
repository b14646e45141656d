"""What a change of the network costs, and that the shorter ways give the dense solution."""

import numpy as np
import pytest

import dynsim
from dynsim.case.scenario import resolve
from dynsim.engine.network.admittance_matrix import AdmittanceMatrix
from dynsim.simulation.simulation import Simulation

BUSES, LOADED, TIES, VOLTS = 400, 40, 6, 7200


class Mesh:
    """A tree with a few ties, and constant impedances on a tenth of its buses."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.ends = [(int(random.integers(max(0, bus - 30), bus)), bus) for bus in range(1, BUSES)]
        self.ends += [tuple(random.choice(BUSES, 2, replace=False).tolist()) for _ in range(TIES)]
        self.ohm = random.uniform(0.1, 0.5, len(self.ends)) * (1 + 2j)
        self.closed = np.ones(len(self.ends), bool)
        self.kw = dict(
            zip(random.choice(BUSES, LOADED, replace=False).tolist(), [90.0] * LOADED, strict=True)
        )

    def case(self, **keys):
        lines = [
            {"name": f"l{k}", "from_bus": f"b{a}.1", "to_bus": f"b{b}.1", "r_ohm": z.real, "x_ohm": z.imag}
            for k, ((a, b), z) in enumerate(zip(self.ends, self.ohm, strict=True))
        ]
        loads = [
            {"name": f"h{bus}", "bus": f"b{bus}.1", "kv": 7.2, "kw": kw, "kvar": 0, "model": "impedance"}
            for bus, kw in self.kw.items()
        ]
        source = {"name": "grid", "bus": "b0.1", "kv": 7.2, "r_ohm": 0.1, "x_ohm": 0}
        return dynsim.Case(network={"source": [source], "line": lines, "load": loads}, **keys)

    def change(self):
        """An event that it has undergone."""
        if self.random.random() < 0.5:
            bus = int(self.random.choice(list(self.kw)))
            self.kw[bus] = self.random.uniform(10, 900)
            return {"type": "set", "target": f"h{bus}", "values": {"kw": self.kw[bus]}}
        tie = BUSES - 1 + int(self.random.integers(TIES))
        self.closed[tie] ^= True
        return {"type": "connect" if self.closed[tie] else "disconnect", "target": f"line.l{tie}"}

    def v_pu(self):
        matrix = np.zeros((BUSES, BUSES), complex)
        for (a, b), z, closed in zip(self.ends, self.ohm, self.closed, strict=True):
            matrix[np.ix_([a, b], [a, b])] += closed * np.array([[1, -1], [-1, 1]]) / z
        for bus, kw in self.kw.items():
            matrix[bus, bus] += 1e3 * kw / VOLTS**2
        matrix[0, 0] += 1 / 0.1
        return abs(np.linalg.solve(matrix, np.r_[1 / 0.1, np.zeros(BUSES - 1)]))


@pytest.mark.parametrize(("mode", "every_nth"), [("dynamic", 1), ("quasi_static", 1), ("dynamic", 37)])
def test_every_metered_node_has_the_dense_solution_after_each_change(run, mode, every_nth):
    mesh, buses = Mesh(every_nth), list(range(0, BUSES, every_nth))
    case = mesh.case(
        run={"mode": mode, "duration": 0.3},
        record={"every": 0.01, "channels": [f"b{bus}.1.v_pu" for bus in buses]},
    )
    expected = [mesh.v_pu()]
    for k in range(30):
        case.events.append(mesh.change() | {"at": 0.01 * k + 0.005})
        expected.append(mesh.v_pu())
    results = run(case)
    assert np.ptp(expected, axis=0).max() > 0.02
    found = np.transpose([results[f"b{bus}.1.v_pu"] for bus in buses])
    np.testing.assert_allclose(found, np.array(expected)[:, buses], atol=1e-9)


def test_meters_add_no_nodes_to_a_step():
    bare, metered = (
        Simulation(resolve(Mesh(0).case(run={"duration": 1}, record={"channels": channels}))).system
        for channels in (["load.*.v_pu"], ["*.1.v_pu"])
    )
    assert metered.is_solved.sum() == bare.is_solved.sum() < BUSES / 3


def test_a_change_of_one_load_makes_only_its_own_column_stale(run, monkeypatch):
    mesh, stale, assemble = Mesh(0), [], AdmittanceMatrix.assemble

    def counting(matrix, w, shunts):
        assemble(matrix, w, shunts)
        stale.append(int(w.lu.stale.sum()))

    monkeypatch.setattr(AdmittanceMatrix, "assemble", counting)
    events = [
        {"type": "set", "at": 0.01, "target": f"h{min(mesh.kw)}", "values": {"kw": 5}},
        {"type": "set", "at": 0.02, "target": "grid", "values": {"v_pu": 1.02}},
    ]
    run(mesh.case(run={"duration": 0.03}, events=events))
    assert stale[0] > BUSES
    assert stale[-2:] == [1, 0]
