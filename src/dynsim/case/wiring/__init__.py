"""How devices, sources, controls and meters meet the network's nodes."""
