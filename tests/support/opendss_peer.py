"""OpenDSS's own answer for a feeder, and a plain solver to hold an imported network against it.

Nothing here uses the importer. The engine runs in the test's process, on a copy of the feeder, so give it
only scripts that are known not to crash it.
"""

import re
import shutil
import tempfile
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from dss import DSS, DSSException
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu


@dataclass
class Answer:
    """Keys are in lower case. Nodes that OpenDSS leaves at NaN are absent."""

    volts: dict[str, complex]  # by "bus.node"
    base_volts: dict[str, float]  # by bus; 0 where the script sets none
    taps: dict[str, int]  # by RegControl
    capacitor_states: dict[str, list[int]]
    losses_kw: float


@contextmanager
def compiled(master, root=None):
    """An engine of its own that has run the script. `root` is the folder to copy; the master's by default."""
    master = Path(master)
    if root is None:  # some masters reach into the folder above
        scripts = [path.read_bytes() for path in master.parent.iterdir() if path.suffix.lower() == ".dss"]
        root = master.parents[1 if any(re.search(rb"\.\.[/\\]", text) for text in scripts) else 0]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "feeder"
        shutil.copytree(root, copy, copy_function=shutil.copyfile)
        for path in [copy, *copy.rglob("*")]:
            path.chmod(0o700)
        _mend(copy)
        DSS.AllowEditor = DSS.AllowChangeDir = DSS.AllowDOScmd = DSS.AllowForms = False
        engine = DSS.NewContext()
        engine.Text.Command = f'compile "{copy / master.relative_to(root)}"'
        try:
            yield engine
        finally:
            engine.ClearAll()


def _mend(folder):
    """Put right the letter case of redirects, and take out monitors and reports."""
    scripts = [path for path in folder.rglob("*") if path.suffix.lower() in (".dss", ".txt")]
    spelling = {path.name.lower().encode(): path.name.encode() for path in scripts}
    for path in scripts:
        text = re.sub(rb"(?im)^\s*(new\s+monitor\.|show\s|plot\s|export\s).*$", b"", path.read_bytes())
        text = re.sub(
            rb"(?im)^(\s*redirect\s+)(\S+)", lambda m: m[1] + spelling.get(m[2].lower(), m[2]), text
        )
        path.write_bytes(text)


def settle(engine):
    """Let the controls come to rest in a snapshot, turn them off, and solve closely."""
    solution = engine.ActiveCircuit.Solution
    if solution.Mode != 0:
        engine.Text.Command = "set mode=snapshot"
    engine.Text.Command = "set maxiterations=300 maxcontroliter=100 tolerance=1e-4"
    engine.Text.Command = "solve"
    engine.Text.Command = "set controlmode=off"
    solve_closely(engine)


def solve_closely(engine):
    for tolerance in (1e-10, 1e-8, 1e-6):  # rounding keeps some feeders from the first
        with suppress(DSSException):
            engine.Text.Command = f"solve tolerance={tolerance}"
            if engine.ActiveCircuit.Solution.Converged:
                return
    raise AssertionError("OpenDSS does not converge")


def read_answer(engine):
    circuit = engine.ActiveCircuit
    volts = np.asarray(circuit.YNodeVarray).view(complex)
    return Answer(
        volts={name.lower(): v for name, v in zip(circuit.YNodeOrder, volts, strict=True) if np.isfinite(v)},
        base_volts={bus.Name: 1000 * bus.kVBase for bus in circuit.Buses},
        taps={control.Name: control.TapNumber for control in circuit.RegControls},
        capacitor_states={bank.Name: bank.States.tolist() for bank in circuit.Capacitors},
        losses_kw=circuit.Losses[0] / 1000,
    )


def opendss_answer(master, *commands, root=None):
    """The converged snapshot of a feeder, after `commands` have been added to its script."""
    with compiled(master, root) as engine:
        for command in commands:
            engine.Text.Command = command
        settle(engine)
        return read_answer(engine)


def worst_error_pu(network, volts, answer):
    """Over the nodes that are live in `volts`, which is in the network's order. The rest must be dead too."""
    theirs = np.array([answer.volts.get(network.node_name(n).lower(), np.nan) for n in range(len(volts))])
    errors = np.abs(volts - theirs) / network.base_volts[network.node_bus]
    return np.where(np.isnan(theirs) & (volts == 0), 0, errors).max()


def profile_value(profile, time_s):
    time_s = time_s % profile.period_s if profile.period_s else time_s
    if profile.held:
        return profile.values[max(np.searchsorted(profile.times_s, time_s, "right") - 1, 0)]
    return np.interp(time_s, profile.times_s, profile.values)


