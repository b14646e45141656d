"""A checked case as JSON, with presets, tables and profiles written out, to be kept with its result."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from dynsim.base.profile import Profile
from dynsim.case.case import FORMAT_VERSION
from dynsim.case.scenario import Scenario
from dynsim.network.circuit import Network


def resolved_json(scenario: Scenario) -> str:
    case, network = scenario.case, scenario.case.network
    profiles: dict[Profile, int] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, Profile):
            return {"profile": profiles.setdefault(value, len(profiles))}
        if isinstance(value, Network):
            return value.origin
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return dict(value) if isinstance(value, Mapping) else getattr(value, "__name__", str(value))

    tables = {
        "format_version": FORMAT_VERSION,
        "title": case.title,
        "network": network,
        "run": scenario.run.model_dump(),
        "record": {"every": scenario.every_s, "channels": case.record.get("channels")},
        "devices": [
            {"type": some.type, "name": some.names, "bus": some.buses, **some.values, "phases": some.phases}
            for some in scenario.devices
        ],
        "sessions": [log.note for log in scenario.session_logs],
        "transfer": case.transfers,
        "shedding": case.sheddings,
        "controller": case.controllers,
        "edit": case.edits,
        "event": case.events,
        "stop": case.stops,
        "compliance": case.compliance,
        "services": case.services,
    }
    text = json.dumps(tables, default=plain)
    return f'{text[:-1]}, "profiles": {json.dumps([vars(profile) for profile in profiles], default=plain)}}}'
