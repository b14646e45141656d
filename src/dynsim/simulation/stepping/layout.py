"""What a scenario's system is laid out for, and the error of asking it for more."""

from collections.abc import Sequence

from dynsim.base.errors import InputError
from dynsim.case.scenario import Scenario
from dynsim.engine import Settings, SystemDescription
from dynsim.modelling.batch import Batch
from dynsim.network.circuit import Element


class LayoutError(InputError):
    """Nothing has been changed. A stepped run builds a system that has these too, and tries again."""

    def __init__(
        self,
        message: str,
        *,
        channels: Sequence[str] = (),
        batches: Sequence[Batch] = (),
        elements: Sequence[Element] = (),
        of_event: bool = False,
    ) -> None:
        super().__init__(message)
        self.channels, self.batches, self.elements = channels, batches, elements
        self.of_event = of_event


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
        kept_nodes=scenario.kept_nodes,
        threads=run.threads,
        start_s=run.start,
        share_steps=run.shared_solves if run.is_slow else "never",
        backfeed=run.unintentional_islands,
        adjustable=scenario.adjustable,
    )
