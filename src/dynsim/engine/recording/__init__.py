"""Samples of channels, stop conditions and extreme voltages."""
