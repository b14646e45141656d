"""A case of any size: the network grows with the fleet."""

import dynsim

HOMES_A_TRANSFORMER = 10
TRANSFORMERS_A_FEEDER = 50


def fleet_case(chargers: int, duration_s: float = 1.0) -> dynsim.Case:
    """Feeders of 500 homes from one stiff bus, each home with a load and a smart charger, through a sag."""
    lines, transformers, loads, cars = [], [], [], []
    for pole in range(-(-chargers // HOMES_A_TRANSFORMER)):
        before = f"pole{pole - 1}" if pole % TRANSFORMERS_A_FEEDER else "station"
        lines.append(
            {"name": f"mv{pole}", "from_bus": before, "to_bus": f"pole{pole}", "r_ohm": 0.1, "x_ohm": 0.15}
        )
        windings = [
            {"bus": f"pole{pole}.{pole % 3 + 1}", "kv": 7.2, "r_percent": 1.2},
            {"bus": f"lv{pole}.1", "kv": 0.12},
        ]
        transformers.append({"name": f"t{pole}", "kva": 75, "x_percent": 2, "windings": windings})
        for home in range(pole * HOMES_A_TRANSFORMER, min((pole + 1) * HOMES_A_TRANSFORMER, chargers)):
            bus, drop_ohm = f"home{home}.1", 0.03 + 0.01 * (home % 7)
            lines.append(
                {
                    "name": f"d{home}",
                    "from_bus": f"lv{pole}.1",
                    "to_bus": bus,
                    "r_ohm": drop_ohm,
                    "x_ohm": 0.02,
                }
            )
            loads.append({"name": f"h{home}", "bus": bus, "kv": 0.12, "kw": 2.5, "kvar": 0.8})
            cars.append({"name": f"ev{home}", "bus": bus, "soc": 0.3 + 0.05 * (home % 11)})
    source = {"name": "grid", "bus": "station", "kv": 12.47}
    return dynsim.Case(
        network={"source": [source], "line": lines, "transformer": transformers, "load": loads},
        run={"duration": duration_s},
        record={"every": "10 ms", "channels": ["ev*.v_pu", "ev*.p_kw", "ev*.q_kvar"]},
        fleets=[{"type": "ev_charger", "control": "smart", "departure": "11:00", "table": cars}],
        events=[
            {"type": "set", "at": at_s, "target": "grid", "values": {"v_pu": v_pu}}
            for at_s, v_pu in ((0.1, 0.9), (0.2, 1.0))
        ],
    )
