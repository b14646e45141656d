"""A model's kernels: each sweeps the blocks of a group with the model's equations inlined."""

from collections import namedtuple
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from numba import types

from dynsim.base.times import NEVER
from dynsim.engine.codegen.cache import Compiled, compiled
from dynsim.engine.codegen.instructions import prefetch
from dynsim.engine.groups import lanes
from dynsim.engine.groups.lanes import Layout, as_tuple, choose
from dynsim.engine.storage.workspace import LANES, MOST_MOVES, VECTOR, Group, Step
from dynsim.modelling.blocks import blocks_of
from dynsim.modelling.equations import PHASE_CURRENTS, TERMINAL_SIGNALS, Equations, never
from dynsim.modelling.maths import divide, magnitude, phasor
from dynsim.modelling.sequences import SEQUENCE_NAMES, greatest, line_currents

ROOT_2 = 2**0.5
TERMINAL_PARAMETERS = ("admittance_pu", "instance_kva", "base_amperes", "line_ratio", "in_delta")
BRANCH_CURRENT = ("real amperes", "imaginary amperes")  # from which those of a delta's lines follow
WAVE_ROWS = ("first wave", "second wave", "third wave")  # the lines' instantaneous currents
THEVENIN = tuple(
    f"{name} {part}" for name in ("emf", "admittance", "zero admittance") for part in ("re", "im")
)
OWN_DUE = "own due"
CACHED_NUMBERS = 1 << 17  # fewer stay in a core's own cache from step to step


class Due(NamedTuple):
    time_s: float


def state_rows(equations: Equations) -> dict[str, int]:
    """Each state's row. Continuous states come first, and again twice after the discrete ones."""
    return {name: row for row, name in enumerate(equations.continuous + equations.discrete)}


def rows_of_states(equations: Equations) -> int:
    return len(equations.states) + 2 * len(equations.continuous) + 1 if equations.states else 0


def terminal_signals(equations: Equations) -> tuple[str, ...]:
    """With one port the phases carry equal currents, which need no rows of their own."""
    phases = tuple(f"terminal {name}" for name in PHASE_CURRENTS) if len(equations.ports) > 1 else ()
    return TERMINAL_SIGNALS + BRANCH_CURRENT + phases


def signal_rows(equations: Equations, terminal: bool) -> dict[str, int]:
    names = (
        (*terminal_signals(equations), *WAVE_ROWS, *THEVENIN, OWN_DUE) if terminal else ()
    ) + equations.signal_names
    return {name: row for row, name in enumerate(names)}


@cache
def kernel(
    equations: Equations, layout: Layout, name: str, model: str, edition: str, keys: tuple[str, ...] = ()
) -> Compiled:
    """`edition` changes when the user's own functions or constants do."""
    arguments = (Group.pointer, Step.pointer, types.int64, types.int64)
    shape = (
        layout,
        equations.states,
        equations.slow,
        equations.discrete,
        equations.signal_names,
        equations.ports,
        {name: block._fields for name, block in blocks_of(equations.state).items()},
        tuple(signal_rows(equations, True)),
    )
    function = _kernels(equations, layout)[name]
    return compiled(
        function,
        arguments,
        f"the {model} model",
        inline=True,
        depends_on=shape,
        tuples=(equations.state, equations.signals, Due),
        keys=keys,
    )


def lanes_in(group: Group, block: int) -> int:
    return min(LANES, group.lanes - LANES * block) & -VECTOR  # LLVM sees that no lane is left over


def exceeds_cache(group: Group) -> bool:
    return len(group.states) > CACHED_NUMBERS


