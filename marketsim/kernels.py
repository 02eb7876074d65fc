"""Loops that numba compiles, and a stopwatch that does not count the compiling."""

import multiprocessing
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

from marketsim.errors import Notice

F = TypeVar("F", bound=Callable)
COMPILING = "marketsim is compiling its inner loops. That takes about half a minute, once after installing."
OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _fingerprint() -> str:
    """Of every file that holds compiled code."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return sha256(b"".join(text for text in sources if b"@kernel" in text or b"@helper" in text)).hexdigest()[:12]


def kernel(function: F) -> F:
    """A loop that Python calls. It is cached beside the code, else at home, else in a private temporary folder."""
    # numba would reuse a kernel although one that it calls has changed. It files kernels by this name.
    function.__qualname__ += f"_{_fingerprint()}"
    options = OPTIONS | {"nogil": True}
    with suppress(RuntimeError):
        return numba.njit(cache=True, **options)(function)
    with suppress(RuntimeError, OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"marketsim-numba-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid() and not private.lstat().st_mode & 0o077:  # the cache holds code
            numba.config.CACHE_DIR = str(private)
            return numba.njit(cache=True, **options)(function)
    return numba.njit(**options)(function)


def helper(function: F) -> F:
    """A function that only compiled code calls. Without a wrapper for Python, it compiles in a fraction of the time."""
    return register_jitable(**OPTIONS)(function)


def helper_with(**options: object) -> Callable[[F], F]:
    return register_jitable(**OPTIONS, **options)


class _Compiling(event.Listener):
    seconds = 0.0
    since = 0.0
    depth = 0

    def on_start(self, _: object) -> None:
        self.depth += 1
        self.since = time.perf_counter() if self.depth == 1 else self.since

    def on_end(self, _: object) -> None:
        self.depth -= 1
        self.seconds += 0.0 if self.depth else time.perf_counter() - self.since


class _FirstCompiling(event.Listener):
    """Loading a kernel from the cache is no such event."""

    is_told = False

    def on_start(self, compiling: event.Event) -> None:
        is_ours = str(compiling.data["dispatcher"].py_func.__module__).startswith("marketsim.")
        if is_ours and not self.is_told and multiprocessing.parent_process() is None:
            self.is_told = True
            warnings.warn(COMPILING, Notice, stacklevel=1)

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _FirstCompiling())
event.register("numba:compiler_lock", _compiling := _Compiling())


class Stopwatch:
    def __init__(self, limit_seconds: float | None = None) -> None:
        self.limit_seconds = limit_seconds or float("inf")
        self.began = time.perf_counter() - _compiling.seconds
        self.has_stopped_work = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - _compiling.seconds - self.began

    def is_up(self, share: float = 1.0) -> bool:
        """Ask only where the answer cuts work short."""
        late = self.seconds > share * self.limit_seconds
        self.has_stopped_work |= late
        return late
