"""Run a study's tasks on Dask. Tasks carry their inputs with them, so workers need no shared disk."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from types import ModuleType
from typing import Any, TypeVar

from marketsim.errors import InputError, Notice, some

K = TypeVar("K", bound=Hashable)
Task = Callable[[], Any]
Runner = Callable[[Iterable[tuple[Any, Task]]], Iterator[tuple[Any, Any]]]
"""Takes (key, task) pairs. Yields (key, result) as they finish; the result of a task that failed is its exception."""

PATIENCE_SECONDS = 10
LOST = "The connection to the Dask scheduler was lost."
# Dask watches itself a hundred times a second, for a dashboard that a local study does not show.
UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def open_cluster(workers: int | None, scheduler: str | None) -> Iterator[Runner]:
    """A user's scheduler, a local cluster of single-threaded workers, or with 0 workers this process."""
    if workers is not None and (workers < 0 or scheduler):
        raise InputError("Give either a number of workers, 0 or more, or the address of a scheduler.")
    if workers == 0:
        yield lambda tasks: ((key, _attempt(task)) for key, task in tasks)
        return
    import dask
    from dask.system import CPU_COUNT  # the cores granted, which in a container or a batch job are not all
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}))
        address: Any = scheduler
        if scheduler is None:
            stack.enter_context(dask.config.set(UNWATCHED))
            stack.enter_context(_main_hidden())
            with _deaf_to_ctrl_c():
                cluster = LocalCluster(
                    n_workers=workers or CPU_COUNT,
                    threads_per_worker=1,
                    memory_limit=None,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.CRITICAL,
                )
            address = stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(address, timeout=PATIENCE_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at '{scheduler}'. Start one with `dask scheduler`, or leave it out."
            ) from error
        if scheduler:
            _check_installations(client)
        yield partial(_on_dask, client)


def _check_installations(client: Any) -> None:
    """A task would crash a worker that lacks marketsim, and leave the study waiting."""

    def installed() -> str | None:  # nested, so that it travels as code and needs no marketsim to arrive
        from importlib import metadata, util

        versions = (found.version for found in metadata.distributions(name="marketsim"))
        return next(versions, "unknown") if util.find_spec("marketsim") else None

    found = {"the scheduler": client.run_on_scheduler(installed), **client.run(installed, on_error="ignore")}
    if lacking := [place for place, version in found.items() if version is None]:
        raise InputError(f"marketsim is not installed on {some(lacking)}. Install it there, and start Dask again.")
    if others := [f"{place} has {version}" for place, version in found.items() if version != installed()]:
        warnings.warn(f"This is marketsim {installed()}, but {some(others)}. Results may differ.", Notice, stacklevel=1)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """New worker processes would run the user's script again, unless it has a __main__ guard. They need none of it."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Workers inherit this, and so leave Ctrl-C to the command, which shuts them down without a traceback."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _attempt(task: Task) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return task()
    except Exception as error:  # it is reported with its point; the others go on
        return error


def _on_dask(client: Any, tasks: Iterable[tuple[K, Task]]) -> Iterator[tuple[K, Any]]:
    """Only a few tasks for each worker are under way, so a large study does not fill the memory."""
    waiting = iter(tasks)
    keys = dict[Any, K]()
    finished = SimpleQueue[Any]()

    def top_up() -> int:
        """Returns the number of the workers' threads."""
        try:
            threads = sum(client.nthreads().values())
        except (OSError, RuntimeError) as error:
            raise ConnectionError(LOST) from error
        for key, task in islice(waiting, max(2 * max(threads, 1) - len(keys), 0)):
            future = client.submit(_attempt, task, pure=False)
            keys[future] = key
            future.add_done_callback(finished.put)
        return threads

    top_up()
    while keys:
        try:
            future = finished.get(timeout=PATIENCE_SECONDS)
        except Empty:
            if not top_up():  # no error: an adaptive cluster starts its workers only now
                message = f"{client.scheduler.address} has no worker. Waiting for one with marketsim installed."
                warnings.warn(message, Notice, stacklevel=1)
            continue
        try:
            result = future.result()
        except Exception as error:  # the task killed one worker after another, or the scheduler is gone
            if client.status != "running":
                raise ConnectionError(LOST) from error
            result = error
        yield keys.pop(future), result
        top_up()
