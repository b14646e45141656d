"""Small-signal analysis: the linearised system, its eigenvalues and its stability."""
