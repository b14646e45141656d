"""Meters on the network. Being devices that draw nothing, they are recorded like any other."""
