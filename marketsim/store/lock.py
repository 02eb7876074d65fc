"""One command at a time in a folder. The system holds the lock, so a killed command leaves none behind."""

import errno
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path

from marketsim.errors import InputError, Notice


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder if need be, and removes it again if nothing was written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Choose a folder for the output.")
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    handle = _lock(folder)
    try:
        yield
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()
        os.close(handle)


def _lock(folder: Path) -> int:
    try:
        if sys.platform == "win32":  # it locks files only
            import msvcrt

            name = f"marketsim-{sha256(bytes(folder.resolve())).hexdigest()[:16]}.lock"
            handle = os.open(Path(tempfile.gettempdir()) / name, os.O_RDWR | os.O_CREAT)
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if "handle" not in locals():
            raise
        if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
            os.close(handle)
            raise InputError(
                f"{folder}: another marketsim command is working in this folder. Wait for it, or choose another."
            ) from None
        warnings.warn(
            f"{folder}: this file system has no locks, so start no second command there.", Notice, stacklevel=1
        )
    return handle
