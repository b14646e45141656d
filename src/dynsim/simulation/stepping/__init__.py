"""Reading and changing a run while it goes, for a loop in Python or a sampled controller."""
