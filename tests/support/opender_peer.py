"""EPRI's OpenDER as the outside reference, per unit, with power drawn positive."""

import numpy as np
from opender import DER, DER_PV

# Its default reactive capability.
CAPABILITY = {"capability_p_pu": [0.04999, 0.05, 0.2], "capability_q_pu": [0, 0.11, 0.44]}


class Peer:
    """It starts in equilibrium at nominal voltage and frequency."""

    def __init__(self, sun=1.0, **settings):
        self.der = DER_PV()
        for name, value in settings.items():
            setattr(self.der.der_file, name, value)
        self.der.update_der_input(p_dc_pu=sun)
        self.hold(1.0, 60.0, 3e5, 1e5)

    def hold(self, v_pu, f_hz, duration_s, step_s):
        """P and Q at the end."""
        DER.t_s = step_s
        self.der.update_der_input(v_pu=v_pu, f=f_hz)
        for _ in range(round(duration_s / step_s)):
            self.der.run()
        return -np.array([self.der.p_out_pu, self.der.q_out_pu])

    def trip_s(self, v_pu, f_hz, longest_s):
        """Steps are of 5 ms in the first second and around each later one, where its timers end."""
        time_s = 0.0
        for step_s in [0.005] * 200 + [0.005, 0.99, 0.005] * (longest_s - 1):
            self.hold(v_pu, f_hz, step_s, step_s)
            time_s += step_s
            if self.der.der_status == "Trip":
                return time_s
        return None

    def follow(self, phasors_pu, step_s):
        """P, Q and whether it has tripped, after each step at those three phase voltages."""
        DER.t_s, rows = step_s, []
        for phases in phasors_pu:
            self.der.update_der_input(v_pu=list(abs(phases)), theta=list(np.angle(phases)), f=60.0)
            self.der.run()
            rows.append((-self.der.p_out_pu, -self.der.q_out_pu, self.der.der_status == "Trip"))
        return np.array(rows).T
