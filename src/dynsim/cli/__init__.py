"""The `dynsim` command. Each command imports what it needs, so that the others start quickly."""

from dynsim.cli.app import main

__all__ = ["main"]
