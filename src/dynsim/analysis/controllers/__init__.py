"""Trying one device: on the bench, driven by a recording, and fitted to one."""
