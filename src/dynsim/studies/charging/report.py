"""The tables, figures and words that both kinds of schedule give."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsim.base.arrays import Reals
from dynsim.base.times import HOUR_S
from dynsim.studies.charging.planning import Outcome, Planning, split
from dynsim.studies.charging.replay import Player, Replay

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each is thinner than the one beneath it, so that equal values stay in sight.
_PENS: dict[str, Any] = {
    "idle": {"color": "0.7", "linewidth": 3.5},
    "uncontrolled": {"color": "C3", "linewidth": 1.8},
    "planned": {"color": "C0", "linewidth": 1.2},
}


@dataclass(frozen=True)
class Report:
    keys: Planning
    player: Player
    outcome: Outcome
    idle: Replay
    uncontrolled: Replay

    @property
    def replays(self) -> dict[str, Replay]:
        return {"idle": self.idle, "uncontrolled": self.uncontrolled, "planned": self.outcome.replay}

    def summary(self) -> dict[str, Any]:
        counts = {"cars": len(self.player.sessions.names), "rounds": self.outcome.rounds}
        return counts | {name: self._figures(replay) for name, replay in self.replays.items()}

    def tables(self) -> dict[str, dict[str, Any]]:
        sessions, plan_kw = self.player.sessions, self.outcome.plan_kw
        cars = {
            "name": [sessions.names[car] for car in sessions.car],
            "arrival": list(map(sessions.clock, sessions.arrival_s)),
            "departure": list(map(sessions.clock, sessions.departure_s)),
            "soc_arrival": sessions.soc,
            "soc_wanted": sessions.soc_wanted,
            "soc_departure": self.outcome.replay.soc_leaving,
            "planned_kwh": (plan_kw * sessions.parked_h).sum(axis=1),
        }
        series = {
            f"{name}_{signal}": values
            for name, replay in self.replays.items()
            for signal, values in self._series(replay).items()
        }
        return {
            "plan": self.plan_table(plan_kw),
            "cars": cars,
            "replay": {"time_s": self.idle.time_s} | series,
        }

    def plan_table(self, plan_kw: Reals) -> dict[str, Any]:
        """As `p_profile` reads it: clock times, and power over the rating."""
        sessions = self.player.sessions
        plans_pu = sessions.by_car(plan_kw) / self.player.rating_kw[:, None]
        return {"time": list(map(sessions.time_of_plan, sessions.edges_s[:-1]))} | dict(
            zip(sessions.names, plans_pu, strict=True)
        )

    def account(self) -> list[str]:
        summary = self.summary()
        lines = [f"The plan for {summary['cars']:,} cars keeps its limits in replay {summary['rounds']}."]
        for name in self.replays:
            found = summary[name]
            loading = found["highest_loading_percent"]
            lines.append(
                f"{name.capitalize() + ':':<14}peak {found['peak_kw']:,.1f} kW, "
                f"voltage {found['lowest_v_pu']:.4f} to {found['highest_v_pu']:.4f} pu"
                + ("" if loading is None else f", loading up to {loading:.1f} %")
            )
        return lines

    def figure(self, title: str, ratios: Reals | None = None, bound: float | None = None) -> "Figure":
        """With `ratios`, the search's progress takes the voltage's place."""
        from dynsim.base.notebook.figure import Figure
        from dynsim.results.figures.axes import tick_as_clock
        from dynsim.results.figures.legends import legend_below

        sessions, figure = self.player.sessions, Figure(figsize=(11, 6.5), layout="constrained")
        (load, loading), (voltage, charge) = figure.subplots(2, 2)
        figure.suptitle(title)
        hours = (sessions.calendar.start_s + self.idle.time_s) / HOUR_S
        for name, replay in self.replays.items():
            series = self._series(replay)
            for axes, signal in (
                (load, "load_kw"),
                (loading, "highest_loading_percent"),
                (voltage, "lowest_v_pu"),
            ):
                axes.plot(hours, series[signal], label=name, drawstyle="steps-post", **_PENS[name])
        loading.axhline(self.keys.loading_percent, color="k", linestyle=":", label="limit")
        voltage.axhline(self.keys.v_min_pu, color="k", linestyle=":")
        charge.plot(
            hours, self.outcome.replay.soc[:: len(sessions.car) // 100 + 1].T, color="C0", linewidth=0.5
        )
        labels = (
            "Load (kW)",
            "Greatest loading (%)",
            "Lowest voltage (pu)",
            "State of charge, planned (pu)",
        )
        for axes, label in zip((load, loading, voltage, charge), labels, strict=True):
            axes.set(ylabel=label, xlabel="Time of day", xlim=hours[[0, -1]])
            tick_as_clock(axes, (hours[-1] - hours[0]) * HOUR_S, 8)
        legend_below(figure, loading.lines)
        if ratios is not None:
            voltage.clear()
            voltage.plot(ratios, label="genetic algorithm")
            if bound is not None:
                voltage.axhline(bound, color="k", linestyle=":", label="mixed-integer bound")
            voltage.set(xlabel="Generation", ylabel="Peak-to-average ratio")
            voltage.legend()
        return figure

    def _series(self, replay: Replay) -> dict[str, Reals]:
        v_pu, loading = split(self.player, replay)
        return {
            "load_kw": replay.load_kw,
            "highest_loading_percent": np.fmax.reduce(loading),
            "lowest_v_pu": np.fmin.reduce(v_pu),
            "highest_v_pu": np.fmax.reduce(v_pu),
        }

    def _figures(self, replay: Replay) -> dict[str, float | None]:
        series, load_kw = self._series(replay), self.player.mean_load_kw(replay)
        mean_kw = np.average(load_kw, weights=self.player.sessions.period_h)
        found = {
            "peak_kw": load_kw.max(),
            "peak_to_average": load_kw.max() / mean_kw if mean_kw > 0 else np.nan,
            "highest_loading_percent": np.fmax.reduce(series["highest_loading_percent"]),
            "lowest_v_pu": np.fmin.reduce(series["lowest_v_pu"]),
            "highest_v_pu": np.fmax.reduce(series["highest_v_pu"]),
        }
        return {name: None if np.isnan(value) else float(value) for name, value in found.items()}
