"""The classes and functions with which you write a device model, a charging law or a control."""

from dynsim.base.times import NEVER, Duration, Moment
from dynsim.modelling.blocks import composed, joined, updated
from dynsim.modelling.channels import Channel
from dynsim.modelling.equations import Equations, Nothing
from dynsim.modelling.maths import (
    angle,
    between,
    clip,
    cos,
    divide,
    exp,
    interpolate,
    log,
    magnitude,
    phasor,
    pi,
    power,
    sin,
    sqrt,
    squared,
    tanh,
)
from dynsim.modelling.network_control import NetworkControl
from dynsim.modelling.own_parts import Block, Law
from dynsim.modelling.parameters import Parameters, ProfileKey, key
from dynsim.modelling.status import Status

__all__ = [
    "NEVER",
    "Block",
    "Channel",
    "Duration",
    "Equations",
    "Law",
    "Moment",
    "NetworkControl",
    "Nothing",
    "Parameters",
    "ProfileKey",
    "Status",
    "angle",
    "between",
    "clip",
    "composed",
    "cos",
    "divide",
    "exp",
    "interpolate",
    "joined",
    "key",
    "log",
    "magnitude",
    "phasor",
    "pi",
    "power",
    "sin",
    "sqrt",
    "squared",
    "tanh",
    "updated",
]
