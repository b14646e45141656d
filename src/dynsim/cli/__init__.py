"""The `dynsim` command. Each command imports what it needs, so that the others start quickly."""

import sys

__all__ = ["main"]


def main() -> None:
    try:
        from dynsim.cli import app
    except KeyboardInterrupt:  # from here on the parser catches it
        sys.exit(130)
    app.main()
