"""Everything that the compiled loop reads and writes.

A field that changes while the loop runs has `saved`: its name in a snapshot, and so in a checkpoint.
"""

import numpy as np
from llvmlite.binding import get_host_cpu_features

from dynsim.base.arrays import Reals
from dynsim.engine.codegen.struct import Array, Number, Part, Struct, finder
from dynsim.engine.storage.waves import Fundamentals, WaveBranches, Waves, WaveTerminals

REAL, PHASOR, COUNT, FLAG = np.float64, np.complex128, np.int64, np.uint8
PLACE = np.uint32  # unsigned, so that indexing needs no test for negatives

MOST_MOVES = 4  # of one instance in a shared step
LANES = 32  # instances in a block
# Instances are padded to whole vectors, because a lane that is left over costs as much as a vector.
VECTOR = 8 if get_host_cpu_features().get("avx512f") else 4

# What Python asks of the loop. A thread adds its number to ASSIST.
FACTORISE, LINEAR, SOLVE_NETWORK, FIND_EQUILIBRIUM, SOLVE_PASSIVE = range(5)
SWITCH, PLAN, SAMPLE, ADVANCE, ASSIST = range(5, 10)
# What the loop answers.
DONE, PAUSED, SWITCHED, STOPPED, DEVICE_FAILED, NETWORK_FAILED, MOVED_ALONE = range(7)
# How the instances of one device make its channel.
SUM, MEAN, GREATEST, DIFFERENCE, DISTANCE = range(5)  # the last is that between two complex numbers


def aligned_zeros(size: int) -> Reals:
    """Starting on a cache line, so that no vector load spans two."""
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size]


class Group(Struct):
    """The instances of one model, in blocks of LANES with a row for each field."""

    instances = Number(int)
    lanes = Number(int)  # with the spare ones that fill the last vector
    blocks = Number(int)
    parameters = Array(COUNT)  # [block, row]: addresses. Where all instances have one value, blocks share it
    states = Array(REAL)  # rows: states now, continuous ones at the step's start, their rates there, time due
    state_rows = Number(int)
    continuous = Number(int)
    unsteady = Array(COUNT)  # of each block, the instances whose rates changed enough to need the corrector
    signals = Array(REAL)
    own_signals = Number(int)  # whether any is read that the equations give, beside the terminal's
    # Of a model whose instances have moments of their own, within a step that they share.
    has_own_due = Number(int)
    signal_rows = Number(int)
    own_due_row = Number(int)  # among the signals
    kept_states = Array(REAL)
    moves = Number(int)
    moves_log = Array(REAL)  # of each: its time, the instance, and its new status
    has_terminal = Number(int)
    senses_waves = Number(int)
    volts = Array(PHASOR)  # a row for each port
    amps = Array(PHASOR)
    drawn = Array(PHASOR)  # `amps` without the spare lanes at its end
    first_slot = Number(int)  # of its ports among all
    block_slots = Number(int)  # how many ports a block has
    block_wire = Array(COUNT)  # each block's first wire among all, and the last one's end
    # Addresses of its kernels.
    predict = Number(int)
    correct = Number(int)
    respond = Number(int)
    steady = Number(int)
    switch = Number(int)
    observe = Number(int)
    step_alone = Number(int)
    observe_waves = Number(int)
    thevenin = Number(int)


class Step(Struct):
    """What a kernel needs to know of the step: x = x_start + now * rates + before * earlier rates."""

    t = Number(float)  # where rates are taken
    t_next = Number(float)  # where currents are
    now = Number(float)
    before = Number(float)
    slow_now = Number(float)
    slow_before = Number(float)
    tolerance = Number(float)
    steady_rates = Number(float)  # a change of rates since the last step that needs no corrector
    passes = Number(int)  # of the corrector, at most
    again = Number(int)  # whether devices that stepped alone now finish their step
    omega_rad_s = Number(float)
    measured = Number(int)  # whether the ports hold the terminals' whole currents, as measured on the waves


class GroupLists(Struct):
    """Addresses of the groups that…"""

    moving = Array(COUNT)  # have states
    algebraic = Array(COUNT)  # draw a current that depends on the present voltage, or on a profile
    drawing = Array(COUNT)  # draw any current beside their admittance's
    sensing = Array(COUNT)  # need their voltages after every solve; the algebraic ones come first
    sources = Array(COUNT)  # impose their voltage and frequency
    switching = Array(COUNT)  # have discrete states
    sharing = Array(COUNT)  # may share a quasi-static step among their own moments
    recorded = Array(COUNT)
    guarded = Array(COUNT)  # hold a stop condition's channel
    timely = Number(int)  # whether a shared step must not make a control late
    has_slow_states = Number(int)


