"""Devices that share a model: how they lie in memory, and the vector kernels that evaluate them."""
