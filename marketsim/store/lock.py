"""One command at a time in a folder. The system holds the lock, so a killed command leaves none behind."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from marketsim.errors import InputError, Notice

LOCK = ".lock"
"""A file, since a lock on a directory may not hold across the hosts of a network drive."""
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder if need be, and removes it again if nothing was written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Choose a folder for the output.")
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = _acquired(folder)
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes it on release instead
            (folder / LOCK).unlink()
        lock.release()
        for path in made:
            with suppress(OSError):
                path.rmdir()


def _acquired(folder: Path) -> FileLock:
    lock = FileLock(folder / LOCK, blocking=False, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder}: another marketsim command is working in this folder. Wait for it, or choose another."
        ) from None
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
        message = f"{folder}: this file system has no locks, so start no second command there."
        warnings.warn(message, Notice, stacklevel=1)
    return lock
