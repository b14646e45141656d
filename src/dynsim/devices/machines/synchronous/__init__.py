"""The synchronous generator, and its blocks: rotors, exciters, governors and the start sequence."""
