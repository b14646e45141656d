"""Two HELICS federates: a feeder that publishes its voltages, and an aggregator that answers with powers."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import helics
import numpy as np

import dynsim

CASE = Path(__file__).with_name("stepping.toml")
TURN_S = 600.0
BROKER = "charging"


def droop_kw(v_pu):
    return np.clip(15 * (v_pu - 0.9), 0.0, 1.5)


def federate(name, publishes, subscribes):
    """The core is in this process. For federates in several programs, choose the core type "zmq"."""
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "inproc")
    helics.helicsFederateInfoSetCoreName(info, f"{name}_core")
    helics.helicsFederateInfoSetCoreInitString(info, f"--federates=1 --broker={BROKER}")
    helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
    own = helics.helicsCreateValueFederate(name, info)
    return own, own.register_global_publication(publishes, "vector"), own.register_subscription(subscribes)


@contextmanager
def executing(own):
    try:
        own.enter_executing_mode()
        yield
    finally:
        own.disconnect()


def feeder(own, voltages, powers, out):
    """It waits half a turn of HELICS's time for the answer, and applies it at the start of the turn."""
    with executing(own), dynsim.start(CASE, out) as sim:
        while not sim.finished:
            voltages.publish(sim["ev*.v_pu"].tolist())
            own.request_time(sim.time + TURN_S / 2)
            sim.set("ev*", p_set_kw=powers.vector)
            sim.advance(TURN_S)
            own.request_time(sim.time)


def aggregator(own, powers, voltages):
    """It answers a quarter of a turn after each measurement, until no more come."""
    with executing(own):
        time_s = own.request_time(TURN_S / 4)
        while voltages.is_updated():
            powers.publish(droop_kw(np.array(voltages.vector)).tolist())
            time_s = own.request_time(time_s + TURN_S)


def main(out="federated.h5"):
    broker = helics.helicsCreateBroker("inproc", BROKER, "--federates=2")
    try:
        # One after the other: federates that two threads create at once can wait for each other for ever.
        first, second = federate("feeder", "v_pu", "p_kw"), federate("aggregator", "p_kw", "v_pu")
        with ThreadPoolExecutor(2) as threads:
            for running in (threads.submit(feeder, *first, out), threads.submit(aggregator, *second)):
                running.result()
    finally:
        broker.disconnect()
    return dynsim.open_results(out)


if __name__ == "__main__":
    print(main())
