"""The memory that Python and the compiled loop share, and snapshots of it."""
