"""The errors and warnings that users see."""

import difflib
import errno
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from dynsim.base.notebook.tracebacks import short_traceback

_WINDOWS_LOCK = "GetLastError() = 33"  # how HDF5 tells there of another program's lock


class DynsimError(Exception):
    """The base class of dynsim's errors. The message is written for the user."""

    def _render_traceback_(self) -> list[str]:
        """What IPython shows in place of the whole traceback."""
        return short_traceback(self)


class InputError(DynsimError):
    """The input is invalid. The message names the file, the place, the cause and the likely remedy."""


class SimulationError(DynsimError):
    """The simulation could not continue. The message says when and where it failed."""


class DynsimWarning(UserWarning):
    """The category of dynsim's warnings. The work continues, but check what the message says."""


def warn(message: str) -> None:
    warnings.warn(message, DynsimWarning, stacklevel=2)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choices nearest to a wrong word."""
    spelling = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), spelling, n=3, cutoff=0.6)
    if nearest:
        return f"Did you mean {' or '.join(repr(spelling[choice]) for choice in nearest)}?"
    return f"The choices are {listing(spelling.values(), 12)}." if spelling else "There are none."


def advice(error: Exception) -> str:
    """What to add to a failure's cause. Windows says "permission denied" of a file that is in use."""
    number = getattr(error, "errno", None)
    if number in (errno.EACCES, errno.EBUSY, errno.EAGAIN) or _WINDOWS_LOCK in str(error):
        return ". If the file is open in another program, close it there and try again"
    return ""


def place_text(place: Mapping[str, Any]) -> str:
    """Where a device is, and its voltage."""
    return "bus {bus}, at {v_pu:.3f} pu".format(**place)


def listing(names: Iterable[str], most: int = 5) -> str:
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
