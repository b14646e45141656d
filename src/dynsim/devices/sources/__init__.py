"""The network's ideal sources."""
