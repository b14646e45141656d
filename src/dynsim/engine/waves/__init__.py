"""The electromagnetic-transient mode: the network as instantaneous waves. See docs/emt.md."""
