"""A scenario in the engine's terms."""

from dynsim.case.scenario import Scenario
from dynsim.engine import Settings, SystemDescription


def description_of(scenario: Scenario) -> SystemDescription:
    run, actions = scenario.run, scenario.edits + scenario.actions
    orders = [order for supervisor in scenario.supervisors for order in supervisor.orders.values()]
    return SystemDescription(
        scenario.node_bus,
        scenario.elements,
        scenario.batches,
        Settings(
            step_s=run.step,
            slow_step_s=run.slow_step,
            tolerance_pu=run.network_tolerance_pu,
            slow_tolerance_pu=run.tolerance_pu or 1e-6,
            every_s=scenario.every_s,
            dense_every_s=scenario.dense_every_s,
            frequency_hz=scenario.network.frequency_hz,
            wave_step_s=run.emt_step * run.uses_waves,
        ),
        changing=[element for action in actions for element in action.elements]
        + [element for action in actions for element, *_ in action.poles]
        + scenario.spare_elements,
        faults=[element for element in scenario.elements if element.kind == "fault"],
        later=[b for action in actions for b in action.batches]
        + [b for order in orders for b in order.batches]
        + scenario.spare_batches,
        recorded=[*scenario.recorded, *scenario.watched],
        stops=scenario.stops,
        threads=run.threads,
        start_s=run.start,
        backfeed=run.unintentional_islands,
        adjustable=scenario.adjustable,
    )
