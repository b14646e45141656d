"""Carrying what a case reads from disk to a computer that lacks those files."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

Parcel = dict[str, bytes]  # what each reading gave; pickled, so that every use gets a copy of its own
P = ParamSpec("P")
T = TypeVar("T")
_parcel: ContextVar[Parcel | None] = ContextVar("parcel", default=None)


@contextmanager
def carrying(parcel: Parcel) -> Iterator[None]:
    """Inside, a `carried` function answers from the parcel, and adds what is not there yet."""
    token = _parcel.set(parcel)
    try:
        yield
    finally:
        _parcel.reset(token)


def carried(read: Callable[P, T]) -> Callable[P, T]:
    """Marks a function of paths that looks at the disk."""

    @wraps(read)
    def reading(*paths: P.args, **options: P.kwargs) -> T:
        if (parcel := _parcel.get()) is None:
            return read(*paths, **options)
        asked = "\n".join([read.__name__, *map(str, paths)]).replace("\\", "/")
        if asked not in parcel:
            parcel[asked] = pickle.dumps(read(*paths, **options))
        return pickle.loads(parcel[asked])

    return reading
