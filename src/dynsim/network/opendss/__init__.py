"""Importing OpenDSS scripts.

The caller's process uses `reading`, `cache`, `packing` and `files`. The rest runs in a process of its
own, which starts in `worker`, because ordinary mistakes in a script crash the OpenDSS engine.
"""

from dynsim.network.opendss.reading import read_opendss

__all__ = ["read_opendss"]