def strips_in(group: Group, block: int) -> tuple[int, int]:
    """How many and how wide. A large group is worked a vector at a time, to `fetch` between."""
    count = lanes_in(group, block)
    return (count // VECTOR, VECTOR) if exceeds_cache(group) else (1, count)


def fetch(group: Group, block: int, strip: int, last: int) -> None:
    """Ask for a strip's share of the coming block, whose rows are visited in no foreseeable order."""
    size = group.state_rows * VECTOR
    if block < last and exceeds_cache(group):
        for _ in range(2):  # once is slower, as if some requests were dropped
            for line in range(size // 8):
                prefetch(group.states, block * group.state_rows * LANES + strip * size + 8 * line)


def next_unsteady(group: Group, block: int, last: int) -> int:
    while block < last and not group.unsteady[block]:
        block += 1
    return block


def no_current(t: float, x: Any, p: Any, v: Any) -> complex:
    return 0j


@cache
def _kernels(equations: Equations, layout: Layout) -> dict[str, Callable[..., int]]:
    rates, limit, due = equations.rates, equations.limit, equations.due
    steady_state, switched = equations.steady, equations.switch
    current, coasts = equations.current or no_current, equations.coasts
    names, ports = equations.states, len(equations.ports)
    terminal = "instance_kva" in dict(layout)

    row, rows, continuous = state_rows(equations), rows_of_states(equations), len(equations.continuous)
    kinds = [
        "discrete" if n in equations.discrete else "slow" if n in equations.slow else "fast" for n in names
    ]

    def bank(first: int) -> list[int | None]:
        return [None if name in equations.discrete else first + row[name] for name in names]

    now, start, slope = [row[name] for name in names], bank(len(names)), bank(len(names) + continuous)
    read_state = lanes.reader(equations.state, "states", now)
    read_start = lanes.reader(equations.state, "states", [s or n for s, n in zip(start, now, strict=True)])
    read_rates = lanes.reader(equations.state, "states", slope)
    write_state, write_continuous = lanes.writer("states", now), lanes.writer("states", bank(0))
    write_start, write_rates = lanes.writer("states", start), lanes.writer("states", slope)
    write_due = lanes.writer("states", [rows - 1])
    signals = len(signal_rows(equations, terminal))
    write_signals = lanes.writer("signals", range(signals - len(equations.signal_names), signals))
    write_terminal = lanes.writer("signals", range(len(terminal_signals(equations))))
    after_waves = len(terminal_signals(equations)) + len(WAVE_ROWS)
    write_waves = lanes.writer("signals", range(after_waves - len(WAVE_ROWS), after_waves))
    write_thevenin = lanes.writer("signals", range(after_waves, after_waves + len(THEVENIN)))
    own_due, has_own_due = equations.own_due or never, equations.own_due is not None
    write_own_due = lanes.writer("signals", [after_waves + len(THEVENIN) if has_own_due else None])
    read_own_due = lanes.reader(Due, "signals", [after_waves + len(THEVENIN)])
    read_measured = lanes.port_reader(ports, "amps")
    read_parameters = lanes.parameter_reader(namedtuple("Parameters", dict(layout)), layout)
    read_ports, write_currents = lanes.port_reader(ports), lanes.port_writer(ports)
    locate = lanes.locator(rows, signals, ports, layout)
    stepped = lanes.stepper(equations.state, kinds)
    near = lanes.comparer([k for k, kind in enumerate(kinds) if kind != "discrete"])
    same_mode = lanes.comparer([k for k, kind in enumerate(kinds) if kind == "discrete"])

    voltage = (lambda volts: volts[0]) if ports == 1 else (lambda volts: volts)
    nominal = (1 + 0j,) + (0j,) * (ports - 1)
    positive, negative, zero = (tuple(1.0 * (port == s) for port in equations.ports) for s in SEQUENCE_NAMES)
    no_currents, sequences = (0j,) * ports, sum(port in SEQUENCE_NAMES for port in equations.ports)
    with_phases = (lambda common, phases: common + phases) if ports > 1 else (lambda common, phases: common)
    in_service = (lambda x: x.status > 0) if "status" in equations.discrete else (lambda x: True)

    def is_on(x: Any, p: Any) -> bool:
        return p.connected & p.energised & in_service(x)

    def draw(block: Any, lane: int, t: float, x: Any, p: Any, v: Any) -> None:
        write_currents(block, lane, as_tuple(current(t, x, p, v)), is_on(x, p))

    def predict_lane(block: Any, lane: int, step: Step) -> tuple[bool, bool]:
        """Says whether it should have switched first, and whether it needs the corrector."""
        x, p = read_state(block, lane), read_parameters(block, lane)
        v = voltage(read_ports(block, lane))
        switching = not same_mode(x, switched(step.t, x, p, v), 0.0)
        f, f_before = rates(step.t, x, p, v)[0], read_rates(block, lane)
        unsteady = (coasts | is_on(x, p)) & (not near(f_before, f, step.steady_rates))
        ahead = stepped(x, f_before, step.before, step.slow_before)
        ahead = limit(stepped(ahead, f, step.now, step.slow_now), x, p, v)
        ahead = choose(coasts | is_on(x, p), ahead, x)
        write_start(block, lane, x)
        write_rates(block, lane, f)
        write_continuous(block, lane, ahead)
        draw(block, lane, step.t_next, ahead, p, v)
        return switching, unsteady

    def predict(group: Group, step: Step, first: int, last: int) -> int:
        """Start a step. Counts the instances that should have switched first."""
        switching = 0
        for number in range(first, last):
            block, (strips, width), unsteady = locate(group, number), strips_in(group, number), 0
            for strip in range(strips):
                fetch(group, number + 1, strip, last)
                for lane in range(width):
                    switches, changes = predict_lane(block, strip * VECTOR + lane, step)
                    switching, unsteady = switching + switches, unsteady + changes
            group.unsteady[number] = unsteady
        return switching

    def correct_lane(block: Any, lane: int, step: Step) -> bool:
        """By the trapezoidal rule. Says whether it has settled."""
        x, p = read_state(block, lane), read_parameters(block, lane)
        v = voltage(read_ports(block, lane))
        before = read_start(block, lane)
        better = stepped(before, read_rates(block, lane), step.before, step.slow_before)
        better = stepped(better, rates(step.t, x, p, v)[0], step.now, step.slow_now)
        better = choose(coasts | is_on(x, p), limit(better, before, p, v), x)
        settled = near(x, better, step.tolerance)
        write_continuous(block, lane, better)
        draw(block, lane, step.t, better, p, v)
        return settled

    def correct(group: Group, step: Step, first: int, last: int) -> int:
        """Repeated block by block. Counts the instances that would not converge."""
        failed, number = 0, next_unsteady(group, first, last)
        while number < last:
            block, (strips, width), unsettled = locate(group, number), strips_in(group, number), 0
            coming = next_unsteady(group, number + 1, last)
            for _ in range(step.passes):
                unsettled = 0
                for strip in range(strips):
                    fetch(group, coming, strip, last)
                    for lane in range(width):
                        unsettled += not correct_lane(block, strip * VECTOR + lane, step)
                if not unsettled:
                    break
            failed, number = failed + unsettled, coming
        return failed

    def respond(group: Group, step: Step, first: int, last: int) -> int:
        for number in range(first, last):
            block = locate(group, number)
            for lane in range(lanes_in(group, number)):
                x, p = read_state(block, lane), read_parameters(block, lane)
                draw(block, lane, step.t, x, p, voltage(read_ports(block, lane)))
        return 0

    def steady(group: Group, step: Step, first: int, last: int) -> int:
        for number in range(first, last):
            block = locate(group, number)
            for lane in range(lanes_in(group, number)):
                p = read_parameters(block, lane)
                v = voltage(choose(p.energised, read_ports(block, lane), nominal))
                x = steady_state(step.t, read_state(block, lane), p, v)
                write_continuous(block, lane, x)
                draw(block, lane, step.t, x, p, v)
        return 0

    def switch(group: Group, step: Step, first: int, last: int) -> int:
        """Counts the instances that switched, and notes when the next is due."""
        changed = 0
        for number in range(first, last):
            block = locate(group, number)
            for lane in range(lanes_in(group, number)):
                x, p = read_state(block, lane), read_parameters(block, lane)
                v = voltage(read_ports(block, lane))
                after = switched(step.t, x, p, v)
                same = same_mode(x, after, 0.0)
                changed += not same
                x = choose(same, x, after)
                write_state(block, lane, x)
                due_s = due(step.t, x, p, v)
                write_due(block, lane, (due_s if due_s > step.t else NEVER,))
                due_s = own_due(step.t, x, p, v)
                write_own_due(block, lane, (due_s if due_s > step.t else NEVER,))
        return changed

    def alone_lane(group: Group, block: Any, lane: int, instance: int, step: Step) -> None:
        """Through its own moments at its present voltage, and on to the step's end."""
        t, due_s, p = step.t, read_own_due(block, lane).time_s, read_parameters(block, lane)
        v = voltage(read_ports(block, lane))
        x, f = read_start(block, lane), read_rates(block, lane)
        for _ in range(MOST_MOVES):
            if step.again:  # it stands at its last moment, and only the rates from there on are new
                t, now = due_s, steady_state(due_s, read_state(block, lane), p, v)
            elif t < due_s < step.t_next:
                x, t = stepped(x, f, 0.0, (due_s - t) * is_on(x, p)), due_s
                after = switched(t, x, p, v)
                if after.status != x.status:
                    log = group.moves_log[3 * group.moves :]
                    log[0], log[1], log[2], group.moves = t, instance, after.status, group.moves + 1
                x = choose(same_mode(x, after, 0.0), x, after)
                now = x = steady_state(
                    t, x, p, voltage(choose(p.energised, read_ports(block, lane), nominal))
                )
                due_s = own_due(t, x, p, v)
            else:
                break
            f = rates(t, now, p, v)[0]
            if step.again:
                break
        write_start(block, lane, x)
        write_own_due(block, lane, (t,))
        write_state(block, lane, stepped(x, f, 0.0, (step.t_next - t) * is_on(x, p)))

    def step_alone(group: Group, step: Step, first: int, last: int) -> int:
        for number in range(first, last):
            block = locate(group, number)
            for lane in range(min(LANES, group.instances - LANES * number)):
                if read_own_due(block, lane).time_s < step.t_next:
                    alone_lane(group, block, lane, LANES * number + lane, step)
        return 0

    def in_lines(block: Any, lane: int, step: Step, x: Any, p: Any) -> tuple[complex, Any]:
        """The terminal's power, and its lines' currents."""
        volts, measured = read_ports(block, lane), read_measured(block, lane)
        currents = as_tuple(current(step.t, x, p, voltage(volts))) + no_currents
        power = i_1 = i_2 = i_0 = 0j
        for port in range(sequences):
            i = choose(is_on(x, p), currents[port] + p.admittance_pu * volts[port], 0j)
            i = choose(step.measured != 0, measured[port], i)
            power += volts[port] * i.conjugate()
            i_1, i_2, i_0 = i_1 + positive[port] * i, i_2 + negative[port] * i, i_0 + zero[port] * i
        return power, line_currents((i_1, i_2, i_0), p.line_ratio)

    def at_terminal(block: Any, lane: int, step: Step, x: Any, p: Any) -> None:
        power, (a, b, c) = in_lines(block, lane, step, x, p)
        volts, amperes = read_ports(block, lane), p.base_amperes
        common = (
            magnitude(volts[0]),
            power.real * p.instance_kva,
            power.imag * p.instance_kva,
            (greatest((a, b, c)) if ports > 1 else magnitude(a)) * amperes,
            a.real * amperes,
            a.imag * amperes,
        )
        phases = magnitude(a) * amperes, magnitude(b) * amperes, magnitude(c) * amperes
        write_terminal(block, lane, with_phases(common, phases))

    meter = at_terminal if terminal else lambda block, lane, step, x, p: None

    def observe(group: Group, step: Step, first: int, last: int) -> int:
        for number in range(first, last):
            block = locate(group, number)
            for lane in range(lanes_in(group, number)):
                meter(block, lane, step, read_state(block, lane), read_parameters(block, lane))
            for lane in range(lanes_in(group, number) if group.own_signals else 0):
                x, p = read_state(block, lane), read_parameters(block, lane)
                write_signals(block, lane, rates(step.t, x, p, voltage(read_ports(block, lane)))[1])
        return 0

    def observe_waves(group: Group, step: Step, first: int, last: int) -> int:
        turn = ROOT_2 * phasor(step.omega_rad_s * step.t)
        for number in range(first, last):
            block = locate(group, number)
            for lane in range(lanes_in(group, number)):
                p = read_parameters(block, lane)
                a, b, c = in_lines(block, lane, step, read_state(block, lane), p)[1]
                peak = turn * p.base_amperes
                write_waves(block, lane, ((a * peak).real, (b * peak).real, (c * peak).real))
        return 0

    def from_current(t: float, x: Any, p: Any, v: Any) -> tuple[complex, complex, complex]:
        """The Thevenin equivalent of a model whose current is linear in its voltage."""
        emf = -divide(as_tuple(current(t, x, p, voltage(no_currents)))[0], p.admittance_pu)
        at_zero_sequence = as_tuple(current(t, x, p, voltage(only_zero))) + no_currents
        return emf, p.admittance_pu, p.admittance_pu + has_zero * at_zero_sequence[zero_port]

    only_zero, has_zero, zero_port = tuple(map(complex, zero)), sum(zero), zero.index(max(zero))
    equivalent = equations.thevenin or from_current

    def thevenin(group: Group, step: Step, first: int, last: int) -> int:
        for number in range(first, last):
            block = locate(group, number)
            for lane in range(lanes_in(group, number)):
                x, p = read_state(block, lane), read_parameters(block, lane)
                e, y, y_0 = equivalent(step.t, x, p, voltage(read_ports(block, lane)))
                write_thevenin(block, lane, (e.real, e.imag, y.real, y.imag, y_0.real, y_0.imag))
        return 0

    every = (predict, correct, respond, steady, switch, step_alone, observe, observe_waves, thevenin)
    return {function.__name__: function for function in every}
