"""The PV inverter: its IEEE 1547 functions and protection, and their assembly with the blocks."""
