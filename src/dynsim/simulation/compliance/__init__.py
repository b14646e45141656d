"""Compliance figures, gathered from samples as they pass: those of a run, or of a result file."""
