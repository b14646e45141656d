"""Sweeps and Monte Carlo studies: variants of a case, and the numbers taken from each run."""
