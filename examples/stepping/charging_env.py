"""A Gymnasium environment: charge ten cars as fast as their voltages allow."""

from pathlib import Path

import gymnasium
import numpy as np

import dynsim

CASE = Path(__file__).with_name("stepping.toml")
TURN_S, MOST_KW = 600.0, 1.5
LEAST_V_PU, PENALTY_KWH_PER_PU = 0.95, 50.0


class ChargingEnv(gymnasium.Env):
    """An action is each car's power over MOST_KW. An observation is the voltages, then the charges."""

    def __init__(self, out="episode.h5"):
        self.sim = dynsim.start(CASE, out)
        self.beginning = self.sim.save()
        self.cars = len(self.sim.targets("ev*"))
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (self.cars,))
        self.observation_space = gymnasium.spaces.Box(0.0, 2.0, (2 * self.cars,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.sim.restore(self.beginning)
        self.sim.set("ev*", soc=self.np_random.uniform(0.2, 0.6, self.cars))
        return self.observation(), {}

    def step(self, action):
        self.sim.set("ev*", p_set_kw=MOST_KW * action)
        self.sim.advance(TURN_S)
        charged_kwh = self.sim["ev*.p_kw"].sum() * TURN_S / 3600
        shortfall_pu = np.maximum(LEAST_V_PU - self.sim["ev*.v_pu"], 0).sum()
        reward = float(charged_kwh - PENALTY_KWH_PER_PU * shortfall_pu)
        return self.observation(), reward, False, self.sim.finished, {}

    def observation(self):
        return self.sim[["ev*.v_pu", "ev*.soc"]].astype(np.float32)

    def close(self):
        self.sim.close().close()


if __name__ == "__main__":
    with ChargingEnv() as env:
        env.reset(seed=1)
        total, ended = 0.0, False
        while not ended:
            _, reward, _, ended, _ = env.step(env.action_space.sample())
            total += reward
    print(f"Random actions earn {total:.1f}. The episode is in episode.h5.")
