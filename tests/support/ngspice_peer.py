"""Generated R-L-C networks, each written twice from the same numbers: as a case and as an ngspice circuit."""

import subprocess
from itertools import combinations, count

import numpy as np

import dynsim

KV, DURATION_S = 12.47, 0.06
RAMP_S, START_S = 0.04, 0.1  # ngspice starts from rest. Both hold whole cycles at 50 and 60 Hz.
WINDINGS = {
    "Dyn1": ("delta", "wye", "lags"),
    "Dyn11": ("delta", "wye", "leads"),
    "YNd1": ("wye", "delta", "lags"),
    "YNyn0": ("wye", "wye", "lags"),
    "Dd0": ("delta", "delta", "lags"),
}
CONNECTIONS = [*WINDINGS, "centre_tapped", "open_wye_open_delta"]


def phases(bus, numbers=(1, 2, 3)):
    return [f"{bus}.{k}" for k in numbers]


def pairs(bus, connection, shift=1):
    nodes = phases(bus)
    return [(nodes[k], nodes[(k + shift) % 3] if connection == "delta" else "0") for k in range(3)]


class Twins:
    def __init__(self, seed, connection):
        random = np.random.default_rng(seed)
        self.draw, self.hz = random.uniform, int(random.choice([50, 60]))
        self.omega, self.numbers = 2 * np.pi * self.hz, count()
        self.cards, self.events, self.poles = [], [], []
        self.network = {kind: [] for kind in ("source", "line", "switch", "capacitor", "load", "transformer")}
        self.probes = {}

        self.source("a")
        self.line("trunk", "a", "b")
        self.line("spur", "b", "c")
        # Without a load at `a`, the source rings with the line, and ngspice needs a far shorter step.
        for node in (*phases("a"), *phases("b"), *phases("c")):
            self.load(node, KV / 3**0.5, self.draw(300, 900))
        self.bank("b", "bank", ("wye", "delta")[seed % 2], self.draw(0.003, 0.01))
        low_nodes = self.service("c", "lv", connection)
        faulted = [phases("c", [1]), phases("b", [2, 3]), low_nodes[:2], phases("c")][seed % 4]
        ohm = self.draw(0.01, 0.05) if faulted[0] in low_nodes else self.draw(1, 8)
        self.fault(faulted, ohm, seed % 4 == 1, self.draw(0.015, 0.02), self.draw(0.015, 0.02))
        self.probes |= {f"{n}.v_inst_volts": f"v({n})" for n in (*phases("b"), *phases("c"), *low_nodes)}

    def card(self, kind, *words):
        self.cards.append(" ".join([name := f"{kind}{next(self.numbers)}", *map(str, words)]))
        return name

    def node(self):
        return f"n{next(self.numbers)}"

    def coupled(self, starts, ends, r_ohm, x_ohm):
        """Gives the ammeters."""
        inner = [(self.node(), self.node()) for _ in starts]
        meters = [self.card("v", start, a, 0) for start, (a, _) in zip(starts, inner, strict=True)]
        coils = []
        for k, (a, b) in enumerate(inner):
            drop = "+".join(f"{r}*i({meter})" for r, meter in zip(r_ohm[k], meters, strict=True))
            self.card("b", a, b, f"v={drop}")
            coils.append(self.card("l", b, ends[k], x_ohm[k][k] / self.omega))
        for j, k in combinations(range(len(coils)), 2):
            self.card("k", coils[j], coils[k], x_ohm[j][k] / (x_ohm[j][j] * x_ohm[k][k]) ** 0.5)
        return meters

    def source(self, bus):
        r, x, ratio, angle = self.draw(0.1, 0.4), self.draw(0.8, 2), self.draw(1.2, 3), self.draw(-180, 180)
        ohms = {"r_ohm": r, "x_ohm": x, "r0_ohm": ratio * r, "x0_ohm": ratio * x}
        self.network["source"].append({"name": "grid", "bus": bus, "kv": KV, "angle_deg": angle, **ohms})
        inner, ramp = [self.node() for _ in range(3)], f"(1-cos({np.pi}*min(time/{RAMP_S},1)))/2"
        for k, node in enumerate(inner):
            wave = f"cos({self.omega}*time+({np.radians(angle - 120 * k)}))"
            self.card("b", node, 0, f"v={1e3 * KV * (2 / 3) ** 0.5}*{wave}*{ramp}")
        shape = np.eye(3) + (ratio - 1) / 3
        self.coupled(inner, phases(bus), r * shape, x * shape)

    def matrix(self, own, mutual):
        upper = np.triu(self.draw(0.7, 1, (3, 3)), 1)
        return np.diag(own * self.draw(0.9, 1.1, 3)) + mutual * (upper + upper.T)

    def line(self, name, start, end):
        km = self.draw(1, 4)
        r, x, c = km * self.matrix(0.3, 0.1), km * self.matrix(0.6, 0.28), km * self.matrix(300, -60)
        matrices = {"r_ohm": r.tolist(), "x_ohm": x.tolist(), "c_nf": c.tolist()}
        self.network["line"].append({"name": name, "from_bus": start, "to_bus": end, **matrices})
        inner = [self.node() for _ in range(3)]
        for k, node in enumerate(phases(start)):
            self.probes[f"line.{name}.i{k + 1}_inst_a"] = f"i({self.card('v', node, inner[k], 0)})"
        self.coupled(inner, phases(end), r, x)
        for nodes in (inner, phases(end)):
            for k in range(3):
                self.card("c", nodes[k], 0, 0.5e-9 * c[k].sum())
            for j, k in combinations(range(3), 2):
                self.card("c", nodes[j], nodes[k], -0.5e-9 * c[j, k])

    def load(self, node, kv, kw):
        keys = {"name": node.replace(".", "_"), "bus": node, "kv": kv, "kw": kw, "kvar": 0}
        self.network["load"].append(keys | {"model": "impedance"})
        self.card("r", node, 0, 1e3 * kv**2 / kw)

    def pole(self, start, end, ohm, closes_s, order_s=None):
        inner, gate = self.node(), self.node()
        self.card("b", inner, end, f"i=v({inner},{end})*v({gate})/{ohm}")
        self.poles.append((gate, self.card("v", start, inner, 0), closes_s, order_s))

    def bank(self, bus, name, connection, at_s):
        kvar, ohm = self.draw(300, 1200), self.draw(0.3, 1)
        switch = {"name": name, "from_bus": bus, "to_bus": name, "r_ohm": ohm, "closed": False}
        self.network["switch"].append(switch)
        bank = {"name": name, "bus": name, "kv": KV, "kvar": kvar, "connection": connection}
        self.network["capacitor"].append(bank)
        self.events.append({"type": "connect", "at": at_s, "target": f"switch.{name}"})
        farad = kvar / (1e3 * KV**2 * self.omega) / (3 if connection == "delta" else 1)
        for node, (a, b) in zip(phases(bus), pairs(name, connection), strict=True):
            self.pole(node, a, ohm, at_s)
            self.card("c", a, b, farad)
            self.card("r", a, 0, 1e7)

    def fault(self, nodes, ohm, between, at_s, duration_s):
        bus = ".".join([nodes[0], *(node.partition(".")[2] for node in nodes[1:])])
        keys = {"bus": bus, "r_ohm": ohm, "between_phases": between}
        self.events.append({"type": "fault", "at": at_s, "duration": duration_s, **keys})
        for a, b in [nodes] if between else [(node, "0") for node in nodes]:
            self.pole(a, b, ohm, at_s, at_s + duration_s)

    def unit(self, kva, windings):
        """One core, as a star of leakage impedances. A winding is its ends, kV, and percent R and X."""
        core = self.node()
        self.card("r", core, 0, 1e9)
        for (start, end), kv, r, x in windings:
            inner, ohm = self.node(), 10 * kv**2 / kva
            (meter,) = self.coupled([start], [inner], [[r * ohm]], [[x * ohm]])
            self.card("e", inner, end, core, 0, kv)
            self.card("f", 0, core, meter, kv)

    def service(self, high, low, connection):
        """A transformer and its unbalanced load. Gives the low side's nodes."""
        kva, r, x, wye_kv = self.draw(500, 1500), self.draw(0.4, 1), self.draw(3, 7), KV / 3**0.5
        numbers, load_kv = (1, 2, 3), 0.48 / 3**0.5

        def listed(x_percent, *windings, **keys):
            own = [{"bus": bus, "kv": kv, "connection": how, "r_percent": r} for bus, kv, how in windings]
            keys |= {"name": f"t{next(self.numbers)}", "kva": kva, "x_percent": x_percent, "windings": own}
            self.network["transformer"].append(keys)

        if connection == "centre_tapped":
            numbers, load_kv = (1, 2), 0.24
            halves = (f"{low}.1.0", 0.24, "wye"), (f"{low}.0.2", 0.24, "wye")
            listed([x, x, 0.8 * x], (f"{high}.1", wye_kv, "wye"), *halves)
            legs = [(ends, 0.24, r, 0.4 * x) for ends in ((f"{low}.1", "0"), ("0", f"{low}.2"))]
            self.unit(kva, [((f"{high}.1", "0"), wye_kv, r, 0.6 * x), *legs])
        elif connection == "open_wye_open_delta":
            for k in (1, 2):
                listed(x, (f"{high}.{k}", wye_kv, "wye"), (f"{low}.{k}.{k + 1}", 0.48, "wye"))
                primary = (f"{high}.{k}", "0"), wye_kv, r, x / 2
                self.unit(kva, [primary, (phases(low, (k, k + 1)), 0.48, r, x / 2)])
        else:
            first, second, low_side = WINDINGS[connection]
            listed(x, (high, KV, first), (low, 0.48, second), low_side=low_side)
            shift = -1 if (first, second, low_side) == ("delta", "wye", "lags") else 1
            kvs = [kv / (1 if how == "delta" else 3**0.5) for kv, how in ((KV, first), (0.48, second))]
            for both in zip(pairs(high, first, shift), pairs(low, second), strict=True):
                self.unit(kva / 3, [(ends, kv, r, x / 2) for ends, kv in zip(both, kvs, strict=True)])
        for node in phases(low, numbers):
            self.load(node, load_kv, kva * self.draw(0.15, 0.3))
        return phases(low, numbers)

    def case(self):
        return dynsim.Case(
            network={"frequency_hz": self.hz, **self.network},
            run={"mode": "emt", "duration": DURATION_S, "emt_step": "1 us"},
            record={"every": "50 us", "channels": list(self.probes)},
            events=self.events,
        )

    def ngspice(self, folder, time):
        """The probes at those times. Each pass finds a current zero, at which the next opens a pole."""
        opens_s = {}
        while True:
            spice_s, *columns = self._transient(folder, opens_s)
            zeros = []
            for (gate, _, _, order_s), amps in zip(self.poles, columns[len(self.probes) :], strict=True):
                if order_s and gate not in opens_s:
                    k = np.flatnonzero((amps[:-1] * amps[1:] < 0) & (spice_s[:-1] > order_s))[0]
                    share = amps[k] / (amps[k] - amps[k + 1])
                    zeros.append((spice_s[k] + share * (spice_s[k + 1] - spice_s[k]), gate))
            if not zeros:
                return {
                    name: np.interp(time, spice_s, v) for name, v in zip(self.probes, columns, strict=False)
                }
            opens_s[min(zeros)[1]] = min(zeros)[0]

    def _transient(self, folder, opens_s):
        gates = []
        for gate, _, closes_s, _ in self.poles:
            on, off = START_S + closes_s, START_S + opens_s.get(gate, 1)
            gates.append(f"v{gate} {gate} 0 pwl(0 0 {on} 0 {on + 1e-8} 1 {off} 1 {off + 1e-8} 0)")
        vectors = [*self.probes.values(), *(f"i({meter})" for _, meter, _, _ in self.poles)]
        analysis = f"tran 4u {START_S + DURATION_S} {START_S - 1e-4} 4u uic"
        control = [".control", "set wr_singlescale", "set numdgt=12", "set num_threads=1", analysis]
        control += [f"wrdata out.txt {' '.join(vectors)}", "quit", ".endc", ".end"]
        options = ".options abstol=1e-4 vntol=1e-3"
        (folder / "twin.cir").write_text("\n".join(["twin", *self.cards, *gates, options, *control, ""]))
        subprocess.run(["ngspice", "-b", "twin.cir"], cwd=folder, check=True, capture_output=True, timeout=60)
        time, *columns = np.loadtxt(folder / "out.txt").T
        assert time[-1] > START_S + DURATION_S - 1e-6, "ngspice gave up"
        return time - START_S, *columns
