"""Turning plain functions into cached machine code. Nothing here knows what is being computed."""
