"""The parts of the study of PV curtailment."""
