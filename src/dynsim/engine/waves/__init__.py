"""The electromagnetic-transient mode: the network as instantaneous waves. See docs/models/emt.md."""
