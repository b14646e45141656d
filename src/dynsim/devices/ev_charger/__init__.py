"""The grid-following EV charger: its own blocks, its charging laws, and their assembly."""
