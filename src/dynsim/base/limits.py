"""The most that dynsim takes on. Each is far above real use; see docs/reference/tables.md."""

from dynsim.base.errors import InputError

FILE_BYTES = 256 << 20
TABLE_CELLS = 30_000_000
NODES = 2_000_000
DEVICES = 1_000_000
STEPS = 10_000_000_000
PROFILE_POINTS = 40_000_000


def within(count: float, most: int, what: str, where: object, mend: str = "") -> None:
    if count > most:
        raise InputError(f"{where}: {count:,.0f} {what} are beyond the limit of {most:,}. {mend}".rstrip())
