"""The commands that take a network or a case, and solve no more than its operating point."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dynsim.cli.options import Settings, changed

if TYPE_CHECKING:
    from dynsim.simulation.powerflow import PowerFlow


def powerflow(
    subject: Annotated[str, typer.Argument(metavar="NETWORK_OR_CASE", help="A file, or a library name.")],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="A CSV file for the nodes' voltages.")
    ] = None,
    branches: Annotated[Path | None, typer.Option(help="A CSV file for flows, loading and losses.")] = None,
    plot: Annotated[bool, typer.Option("--plot", help="Draw the voltage profile, beside OUT.")] = False,
    frozen: Annotated[
        bool, typer.Option("--frozen", help="Hold taps and capacitors as the file has them.")
    ] = False,
    settings: Settings = None,
) -> None:
    """Solve the steady state."""
    from dynsim.simulation.powerflow import as_case, powerflow

    flow = powerflow(changed(as_case(subject), settings), controls=False if frozen else None)
    print("\n".join(_account(flow)))
    for path, table in ((out, "nodes"), (branches, "branches")):
        if path:
            flow.export(path, table)
            print(f"Wrote {path}")
    if plot:
        figure = out.with_suffix(".png") if out else Path(f"{Path(subject).stem}.png")
        flow.plot(figure)
        print(f"Wrote {figure}")


def _account(flow: "PowerFlow") -> Iterator[str]:
    import numpy as np

    nodes, v_pu = flow.nodes["node"], flow.nodes["v_neutral_pu"]
    dead = flow.nodes["v_pu"] == 0
    yield f"Nodes: {len(nodes):,}" + (f", of which {dead.sum():,} dead" if dead.any() else "")
    phases = np.flatnonzero(~dead & (flow._network.node_number <= 3))
    if len(phases):
        low, high = (
            f"{v_pu[k]:.4f} pu at {nodes[k]}" for k in phases[[v_pu[phases].argmin(), v_pu[phases].argmax()]]
        )
        yield f"Voltage to neutral: from {low} to {high}"
    yield f"Supplied: {flow.supplied_kva.real:,.2f} kW, {flow.supplied_kva.imag:,.2f} kvar"
    yield f"Losses: {flow.losses_kva.real:,.2f} kW, {flow.losses_kva.imag:,.2f} kvar"
    if len(unbalance := flow.buses["unbalance_percent"]):
        yield f"Greatest unbalance: {unbalance.max():.2f} % at {flow.buses['bus'][unbalance.argmax()]}"
    if (loading := np.nan_to_num(flow.branches["loading_percent"])).any():
        worst = flow.branches["element"][loading.argmax()]
        yield f"Greatest loading: {loading.max():.0f} % in {worst}; {(loading > 100).sum():,} overloaded"
    if unrated := sum(element.kind == "line" and not element.rating_a for element in flow._network.elements):
        yield f"Lines with no stated rating, whose loading is unknown: {unrated:,}"
    for label, positions in (("Taps", flow.taps), ("Capacitor steps", flow.capacitor_steps)):
        if positions:
            yield f"{label}: " + ", ".join(
                f"{name.partition('.')[2]} {at + 0:g}" for name, at in positions.items()
            )
