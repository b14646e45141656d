"""The network's admittance matrix: its ordering, its LU factors, its switching and its islands."""
