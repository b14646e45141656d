"""Logs of charging sessions: reading them, and giving each charge point its own."""
