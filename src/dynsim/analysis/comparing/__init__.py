"""A result against a reference: which channels, at which times, and how far apart."""
