"""The study of how much PV must be curtailed to keep a voltage limit. See docs/how-to/pv_curtailment.md."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dynsim.base.checking import Table, checked
from dynsim.base.errors import InputError, suggestion
from dynsim.base.times import Duration
from dynsim.case.schema import Texts
from dynsim.modelling import key
from dynsim.studies.curtailment.day import Day, Replay
from dynsim.studies.curtailment.strategies import Central, Local, Rule, planned
from dynsim.studies.findings import Findings, Setting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STRATEGIES = ("nonlinear", "linear", "local", "tripping")


class Keys(Table):
    case: Any = key("A case with `pv_inverter` devices; a plan has a point at each `run.slow_step`")
    strategies: Texts = key("The strategies to compare", list(STRATEGIES), min_length=1)
    inverters: Texts = key("Names or globs of the inverters that are curtailed", ["*"], min_length=1)
    v_max_pu: float = key(
        "Upper limit of each phase-to-neutral voltage at the inverters' terminals", 1.05, gt=0
    )
    channels: Texts = key("Names or globs of further node voltages to which `v_max_pu` applies", [])
    min_power_factor: float = key("nonlinear: lowest power factor, leading or lagging", 0.95, gt=0, le=1)
    margin_pu: float = key("local: margin below `v_max_pu` at which an inverter aims", 0.002, ge=1e-4)
    trip_delay: Duration = key("tripping: time above `v_max_pu` before an inverter trips", 1.0, gt=0)


def carry_out(written: dict[str, Any], setting: Setting) -> Findings:
    keys = checked(Keys, written, setting.origin)
    for name in set(keys.strategies) - set(STRATEGIES):
        raise InputError(
            f"{setting.origin}, strategies: {name!r} is not known. {suggestion(name, STRATEGIES)}"
        )
    day = Day(setting.case(keys.case), keys.inverters, keys.channels, setting.origin)
    free = day.replay(None, keys.v_max_pu)
    replays, rows = {"uncurtailed": free}, {"uncurtailed": _figures(day, free, free, 0, keys.v_max_pu)}
    strategies = list(dict.fromkeys(keys.strategies))
    for done, name in enumerate(strategies, 1):
        if name == "tripping":
            (replay, against), count = day.tripping(keys.v_max_pu, keys.trip_delay), 0
        else:
            (replay, count), against = planned(day, free, _rule(name, day, free, keys), keys.v_max_pu), free
        replays[name], rows[name] = replay, _figures(day, replay, against, count, keys.v_max_pu)
        setting.progress(done, len(strategies))

    def draw() -> "Figure":
        from dynsim.studies.curtailment import figure

        curtailed_kwh = {name: row["curtailed_kwh"] for name, row in rows.items()}
        return figure.draw(replays, curtailed_kwh, day.start_s, keys.v_max_pu, setting.title)

    columns = [column for column in rows["uncurtailed"] if column != "curtailed_kwh_by_inverter"]
    return Findings(
        {"title": setting.title, "v_max_pu": keys.v_max_pu, "strategies": rows},
        {
            "strategies": {"strategy": list(rows), **{c: [row[c] for row in rows.values()] for c in columns}},
            "inverters": {
                "inverter": day.names,
                **{
                    f"{s}_curtailed_kwh": list(rows[s]["curtailed_kwh_by_inverter"].values())
                    for s in strategies
                },
            },
            **{name: _course(day, replay) for name, replay in replays.items()},
        },
        [_sentence(name, row) for name, row in rows.items()],
        draw,
    )


def _rule(name: str, day: Day, free: Replay, keys: Keys) -> Rule:
    if name == "local":
        return Local(day, free, keys.v_max_pu, keys.margin_pu)
    return Central(day, free, keys.v_max_pu, keys.min_power_factor if name == "nonlinear" else None)


def _figures(day: Day, replay: Replay, free: Replay, replays: int, v_max_pu: float) -> dict[str, Any]:
    curtailed_kwh, highest_pu = free.delivered_kwh - replay.delivered_kwh, replay.v_pu.max(axis=0)
    return {
        "delivered_kwh": float(replay.delivered_kwh.sum()),
        "curtailed_kwh": float(curtailed_kwh.sum()),
        "curtailed_percent": float(100 * curtailed_kwh.sum() / (free.delivered_kwh.sum() or np.inf)),
        "highest_v_pu": float(highest_pu.max()),
        "highest_at": day.channels[highest_pu.argmax()],
        "keeps_limits": bool(highest_pu.max() <= v_max_pu),
        "trips": replay.trips,
        "replays": replays,
        "curtailed_kwh_by_inverter": dict(zip(day.names, curtailed_kwh.tolist(), strict=True)),
    }


def _course(day: Day, replay: Replay) -> dict[str, Any]:
    """As a run would record it, so power delivered is negative."""
    return {
        "time_s": replay.time_s,
        **{f"{name}.p_kw": -kw for name, kw in zip(day.names, replay.done.delivered_kw.T, strict=True)},
        **{f"{name}.q_kvar": kvar for name, kvar in zip(day.names, replay.done.drawn_kvar.T, strict=True)},
        **dict(zip(day.channels, replay.v_pu.T, strict=True)),
    }


def _sentence(name: str, row: dict[str, Any]) -> str:
    energy = f"{row['curtailed_kwh']:,.1f} kWh curtailed ({row['curtailed_percent']:.1f} %)"
    if name == "uncurtailed":
        energy = f"{row['delivered_kwh']:,.1f} kWh delivered"
    over = "" if row["keeps_limits"] else f", over the limit at {row['highest_at']}"
    trips = f"; {row['trips']:,} trips" if name == "tripping" else ""
    return f"{name:<12} {energy}; at most {row['highest_v_pu']:.4f} pu{over}{trips}"
