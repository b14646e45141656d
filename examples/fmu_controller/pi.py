"""The controller of pi.c, in Python."""


class PI:
    def __init__(self, period_s, v_set_pu=1.0, kp=5.0, ki=100.0, q_most_kvar=1.5):
        self.period_s, self.v_set_pu, self.kp, self.ki, self.most = period_s, v_set_pu, kp, ki, q_most_kvar
        self.integral = 0.0

    def step(self, v_pu):
        error = v_pu - self.v_set_pu
        self.integral = self.clip(self.integral + self.ki * error * self.period_s)
        return {"q_kvar": self.clip(self.kp * error + self.integral)}

    def clip(self, q_kvar):
        return max(-self.most, min(self.most, q_kvar))
