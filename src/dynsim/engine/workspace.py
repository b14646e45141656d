"""Everything that the compiled loop reads and writes."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from llvmlite.binding import get_host_cpu_features

from dynsim.engine.compiling.struct import Struct, finder

Reals: TypeAlias = Annotated[Any, np.float64]
Phasors: TypeAlias = Annotated[Any, np.complex128]
Places: TypeAlias = Annotated[Any, np.uint32]  # unsigned, so that indexing needs no test for negatives
Counts: TypeAlias = Annotated[Any, np.int64]

LANES = 32  # units in a block
# Units are padded to whole vectors, because a lane that is left over costs as much as a vector.
VECTOR = 8 if get_host_cpu_features().get("avx512f") else 4

# What Python asks of the loop. A thread adds its number to ASSIST.
FACTORISE, LINEAR, BALANCE, SETTLE, SWITCH, PLAN, SAMPLE, ADVANCE, ASSIST = range(9)
# What the loop answers.
DONE, PAUSED, SWITCHED, STOPPED, DEVICE_FAILED, NETWORK_FAILED = range(6)
# How the units of one device make its channel.
SUM, MEAN, GREATEST, DISTANCE = range(4)  # the last is that between two complex numbers


class Group(Struct):
    """The units of one model, in blocks of LANES with a row for each field."""

    units: int
    lanes: int  # with the spare ones that fill the last vector
    blocks: int
    parameters: Reals
    row_start: Counts  # of each parameter row
    row_stride: Counts  # from block to block; 0 where all units have one value
    states: Reals  # rows: states now, continuous states at the step's start, their rates there, time due
    state_rows: int
    continuous: int
    unsteady: Counts  # of each block, the units whose rates changed enough to need the corrector
    signals: Reals
    own_signals: int  # whether any is read that the equations give, beside the terminal's
    volts: Phasors  # a row for each port
    amps: Phasors
    drawn: Phasors  # `amps` without the spare lanes at its end
    first_slot: int  # of its ports among all
    block_slots: int  # how many ports a block has
    block_wire: Counts  # each block's first wire among all, and the last one's end
    # Addresses of its kernels.
    predict: int
    correct: int
    respond: int
    steady: int
    switch: int
    observe: int


class Step(Struct):
    """What a kernel needs to know of the step: x = x_start + now * rates + before * earlier rates."""

    t: float  # where rates are taken
    t_next: float  # where currents are
    now: float
    before: float
    slow_now: float
    slow_before: float
    tolerance: float
    steady_rates: float  # a change of rates since the last step that needs no corrector
    passes: int  # of the corrector, at most


class Workspace(Struct):
    memory: Reals  # every group's parameters, states and signals
    step: int

    # Addresses of the groups that…
    moving: Counts  # have states
    algebraic: Counts  # draw a current that depends on the present voltage, or on a profile
    drawing: Counts  # draw any current beside their admittance's
    sensing: Counts  # need their voltages after every solve; the algebraic ones come first
    sources: Counts  # impose their voltage and frequency
    switching: Counts  # have discrete states
    recorded: Counts
    guarded: Counts  # hold a stop condition's channel

    # The network's matrix as L U, in the order of elimination. Nodes from `kept` on are solved for.
    kept: int
    column_start: Places
    rows: Places
    pivots: Phasors  # the inverses of L's diagonal; U's is 1
    lower: Phasors
    upper: Phasors
    pivot_size: Reals  # of each node's own admittance; 0 for a dead node
    node_volts: Phasors
    # The solved nodes' entries again, in the order of the forward substitution.
    sweep: Places
    sweep_rows: Places
    sweep_columns: Places
    sweep_lower: Phasors
    sweep_upper: Phasors
    # The wires that draw current again, by district.
    draw_wire: Places
    draw_slot: Places
    draw_node: Places
    draw_weight: Phasors
    # Each district's first node, entry and wire; then the trunk's, and its end.
    district_start: Places
    sweep_start: Places
    draw_start: Places

    # Ports. Those of sensing groups come first.
    sensing_slots: int
    volts: Phasors
    amps: Phasors
    amps_solved: Phasors  # what the present voltages answer to
    wire_slot: Places
    wire_node: Places
    wire_sense: Phasors
    wire_draw: Phasors

    # The solved nodes' voltages, `amps_solved` and the sensing ports' voltages, in one array; and its trend.
    solution: Reals
    solution_parts: Counts  # the start and end of each that a thread works on, thread by thread
    anchor: Reals
    slope: Reals
    anchored_s: float
    trending: int

    # Anderson acceleration.
    unknowns: Reals  # the islands' frequencies, then the voltages that currents respond to
    guess: Reals
    residual: Reals
    residual_changes: Reals
    answer_changes: Reals
    products: Reals  # of each span of unknowns
    gram: Reals
    elimination: Reals
    secants: int  # found since the last fresh start
    depth: int  # how many of them are kept
    newest_row: int  # in their ring
    mixed: int  # how many unknowns, from the first, they hold
    algebraic_unknowns: int  # the first so many, which are all that a dynamic step iterates on

    # Parts that are off the nominal frequency. Islands come first; their shifts are the first unknowns.
    island_gain: Reals
    island_source: Counts  # of the other parts, where in `memory` the shift is
    island_follower_start: Counts
    island_followers: Counts
    island_slot_start: Counts
    island_slots: Counts
    island_former_start: Counts
    island_formers: Counts

    # Profiles, and the places in `memory` that follow each.
    profile_start: Counts
    profile_cursor: Counts
    profile_held: Counts
    profile_offset_s: Reals
    profile_period_s: Reals
    profile_now: Reals
    profile_times_s: Reals
    profile_values: Reals
    follower_start: Counts
    followers: Counts

    # Channels. Those of several units are first combined into `combined` places of `memory`.
    combined: Counts
    combine_how: Counts
    combine_start: Counts
    combine_from: Counts
    series_start: Counts
    channel_from: Places
    samples: Reals  # a [row, channel] block for each series
    sample_times_s: Reals
    sample_rows: int
    next_sample_s: float
    every_s: float
    dense_every_s: float  # in dynamic windows, if not 0

    # Stop conditions: sign * channel > threshold for hold_s.
    stop_from: Counts
    stop_sign: Reals
    stop_threshold: Reals
    stop_hold_s: Reals
    stop_since_s: Reals
    stop_excess: Reals
    stop_met: int

    # The lowest and the highest voltage so far among watched nodes.
    watched: Places
    watched_scale: Reals  # 1 / base²
    lowest_squared: float
    lowest_node: int
    lowest_at_s: float
    highest_squared: float
    highest_node: int
    highest_at_s: float

    # Time.
    t: float
    until_s: float
    due_s: float
    slow: int  # whether steps are quasi-static
    has_slow_states: int
    step_s: float
    slow_step_s: float
    last_step_s: float  # 0 after a discontinuity
    cuts: int  # how often the step is halved now
    calm_steps: int
    budget: int  # steps before the loop gives way to Python
    tolerance_pu: float
    slow_tolerance_pu: float

    # The job that threads are sharing.
    threads: int
    shared: Counts
    job: int  # a kernel's address, or a chore
    job_group: int
    job_items: int
    job_argument: float

    # Counts for the summary.
    steps: int
    cut_steps: int
    solves: int
    loose_solves: int


group_at = finder(Group)
step_at = finder(Step)
