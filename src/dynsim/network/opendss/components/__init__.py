"""A module for each class of OpenDSS component, which reads it from the engine."""
