"""Loads with no states."""