class Factors(Struct):
    """The admittance matrix as L U, in the order of elimination."""

    first_solved = Number(int)  # earlier nodes are passive, and are not solved for in a step
    passive = Array(PLACE)  # those, in falling order
    metered = Array(PLACE)  # the ones among them that a sample needs
    column_start = Array(PLACE)
    rows = Array(PLACE)
    matrix = Array(PHASOR)  # its diagonal, lower and upper triangle
    stale = Array(FLAG)  # of each column, whether the matrix has changed since it was factorised
    live = Array(FLAG)
    altered = Array(FLAG)  # whether a pivot has been
    pivots = Array(PHASOR)  # the inverses of L's diagonal; U's is 1
    lower = Array(PHASOR)
    upper = Array(PHASOR)
    # The solved nodes' entries again, in the order of the forward substitution.
    sweep = Array(PLACE)
    sweep_rows = Array(PLACE)
    sweep_columns = Array(PLACE)
    sweep_lower = Array(PHASOR)
    sweep_upper = Array(PHASOR)
    # The wires that draw current again, by partition.
    draw_wire = Array(PLACE)
    draw_slot = Array(PLACE)
    draw_node = Array(PLACE)
    draw_weight = Array(PHASOR)
    # Each partition's first node, entry and wire; then the separator's, and its end.
    partition_start = Array(PLACE)
    sweep_start = Array(PLACE)
    draw_start = Array(PLACE)


class Ports(Struct):
    """A slot for each port of each instance. Those of sensing groups come first."""

    sensing_slots = Number(int)
    volts = Array(PHASOR, saved="volts")
    amps = Array(PHASOR, saved="amps")
    amps_solved = Array(PHASOR, saved="amps_solved")  # what the present voltages answer to
    wire_slot = Array(PLACE)
    wire_node = Array(PLACE)
    wire_sense = Array(PHASOR)
    wire_draw = Array(PHASOR)


class Extrapolation(Struct):
    """The network's last solution, carried forward in a straight line."""

    solution = Array(REAL)  # a view of the solved nodes' voltages, `amps_solved` and the sensed voltages
    parts = Array(COUNT)  # the start and end of each that a thread works on, thread by thread
    anchor = Array(REAL, saved="anchor")
    slope = Array(REAL, saved="slope")
    anchored_s = Number(float, saved="anchored_s")
    active = Number(int, saved="trending")


def _secants_in_use(anderson: "Anderson") -> int:
    return (min(anderson.secants, anderson.depth) + 1) * anderson.mixed


class Anderson(Struct):
    """Anderson acceleration."""

    unknowns = Array(REAL)  # a view of the islands' frequencies, then the voltages that currents respond to
    guess = Array(REAL)
    residual = Array(REAL)
    residual_changes = Array(REAL, saved="residual_changes", in_use=_secants_in_use)
    answer_changes = Array(REAL, saved="answer_changes", in_use=_secants_in_use)
    products = Array(REAL)  # of each span of unknowns
    gram = Array(REAL, saved="gram")
    elimination = Array(REAL)
    secants = Number(int, saved="secants")  # found since the last fresh start
    depth = Number(int, saved="depth")  # how many of them are kept
    newest_row = Number(int)  # in their ring
    mixed = Number(int, saved="mixed")  # how many unknowns, from the first, they hold
    algebraic_unknowns = Number(int)  # the first so many, which are all that a dynamic step iterates on


class Islands(Struct):
    """Parts that are off the nominal frequency. Islands come first; their shifts are the first unknowns."""

    gain = Array(REAL, saved="island_gain")
    source = Array(COUNT)  # of the other parts, where in `memory` the shift is
    follower_start = Array(COUNT)
    followers = Array(COUNT)
    slot_start = Array(COUNT)
    slots = Array(COUNT)
    forming_start = Array(COUNT)
    forming_slots = Array(COUNT)


