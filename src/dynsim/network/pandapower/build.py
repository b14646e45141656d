"""From a net's tables to a network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dynsim.base.errors import InputError
from dynsim.network.circuit import Network
from dynsim.network.pandapower.branches import Ends, add_impedance, add_line, add_shunt
from dynsim.network.pandapower.customers import TABLES, customers
from dynsim.network.pandapower.draft import Draft
from dynsim.network.pandapower.setpoints import Regulating, add_grid, meet_setpoints
from dynsim.network.pandapower.tables import Net, read_net
from dynsim.network.pandapower.transformers import add_transformer

_BY_INJECTIONS = "Put its powers from a power flow into net.sgen, and set in_service = False."
_REFUSED = {
    "xward": "Replace it with pandapower's replace_xward_by_internal_elements.",
    "tcsc": "Put its reactance from a power flow into net.impedance, and set in_service = False.",
    **dict.fromkeys(("dcline", "svc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"), _BY_INJECTIONS),
}
_BRANCHES = {
    "line": add_line,
    "trafo": add_transformer,
    "trafo3w": add_transformer,
    "impedance": add_impedance,
}


def read_pandapower(source: Path | Mapping[str, Any]) -> Network:
    if isinstance(source, Path):
        net = read_net(source)
    else:
        net = Net(source, f"the pandapower net {source.get('name') or ''}".strip())
    draft = Draft(net)
    _say_what_is_left_out(draft)
    ends = Ends(draft)
    for table, add in _BRANCHES.items():
        for row in net.rows(table):
            add(draft, row, ends)
    for row in draft.in_use("shunt") + draft.in_use("ward"):
        add_shunt(draft, row)
    slacks = [row for row in draft.in_use("gen") if row.cells.get("slack")]
    if not (grids := [add_grid(draft, row) for row in draft.in_use("ext_grid") + slacks]):
        raise InputError(f"{net.origin}: no ext_grid is in service, so nothing feeds the net. Add one.")

    network, unearthed, regulating = draft.network(), draft.unearthed(), []
    network.sources = [grid.source for grid in grids]
    for row in (row for table in TABLES for row in draft.in_use(table) if not row.cells.get("slack")):
        network.customers += customers(draft, row, unearthed)
        if row.table == "gen":
            regulating.append(Regulating(network.customers[-1], draft.bus(row), row.positive("vm_pu")))
            draft.warn(
                row, "it keeps the reactive power that gives its vm_pu in the net, and does not regulate."
            )
    meet_setpoints(network, grids, regulating)
    network.warnings = draft.warnings()
    return network


def _say_what_is_left_out(draft: Draft) -> None:
    for table, mend in _REFUSED.items():
        for row in draft.net.rows(table):
            if row.in_service:
                raise row.error(f"this kind of element is not imported. {mend}")
    for row in draft.net.rows("controller"):
        if row.in_service:
            draft.warn(
                row, "pandapower's controllers do not run here. Taps and powers stay as the net has them."
            )
