"""RegControls, and how their transformers' admittances follow the tap."""

import numpy as np

from dynsim.base.arrays import Phasors
from dynsim.network.circuit import EARTH, Element, Regulator
from dynsim.network.opendss.components.buses import Nodes
from dynsim.network.opendss.language.engine import Engine

_TRIAL_RATIO = 2.0


def read_regulators(engine: Engine, nodes: Nodes, elements: dict[str, Element]) -> list[Regulator]:
    """The regulators. Their elements' admittances are brought to a ratio of 1."""
    regulators: dict[str, Regulator] = {}
    for name in engine.each("regcontrol"):
        transformer = f"transformer.{engine.text('transformer')}"
        if transformer in regulators:
            engine.warn("Only the first control of a transformer acts; left out", engine.title(name))
        elif transformer not in elements:
            engine.warn("Regulators of autotransformers or disabled ones hold their taps", engine.title(name))
        else:
            regulators[transformer] = _regulator(engine, nodes, name, transformer, elements[transformer])
    if not regulators:
        return []
    tried = _admittances(engine, regulators, _TRIAL_RATIO)
    neutral = _admittances(engine, regulators, 1.0)
    return [
        regulator
        for name, regulator in regulators.items()
        if _fitted(engine, regulator, neutral[name], tried[name])
    ]


def _admittances(engine: Engine, regulators: dict[str, Regulator], ratio: float) -> dict[str, Phasors]:
    for name, regulator in regulators.items():
        winding = regulator.tapped[0] // len(regulator.tapped) + 1
        engine.edit(name, f"wdg={winding} tap={ratio}")
    engine.rebuild()
    admittances = {}
    for name in regulators:
        engine.select(name)
        admittances[name] = engine.admittance()
    return admittances


def _fitted(engine: Engine, regulator: Regulator, neutral: Phasors, tried: Phasors) -> bool:
    """Find the shunts that do not follow the tap, from the admittance at two ratios."""
    element, tapped = regulator.element, regulator.tapped
    settled, element.admittance = element.admittance, neutral
    scale = _TRIAL_RATIO**-2
    regulator.unscaled[tapped, tapped] = (tried - scale * neutral)[tapped, tapped] / (1 - scale)
    if np.abs(regulator.admittance_at(regulator.tap) - settled).max() <= 1e-10 * np.abs(settled).max():
        return True
    element.admittance = settled
    engine.warn("Regulators of partly open transformers hold their taps", regulator.name)
    return False


def _regulator(engine: Engine, nodes: Nodes, name: str, transformer: str, element: Element) -> Regulator:
    number = engine.number
    watched, winding = int(number("winding")), int(number("tapwinding"))
    width = len(element.nodes) // element.terminals
    phase = engine.text("ptphase")
    first = 0 if phase in ("max", "min") else min(int(phase), element.phases) - 1
    regulator = Regulator(
        name=f"regulator.{engine.title(name).partition('.')[2]}",
        element=element,
        tapped=np.arange((winding - 1) * width, winding * width),
        unscaled=np.zeros_like(element.admittance),
        measured=[],
        v_set_volts=number("vreg"),
        band_volts=number("band"),
        pt_ratio=number("ptratio"),
        ct_primary_a=number("ctprim"),
        compensator_volts=complex(number("r"), number("x")),
        pick="highest" if phase == "max" else "lowest" if phase == "min" else "first",
        v_limit_volts=number("vlimit"),
        most_taps_at_once=int(number("maxtapchange")),
        delay_s=number("delay"),
        tap_delay_s=number("tapdelay"),
        reverse_v_set_volts=number("revvreg"),
        reverse_band_volts=number("revband"),
        reverse_compensator_volts=complex(number("revr"), number("revx")),
        reverse_kw=number("revthreshold"),
        reverse_delay_s=number("revdelay"),
    )
    remote = nodes.of_element().tolist() if engine.text("bus") else None
    if remote:
        regulator.v_limit_volts *= regulator.pt_ratio / number("remoteptratio")
        regulator.pt_ratio = number("remoteptratio")
    elif engine.flag("cogen"):
        regulator.reverse = "neutral" if engine.flag("revneutral") else "cogeneration"
    elif engine.flag("reversible"):
        regulator.reverse = "neutral" if engine.flag("revneutral") else "regulate"

    engine.select(transformer)
    pairs = _winding_ends(engine, watched)
    regulator.measured = pairs[first:] + pairs[:first]
    if remote:
        ends = remote[: element.phases] + [EARTH] * width  # a wye's neutral is not at the remote bus
        regulator.remote = [(ends[start % width], ends[end % width]) for start, end in regulator.measured]
    _read_tap(engine, regulator, transformer, winding)
    return regulator


def _read_tap(engine: Engine, regulator: Regulator, transformer: str, winding: int) -> None:
    taps = engine.circuit.Transformers
    taps.Name = transformer.partition(".")[2]
    taps.Wdg = winding
    movable = taps.NumTaps > 0 and taps.MaxTap > taps.MinTap
    if movable:
        regulator.tap_step_pu = round((taps.MaxTap - taps.MinTap) / taps.NumTaps, 14)
    regulator.tap, regulator.tap_min, regulator.tap_max = (
        round((ratio - 1) / regulator.tap_step_pu, 10) for ratio in (taps.Tap, taps.MinTap, taps.MaxTap)
    )
    if not movable or regulator.most_taps_at_once == 0:
        regulator.tap_min = regulator.tap_max = regulator.tap


def _winding_ends(engine: Engine, winding: int) -> list[tuple[int, int]]:
    """The conductors at the ends of each phase of a winding of the active transformer."""
    phases, width = engine.element.NumPhases, engine.element.NumConductors
    first = (winding - 1) * width
    delta = ["delta" in connection for connection in engine.text("conns").split(",")]
    if phases == 1 or not delta[winding - 1]:
        return [(first + k, first + width - 1) for k in range(phases)]
    turn = 1
    if delta[0] != delta[1]:  # the delta is wound whichever way gives the phase shift asked for
        kv = engine.numbers("kvs")
        high_side_delta = delta[0 if kv[0] >= kv[1] else 1]
        turn = 1 if high_side_delta == (engine.text("leadlag") in ("lead", "euro")) else -1
    return [(first + k, first + (k + turn) % max(phases, 3)) for k in range(phases)]