class Profiles(Struct):
    """Every profile, and the places in `memory` that follow each."""

    first = Array(COUNT)  # of its points
    last = Array(COUNT)
    cursor = Array(COUNT, saved="profile_cursor")
    held = Array(COUNT)
    offset_s = Array(REAL)
    period_s = Array(REAL)
    now = Array(REAL, saved="profile_now")
    times_s = Array(REAL)
    values = Array(REAL)
    follower_start = Array(COUNT)
    followers = Array(COUNT)


class Channels(Struct):
    """What is sampled. Channels of several instances are first worked out into the `combined` places."""

    combined = Array(COUNT)
    combine_how = Array(COUNT)
    combine_start = Array(COUNT)
    combine_from = Array(COUNT)
    series_start = Array(COUNT)
    places = Array(PLACE)  # in `memory`
    samples = Array(REAL)  # a [row, channel] block for each series
    sample_times_s = Array(REAL)
    sample_rows = Number(int)
    only_observe = Number(int)  # whether a sample brings the signals up to date, but is not kept
    next_sample_s = Number(float, saved="next_sample_s")
    every_s = Number(float)
    dense_every_s = Number(float)  # in dynamic windows, if not 0


class Stops(Struct):
    """Stop conditions: sign * channel > threshold for hold_s."""

    places = Array(COUNT)
    sign = Array(REAL)
    threshold = Array(REAL)
    hold_s = Array(REAL)
    since_s = Array(REAL, saved="stop_since_s")
    excess = Array(REAL, saved="stop_excess")
    met = Number(int)


class Extremes(Struct):
    """The lowest and the highest voltage so far among some nodes."""

    nodes = Array(PLACE)
    scale = Array(REAL)  # 1 / base²
    lowest_squared = Number(float, saved="lowest_squared")
    lowest_node = Number(int, saved="lowest_node")
    lowest_at_s = Number(float, saved="lowest_at_s")
    highest_squared = Number(float, saved="highest_squared")
    highest_node = Number(int, saved="highest_node")
    highest_at_s = Number(float, saved="highest_at_s")


class Clock(Struct):
    t = Number(float, saved="t")
    until_s = Number(float)
    due_s = Number(float, saved="due_s")
    due_for_all_s = Number(float, saved="due_for_all_s")  # without the moments that can share a step
    share_until_s = Number(float)
    longest_shared_s = Number(float)
    noticed_by_s = Number(float, saved="noticed_by_s")  # the end of a shared step in which a control switched
    sharing = Number(int)  # in this step
    devices_switched = Number(int)  # at the last look, without the controls
    quasi_static = Number(int, saved="slow")
    step_s = Number(float)
    slow_step_s = Number(float)
    last_step_s = Number(float, saved="last_step_s")  # 0 after a discontinuity
    halvings = Number(int, saved="cuts")  # of the step now
    calm_steps = Number(int, saved="calm_steps")
    must_step = Number(int)  # past a device that switches back and forth without end
    budget = Number(int)  # steps before the loop gives way to Python


class Threads(Struct):
    """And the job that they are sharing."""

    count = Number(int)
    shared = Array(COUNT)
    job = Number(int)  # a kernel's address, or a task
    job_group = Number(int)
    job_items = Number(int)
    job_argument = Number(float)


class Counts(Struct):
    """For the summary."""

    steps = Number(int, saved="steps")
    halved_steps = Number(int, saved="cut_steps")
    solves = Number(int, saved="solves")
    inexact_solves = Number(int, saved="loose_solves")
    altered_pivots = Number(int, saved="altered_pivots")  # the most in any factorisation


class Workspace(Struct):
    memory = Array(REAL, saved="memory")  # every group's parameters, states and signals
    node_volts = Array(PHASOR, saved="node_volts")  # in the order of elimination
    tolerance_pu = Number(float)
    slow_tolerance_pu = Number(float)
    step = Part(Step)
    clock = Part(Clock)
    groups = Part(GroupLists)
    lu = Part(Factors)
    ports = Part(Ports)
    extrapolation = Part(Extrapolation)
    anderson = Part(Anderson)
    islands = Part(Islands)
    profiles = Part(Profiles)
    channels = Part(Channels)
    stops = Part(Stops)
    extremes = Part(Extremes)
    threads = Part(Threads)
    counts = Part(Counts)
    waves = Part(Waves)
    branches = Part(WaveBranches)
    terminals = Part(WaveTerminals)
    fundamentals = Part(Fundamentals)


group_at = finder(Group)
