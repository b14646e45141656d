"""Network controls: they sense the network and move taps, switches or other devices, but draw nothing."""