def plain_power_flow(network, mode=None, time_s=0.0):
    """Node voltages by fixed-point iteration, with taps and steps frozen. `mode` picks the shapes."""
    count = len(network.node_bus)
    admittances = {element: element.admittance for element in network.elements if element.closed}
    admittances |= {r.element: r.admittance_at(r.tap) for r in network.regulators}
    admittances |= {c.element: c.admittance_at(c.steps_on) for c in network.capacitor_controls}
    rows = np.concatenate([np.repeat(e.nodes, len(e.nodes)) for e in admittances]) % (count + 1)
    columns = np.concatenate([np.tile(e.nodes, len(e.nodes)) for e in admittances]) % (count + 1)
    values = np.concatenate([y.ravel() for y in admittances.values()])
    passive = sparse.csr_array((values, (rows, columns)), shape=(count + 1, count + 1))[:count, :count]

    injected = np.zeros(count + 1, complex)
    for source in (source for source in network.sources if source.element.closed):
        v_pu = profile_value(source.shapes[mode], time_s) if mode in source.shapes else source.v_pu
        element = source.element
        np.add.at(injected, element.nodes, element.admittance[:, : element.phases] @ (v_pu * source.volts))

    across, branches = _branches(network, mode, time_s)
    nominal = (branches["w"] - 1j * branches["var"]) / branches["base"] ** 2
    matrix = (passive + across.T @ sparse.diags_array(nominal) @ across).tocsr()
    _, island = connected_components(abs(matrix) > 0, directed=False)
    live = np.flatnonzero(np.isin(island, island[injected[:count] != 0]))
    factors = splu(matrix[live][:, live].tocsc())
    volts = np.zeros(count, complex)
    currents = injected[:count]
    for _ in range(200):
        before = volts.copy()
        volts[live] = factors.solve(currents[live])
        if (np.abs(volts - before) / network.base_volts[network.node_bus]).max() < 1e-10:
            break
        v = across @ volts
        u = np.maximum(np.abs(v) / branches["base"], 1e-9)
        drawn = branches["w"] * _share(branches, u, "p") - 1j * branches["var"] * _share(branches, u, "q")
        currents = injected[:count] + across.T @ ((nominal - drawn / (u * branches["base"]) ** 2) * v)
    return volts


def _branches(network, mode, time_s):
    """The matrix that gives each load branch's voltage, and the branches' data."""
    count = len(network.node_bus)
    place = {network.node_name(node): node for node in range(count)}
    ends, table = [], []
    for customer in network.customers:
        keys = customer.keys | customer.shapes.get(mode, {})
        bus, *numbers = keys["bus"].split(".")
        nodes = [count if number == "0" else place[f"{bus}.{number}"] for number in numbers]
        phases, wye = keys["phases"], keys["connection"] == "wye"
        p = profile_value(keys["profile"], time_s) if "profile" in keys else 1.0
        q = profile_value(keys["q_profile"], time_s) if "q_profile" in keys else p
        for k in range(phases):
            ends.append((nodes[k], nodes[-1 if wye else (k + 1) % len(nodes)]))
            table.append(
                (
                    *(1000 * keys["kw"] * p / phases, 1000 * keys["kvar"] * q / phases),
                    1000 * keys["kv"] / (np.sqrt(3) if wye and phases > 1 else 1),
                    *(keys[key] for key in ("opendss_model", "v_min_pu", "v_max_pu", "v_low_pu")),
                    *(keys.get(key, 0) for key in ("p_exponent", "q_exponent", "v_cutoff_pu")),
                    *keys.get("zip_p", [0, 0, 0]),
                    *keys.get("zip_q", [0, 0, 0]),
                )
            )
    names = ["w", "var", "base", "model", "min", "max", "low", "p", "q", "cutoff"]
    names += [part + power for power in "pq" for part in "zip"]
    rows = np.repeat(np.arange(len(ends)), 2)
    signs = np.tile([1.0, -1.0], len(ends))
    across = sparse.csr_array((signs, (rows, np.array(ends, int).ravel())), shape=(len(ends), count + 1))
    return across[:, :count], dict(zip(names, np.reshape(table, (-1, len(names))).T, strict=True))


def _share(b, u, power):
    """P or Q of each branch, per unit of its nominal value, at `u` per unit."""
    model, inside = b["model"], (u > b["min"]) & (u <= b["max"])

    def banded(exponent):
        """A power of u within the band, and OpenDSS's way to an impedance outside it."""
        edge = 1 if exponent == 0 else 0
        ramp = b["low"] + (b["min"] ** -edge - b["low"]) * (u - b["low"]) / (b["min"] - b["low"])
        return np.select([inside, u > b["max"]], [u**exponent, u**2 / b["max"] ** (1 + edge)], u * ramp)

    with np.errstate(all="ignore"):
        constant, current = banded(0), banded(1)
        limited = (u / np.clip(u, b["min"], b["max"])) ** 2
    zip_share = b["z" + power] * u**2 + b["i" + power] * current + b["p" + power] * constant
    by_model = {
        1: constant,
        2: u**2,
        3: constant if power == "p" else np.where(inside, u**2, constant),
        4: np.where(inside, u ** b[power], constant),
        5: current,
        6: limited if power == "p" else np.where(inside, 1, u**2),
        7: limited if power == "p" else u**2,
        8: zip_share * np.where(b["cutoff"] > 0, (1 + np.tanh(500 * (u - b["cutoff"]))) / 2, 1),
    }
    return np.where(u <= b["low"], u**2, np.select([model == m for m in by_model], list(by_model.values())))
