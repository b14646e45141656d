"""The study that fills every car as early as voltage, loading and ramp limits allow."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from dynsim.base.checking import checked
from dynsim.modelling import key
from dynsim.studies.charging.linear import Programme
from dynsim.studies.charging.planning import Planning, player_for, within_limits
from dynsim.studies.charging.report import Report
from dynsim.studies.findings import Findings, Setting


class LpSchedule(Planning):
    ramp_kw: float | None = key("Greatest change of a car's power from a period to the next", None, gt=0)
    taper_soc: float | None = key("Above this charge a car draws at most taper_kw", None, gt=0, lt=1)
    taper_kw: float | None = key("Greatest power above taper_soc", None, gt=0)

    @model_validator(mode="after")
    def _has_a_whole_taper(self) -> Self:
        if (self.taper_soc is None) != (self.taper_kw is None):
            raise ValueError("give both taper_soc and taper_kw, or neither")
        return self


def carry_out(written: dict[str, Any], setting: Setting) -> Findings:
    keys = checked(LpSchedule, written, setting.origin)
    player = player_for(keys, setting)
    ramp_kw, taper_soc, taper_kw = (x or np.inf for x in (keys.ramp_kw, keys.taper_soc, keys.taper_kw))
    programme = Programme(player, ramp_kw, taper_soc, taper_kw, setting.origin)
    outcome = within_limits(keys, player, programme.plan, programme.amend, setting)
    report = Report(keys, player, outcome, player.play(0 * outcome.plan_kw), player.uncontrolled())
    return Findings(report.summary(), report.tables(), report.account(), lambda: report.figure(setting.title))
