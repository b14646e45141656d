"""The parts of the workspace that the loop uses while it steps instantaneous waves."""

import numpy as np

from dynsim.engine.codegen.struct import Array, Number, Struct

REAL, PHASOR, COUNT, PLACE = np.float64, np.complex128, np.int64, np.uint32

CHUNK = 512  # branches or values in one item of a job
SEGMENTS = 32  # of a cycle; the fundamentals are brought up to date after each
NONE = -1
QUADRATURE = 5  # states of a quadrature generator


class Waves(Struct):
    """The rule of integration, and the real-valued network."""

    active = Number(int, saved="on_waves")
    omega_rad_s = Number(float)
    longest_step_s = Number(float)
    step_s = Number(float, saved="wave_step_s")  # the last one
    restart = Number(int, saved="wave_restart")  # whether the next step has no history to rely on
    stale = Number(int)  # whether the matrix must be built again
    # A derivative is a0 times the new value, plus a1 and a2 times the two before it.
    a0 = Number(float, saved="wave_a0")
    a1 = Number(float, saved="wave_a1")
    a2 = Number(float, saved="wave_a2")
    cos = Number(float)  # of ωt, at the step's end
    sin = Number(float)
    fade = Number(float)  # over this step
    task = Number(int)
    task_address = Number(int)
    islanded = Number(int)

    # The nodes' voltages in the order of elimination, then the metered currents and the machines' drops.
    values = Array(REAL, saved="wave_values")
    nodes = Number(int)
    live = Array(REAL)
    pivots = Array(REAL)
    lower = Array(REAL)
    upper = Array(REAL)

    meter_value = Array(PLACE)
    meter_branch = Array(PLACE)
    meter_weight = Array(REAL)
    meters_end = Number(int)  # among the values

    # Poles that open at their next current zero.
    opening = Array(COUNT)  # their currents' places among the values
    current_before = Array(REAL)
    at_zero = Array(COUNT)
    deadline_s = Number(float)

    # Addresses of the groups that…
    fast = Array(COUNT)  # move at every step
    slow = Array(COUNT)  # follow the fundamentals
    machines = Array(COUNT)  # are a voltage behind an impedance


class WaveBranches(Struct):
    """Scalar R-L and R-C branches, each across a weighted sum of nodes: amps = conductance * volts + source.

    The devices' legs come first. Each leg has a current source, as a phasor.
    """

    admittance = Array(PHASOR, saved="branch_admittance")  # at the nominal frequency
    conductance = Array(REAL, saved="branch_conductance")
    memory = Array(REAL)  # of the past states, in the source
    state_per_volt = Array(REAL)
    state_per_amp = Array(REAL)
    volts = Array(REAL, saved="branch_volts")
    amps = Array(REAL, saved="branch_amps")
    source = Array(REAL)
    state = Array(REAL, saved="branch_state")  # an inductor's current, or a capacitor's voltage
    earlier_state = Array(REAL, saved="branch_earlier_state")

    sense_start = Array(PLACE)  # of each chunk of branches
    sense_branch = Array(PLACE)
    sense_node = Array(PLACE)
    sense_weight = Array(REAL)
    draw_start = Array(PLACE)  # of each partition
    draw_branch = Array(PLACE)
    draw_node = Array(PLACE)
    draw_weight = Array(REAL)
    entry_slot = Array(PLACE)  # among the pivots, the lower and the upper entries
    entry_branch = Array(PLACE)
    entry_weight = Array(REAL)

    # The legs of machines, then those that move at every step, then the others.
    machine_legs = Number(int)
    fast_legs = Number(int)
    leg_source = Array(PHASOR, saved="leg_source")
    fading = Array(REAL, saved="leg_fading")  # a current that has been cut off
    # Each leg follows two ports. Its model's current is that of the ports, and of an excess admittance.
    leg_slot = Array(PLACE)
    leg_weight = Array(PHASOR)
    leg_draws = Array(REAL)  # 1 if its model gives a current
    excess = Array(PHASOR, saved="leg_excess")
    excess_amps = Array(PHASOR, saved="leg_excess_amps")


class WaveTerminals(Struct):
    """Instances whose equations see the wave itself: machines, then converters."""

    machines = Number(int)
    slots = Array(COUNT)  # three each: the positive, negative and zero sequence, or NONE
    legs = Array(COUNT)  # three each: α, β and zero, or NONE
    port = Array(PHASOR, saved="terminal_port")
    # The quadrature generator of a single phase: its input, two outputs, frequency and the input's offset.
    quadrature = Array(REAL, saved="terminal_quadrature")

    alternating = Number(int)  # from 1, a converter whose voltage has shown a numerical instability

    on = Array(COUNT)
    scale = Array(REAL)  # of a leg's current over its value per unit
    peak_pu = Array(REAL)  # of a phase's current; 0 for no limit
    of_flux = Array(COUNT)
    thevenin_place = Array(COUNT)  # in `memory`
    drop_value = Array(COUNT)  # the first of three
    emf = Array(PHASOR, saved="terminal_emf")  # two each: now, and a step before
    admittance = Array(PHASOR, saved="terminal_admittance")


class Fundamentals(Struct):
    """The RMS phasor of each of the waves' values, over the last cycle."""

    phasors = Array(PHASOR, saved="fundamentals")
    segments = Array(PHASOR, saved="fundamental_segments")  # a ring of their parts
    open_real = Array(REAL, saved="open_segment_real")
    open_imaginary = Array(REAL, saved="open_segment_imaginary")
    segment = Number(int, saved="open_segment")  # counted from time 0
    looked_s = Number(float, saved="looked_s")  # when the slow groups last moved
    share_before = Number(float)  # of this step's sample, in the segment that it closes
    share_after = Number(float)

    # For the ports' wires: the value that each senses, and its weight.
    wire_value = Array(PLACE)
    wire_weight = Array(PHASOR)
    # How the legs' metered currents make the ports' currents.
    current_slot = Array(PLACE)
    models_amps = Array(PHASOR)  # what those slots hold while nothing is being observed
    current_value = Array(PLACE)
    current_weight = Array(PHASOR)
    instant_weight = Array(PHASOR)
