"""Values that follow time: read from a file, written in the case, or generated."""
