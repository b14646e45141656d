"""Carrying out many runs: in processes or on a cluster, with a journal to resume from."""
