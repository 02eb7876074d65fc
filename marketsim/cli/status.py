"""A sign of life on stderr while a command works: a bar on a terminal, and a line now and then in a log."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import typer

PATIENCE_SECONDS = 1.5


class Status:
    """It shows nothing until the command has been silent for a while, so quick commands print only their result."""

    def __init__(self, what: str) -> None:
        self.what = what
        self.words = ""
        self.done = self.total = 0
        self._began = self._last_heard = time.monotonic()
        self._is_over = threading.Event()
        can_redraw = sys.stderr.isatty() and os.environ.get("TERM", "").lower() not in ("dumb", "unknown")
        self._watcher = threading.Thread(target=self._draw if can_redraw else self._log, daemon=True)
        self._print = lambda text: typer.echo(text, err=True)
        self._watcher.start()

    def tell(self, done: int, total: int, words: str) -> None:
        self.done, self.total, self.words = done, total, words

    def print(self, text: str) -> None:
        """Above the bar, if there is one."""
        self._last_heard = time.monotonic()
        self._print(text)

    def end(self) -> None:
        self._is_over.set()
        self._watcher.join()

    def _label(self) -> str:
        return f"{self.what}: {self.words}" if self.words else self.what

    def _log(self) -> None:
        while not self._is_over.wait(0.1):
            now = time.monotonic()
            if now - self._last_heard > PATIENCE_SECONDS:
                count = f", {self.done} of {self.total}" if self.total else ""
                self.print(f"{self._label()}{count} ({now - self._began:.0f} s)")

    def _draw(self) -> None:
        if self._is_over.wait(PATIENCE_SECONDS / 3):
            return
        from rich import progress as bars
        from rich.console import Console

        bar = bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.fields[left]}"),
            bars.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            speed_estimate_period=3600,
        )
        plain = self._print
        with bar:
            self._print = lambda text: bar.console.out(text, highlight=False)
            task = bar.add_task(self.what, total=None, left="")
            while not self._is_over.wait(0.1):
                left = "left" if self.total else ""
                bar.update(task, completed=self.done, total=self.total or None, description=self._label(), left=left)
        self._print = plain


_shown: list[Status] = []


@contextmanager
def shown(what: str) -> Iterator[None]:
    _shown.append(Status(what))
    try:
        yield
    finally:
        end()


def tell(done: int, total: int, words: str) -> None:
    for status in _shown:
        status.tell(done, total, words)


def warn(text: str) -> None:
    if _shown:
        _shown[-1].print(text)
    else:
        typer.echo(text, err=True)


def end() -> None:
    """The result follows."""
    while _shown:
        _shown.pop().end()
