"""A result's place on disk: who may write there, and whether there is room."""

import errno
import os
import re
import shutil
import struct
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from dynsim.base.errors import InputError, advice

_SPARE_BYTES = 256 << 10  # for the indexes, and for closing the file in good order
_SUPERBLOCK = struct.Struct("<8xB2xB16xQ")  # of HDF5's first bytes: version, flags, length of the file
_SWMR_WRITER = 0b100
_KINDS = {
    ".h5": "a result", ".csv": "a CSV table", ".json": "JSON", ".xlsx": "a workbook", ".xls": "a workbook",
    ".png": "a figure", ".svg": "a figure", ".pdf": "a figure", ".html": "a page", ".toml": "a case",
    ".dss": "a feeder", ".py": "a program",
}  # fmt: skip


def beside(path: Path, suffix: str) -> Path:
    """A hidden working file in the same folder, so that renaming it is atomic."""
    return path.with_name(f".{path.name}.{suffix}")


def check_destination(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it, or choose another.")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is not an ordinary file. Choose another name.")


def check_suffix(path: Path, kind: str) -> None:
    """A file must not take the name of another kind, least of all an input's."""
    if _KINDS.get(path.suffix.lower(), kind) != kind:
        usual = next(suffix for suffix, own in _KINDS.items() if own == kind)
        raise InputError(
            f"{path}: this would be {kind}, not {_KINDS[path.suffix.lower()]}. End its name in {usual}."
        )


def check_room(path: Path, size_bytes: int) -> None:
    free_bytes = shutil.disk_usage(path.parent).free
    if size_bytes + _SPARE_BYTES > free_bytes:
        raise InputError(
            f"{path}: the result would take {_size(size_bytes + _SPARE_BYTES)}, and the disk has "
            f"{_size(free_bytes)} free. Record fewer channels or less often, or write to another disk."
        )


def check_replaceable(path: Path) -> None:
    if path.exists() and path.stat().st_size and not h5py.is_hdf5(path):
        raise InputError(f"{path}: this is not a result file, so it is not overwritten. Choose another name.")


def reserve(path: Path, descriptor: int, end_bytes: int, more_bytes: int) -> None:
    """Claim room past the file's end or raise OSError: HDF5 cannot close a file after a failed write."""
    more_bytes += _SPARE_BYTES + more_bytes // 16
    if hasattr(os, "posix_fallocate"):
        try:
            os.posix_fallocate(descriptor, end_bytes, more_bytes)
            return
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
    if shutil.disk_usage(path.parent).free < more_bytes:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def unreserve(descriptor: int, end_bytes: int) -> None:
    if hasattr(os, "posix_fallocate"):
        os.ftruncate(descriptor, end_bytes)


def cause(error: Exception) -> str:
    """The system's few words for a failure, which HDF5 buries in a long message."""
    number = getattr(error, "errno", None)
    return (os.strerror(number).lower() if number else str(error)) + advice(error)


def open_hdf5(path: Path, mode: str, **options: Any) -> h5py.File:
    """Without HDF5's own lock if the drive has no locks, but never past the lock of another program."""
    try:
        return h5py.File(path, mode, **options)
    except OSError as error:
        if advice(error) or not re.search("unable to lock|file locking", str(error), re.IGNORECASE):
            raise
    return h5py.File(path, mode, locking=False, **options)


def has_locks(folder: Path) -> bool:
    """Some network drives refuse every lock, which filelock takes for a lock that is held."""
    try:
        import fcntl
    except ImportError:
        return True
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


class WriteLock:
    """Held by the one run that writes `path`. The system frees it if the process dies."""

    def __init__(self, path: Path) -> None:
        import filelock  # slow to import, and readers seldom need it

        self._path = beside(path, "lock")
        self._lock = filelock.FileLock(self._path, thread_local=False)
        self.is_possible = has_locks(path.parent)

    def acquire(self, wait_s: float) -> bool:
        if not self.is_possible:
            return True
        try:
            self._lock.acquire(timeout=wait_s, poll_interval=0.01)
        except TimeoutError:
            return False
        return True

    def release(self) -> None:
        if not self.is_possible:  # the file may be that of a computer that can lock it
            return
        # Removed while still held, so that it is never the next run's lock that goes.
        with suppress(OSError):
            self._path.unlink()
        self._lock.release()


def being_written(path: Path) -> bool:
    if not beside(path, "lock").exists():
        return False
    try:
        lock = WriteLock(path)
        if not lock.acquire(wait_s=0.03):  # another reader may be asking too
            return True
    except OSError:  # someone else's folder: there is no telling
        return False
    lock.release()
    return False


def unclosed(path: Path) -> bool:
    """Whether an HDF5 file's writer is live or was killed, so that it opens only in SWMR mode.

    That mode takes damage for a write in progress and waits for ever, so it is kept from other files.
    """
    with path.open("rb") as file:
        version, flags, length = _SUPERBLOCK.unpack(file.read(_SUPERBLOCK.size).ljust(_SUPERBLOCK.size))
        if version != 3 or not flags & _SWMR_WRITER:
            return False
        if file.seek(0, os.SEEK_END) < length and not being_written(path):
            raise OSError("the file is truncated")
    return True


def _size(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.1f} MB"
